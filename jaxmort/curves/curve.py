"""The one curve. Every maker gives it, and every measure takes it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

PerStep = Float[Array, " steps"]

DEAD = 1e12
"""The integrated hazard of a step that nobody outlives."""
NIL = 50.0
"""Past this integrated hazard nobody is left."""


class Curve(NamedTuple):
    """One life's mortality over steps of age. It is NaN where its maker has no valid hazard."""

    start: PerStep
    width: PerStep
    mu: PerStep
    """The hazard at the start of each step."""
    integral: PerStep
    """The hazard, integrated over each step."""
    lived: PerStep
    """The time lived in each step by a life that enters it, discounted to its start."""
    known_until: Scalar
    """The age above which the curve is extrapolated."""

    def cumulative_hazard(self) -> PerStep:
        """From the first step to the start of each."""
        return sum_before(self.integral)


def sum_before(each: PerStep) -> PerStep:
    return jnp.cumsum(jnp.pad(each[:-1], (1, 0)))


def from_the_first(flags: Bool[Array, " steps"]) -> Bool[Array, " steps"]:
    """The first step that is flagged, and all after it."""
    return jnp.arange(len(flags)) >= first_flagged(flags)


def first_flagged(flags: Bool[Array, " steps"]) -> Int[Array, ""]:
    """Its position, or the number of steps if there is none."""
    return jnp.min(jnp.where(flags, jnp.arange(len(flags)), len(flags)))
