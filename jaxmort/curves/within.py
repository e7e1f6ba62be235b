"""When in each step its deaths fall, for the measures that need more than the time lived.

A curve says only how many die in a step, and their mean time. Their density is taken as the
exponential one with that mean. That is exact for a level hazard and for evenly spread deaths.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.curves.curve import NIL, Curve, PerStep, from_the_first
from jaxmort.gauss import unit_rule
from jaxmort.linear import computed_once
from jaxmort.models.special import exprel, log1prel

AtNodes = Float[Array, "nodes steps"]
OfEachStep = Callable[[PerStep, PerStep], PerStep]

_NODES = 10
_FEW_DIE = 1e-9
_EARLIEST, _LATEST = 1e-6, 0.995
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
    mean: PerStep
    """The mean time of a closed step's deaths, as a share of its width."""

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
        mean = jnp.where(telling, jnp.clip(mean, _EARLIEST, _LATEST), 0.5)
        since, alive = curve.start - curve.start[0], reached * jnp.exp(-before)
        return cls(since, before, alive, q, lived, is_open, span, mean)

    @property
    def expectancy_by_step(self) -> PerStep:
        return self.alive * self.lived

    def mean_over_span(self, function: Callable[[AtNodes, AtNodes], AtNodes]) -> PerStep:
        """In each step, the integral of a function of the time and the survival since its start.
        Time counts in the `span`."""

        def of_closed(q: PerStep, mean: PerStep) -> PerStep:
            nodes, weights = (each[:, None] for each in unit_rule(_NODES))
            decay = _decay_with_mean(mean)[None]
            crowding = jnp.clip(decay / 4, 0, _MOST_CROWDING)
            stretch = 1 / (1 + crowding * (1 - nodes))
            time, sizes = nodes * stretch, weights * (1 + crowding) * stretch**2
            dead = time * exprel(-decay * time) / exprel(-decay)
            return jnp.sum(sizes * function(time, jnp.maximum(1 - q[None] * dead, 1e-100)), axis=0)

        far, weights = map(jnp.asarray, np.polynomial.laguerre.laggauss(_NODES))
        of_open = jnp.sum(weights * jnp.exp(far) * function(far, jnp.exp(-far)))
        return jnp.where(self.is_open, of_open, _without_curvature(of_closed)(self.q, self.mean))

    def time_by_which(self, share_dead: float) -> Array:
        """From the first step's start. It is NaN if so many never die."""
        left = 1 - share_dead
        step = jnp.argmax(passes := self.alive * (1 - self.q) <= left)
        own = Lifespans(*(each[step] for each in self))
        share = (1 - left / own.alive) / own.q
        decay = jnp.where(own.is_open, 1.0, _decay_with_mean(own.mean))
        scaled = jnp.where(own.is_open, 1.0, exprel(-decay)) * share
        found = own.since + own.span * scaled * log1prel(jnp.maximum(-decay * scaled, -1 + 1e-15))
        return jnp.where(passes.any(), found, jnp.nan)


def _decay_with_mean(mean: PerStep) -> PerStep:
    """By how much the log of the deaths' density falls through a step. The mean is
    1/2 - L(decay / 2) / 2, with Langevin's function L(x) = coth x - 1/x."""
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


def _without_curvature(function: OfEachStep) -> OfEachStep:
    """With exact first derivatives from one pass, and second ones of 0. Those would only correct
    a correction to a decomposition's errors, at many times its cost."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(
        primals: tuple[PerStep, PerStep], tangents: tuple[PerStep, PerStep]
    ) -> tuple[PerStep, PerStep]:
        value, pull_back = jax.vjp(function, *jax.lax.stop_gradient(primals))
        value, slopes = computed_once((value, pull_back(jnp.ones_like(value))))

        def moved(by: Iterable[PerStep]) -> PerStep:
            return jnp.add(*map(jnp.multiply, slopes, by))

        nothing = (each - jax.lax.stop_gradient(each) for each in primals)
        return value + moved(nothing), moved(tangents)

    return wrapped
