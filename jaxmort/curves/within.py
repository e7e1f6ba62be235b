"""When in each step its deaths fall, for the measures that need more than the time lived.

A curve says only how many die in a step, and their mean time. Their density is taken as the
exponential one with that mean. That is exact for a level hazard and for evenly spread deaths.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.curves.curve import NIL, Curve, PerStep, from_the_first
from jaxmort.gauss import unit_rule
from jaxmort.models.special import exprel, log1prel

AtNodes = Float[Array, "nodes steps"]

_NODES = 10
_FEW_DIE = 1e-9
_EARLIEST, _LATEST = 1e-6, 0.995
"""The mean time of a step's deaths, as a share of its width."""
_MOST_CROWDING = 6.0


class Lifespans(NamedTuple):
    """A curve's deaths, with zeros in the steps that nobody reaches."""

    since: PerStep
    """From the first step's start to that of each."""
    before: PerStep
    """The integrated hazard over that time."""
    alive: PerStep
    q: PerStep
    lived: PerStep
    is_open: Array
    span: PerStep
    """A step's width, or an open one's mean time to live."""
    decay: PerStep
    """The density of a closed step's deaths falls by this in its log, from end to end."""

    @classmethod
    def of(cls, curve: Curve) -> "Lifespans":
        before, is_open = curve.cumulative_hazard(), jnp.isinf(curve.width)
        reached = ~from_the_first(before > NIL)
        before, integral, lived = (
            jnp.where(reached, each, 0.0) for each in (before, curve.integral, curve.lived)
        )
        q, span = -jnp.expm1(-integral), jnp.where(is_open, lived, curve.width)
        # Where hardly anyone dies, the quotient would be rounding error.
        telling = (q > _FEW_DIE) & (span > 0) & ~is_open
        mean = (lived - span * (1 - q)) / jnp.where(telling, q * span, 1.0)
        decay = _decay_with_mean(jnp.where(telling, jnp.clip(mean, _EARLIEST, _LATEST), 0.5))
        since, alive = curve.start - curve.start[0], reached * jnp.exp(-before)
        return cls(since, before, alive, q, lived, is_open, span, decay)

    @property
    def expectancy_by_step(self) -> PerStep:
        return self.alive * self.lived

    def quadrature(self) -> tuple[AtNodes, AtNodes, AtNodes]:
        """Times into each step, their weights, and the survival to each from the step's start."""
        nodes, weights = (each[:, None] for each in unit_rule(_NODES))
        crowding = jnp.clip(self.decay / 4, 0, _MOST_CROWDING)[None]
        stretch = 1 / (1 + crowding * (1 - nodes))
        share, sizes = nodes * stretch, weights * (1 + crowding) * stretch**2
        dead = share * exprel(-self.decay[None] * share) / exprel(-self.decay)[None]
        closed = share, sizes, jnp.maximum(1 - self.q[None] * dead, 1e-100)

        far, far_weights = (each[:, None] for each in np.polynomial.laguerre.laggauss(_NODES))
        endless = far, far_weights * np.exp(far), np.exp(-far)
        share, sizes, survival = (
            jnp.where(self.is_open[None], *pair) for pair in zip(endless, closed, strict=True)
        )
        return self.span[None] * share, self.span[None] * sizes, survival

    def time_by_which(self, share_dead: float) -> Array:
        """From the first step's start. It is NaN if so many never die."""
        left = 1 - share_dead
        step = jnp.argmax(passes := self.alive * (1 - self.q) <= left)
        own = Lifespans(*(each[step] for each in self))
        share = (1 - left / own.alive) / own.q
        scaled = jnp.where(own.is_open, 1.0, exprel(-own.decay)) * share
        decay = jnp.where(own.is_open, 1.0, own.decay)
        found = own.since + own.span * scaled * log1prel(jnp.maximum(-decay * scaled, -1 + 1e-15))
        return jnp.where(passes.any(), found, jnp.nan)


def _decay_with_mean(mean: PerStep) -> PerStep:
    """The mean is 1/2 - L(decay / 2) / 2, with Langevin's function L(x) = coth x - 1/x."""
    wanted = 1 - 2 * mean
    x = wanted * (3 - wanted**2) / (1 - wanted**2)  # Cohen's approximation, to 5%
    for _ in range(2):
        small = jnp.abs(x) < 0.05
        safe = jnp.where(small, 1.0, x)
        coth = 1 / jnp.tanh(safe)
        value = jnp.where(small, x / 3 - x**3 / 45 + 2 * x**5 / 945, coth - 1 / safe)
        slope = jnp.where(small, 1 / 3 - x**2 / 15, 1 - coth**2 + 1 / safe**2)
        x -= (value - wanted) / slope
    return 2 * x
