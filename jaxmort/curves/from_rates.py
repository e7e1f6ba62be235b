"""The curve of rates by step, in the form in which curves are added, and joined by a line.

Its deaths and its survivors are counted for each unit of time lived. Both are then linear in the
central rate while the deaths' mean time stays the same, and neither is infinite where all die.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.curves.curve import DEAD, NIL, Curve
from jaxmort.curves.measures import Measure
from jaxmort.curves.steps import Steps
from jaxmort.elementary import log1p
from jaxmort.models.base import AnyArray
from jaxmort.models.special import exprel
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows

PerStep = Float[np.ndarray, "curves steps"]

ROWS = 64
_HARDLY_ANY = 1e-30
_FEW_DIE = 1e-9
_STEEPEST = 1e9


class StepRates(NamedTuple):
    """Time counts in each step's width, or in years where a step is open or has none."""

    dying: Float[AnyArray, "*curves steps"]
    """The central rate."""
    surviving: Float[AnyArray, "*curves steps"]
    mu: Float[AnyArray, "*curves steps"]
    """The hazard at the start of each step, or a table's rate."""
    timing: Float[AnyArray, "*curves steps"]
    """The mean share of the step that is lived by those who die in it; 0 in an open one."""

    @classmethod
    def of(cls, steps: Steps, q: PerStep, lived: PerStep, mu: PerStep | None = None) -> "StepRates":
        """Once nobody is left the last rate holds, since another curve may still have lives."""
        unit, empty = units_of(steps), steps.width == 0
        with np.errstate(all="ignore"):
            q, share = np.where(empty, 0, q), np.where(empty, 1, lived / unit)
            share = np.maximum(share, 1 / _STEEPEST)
            dying, surviving = q / share, (1 - q) / share
            timing = np.where(q > _FEW_DIE, np.clip((share - (1 - q)) / q, 0, 1), 0.5)
            ended = np.pad(np.cumprod(1 - q, axis=1)[:, :-1] < np.exp(-NIL), ((0, 0), (1, 0)))
        ended = np.logical_or.accumulate(ended, axis=1)
        if np.any(lacking := ended & ~(dying < _STEEPEST) & ~empty):
            known = np.where(lacking | empty, 0, np.arange(len(unit)))
            held = np.take_along_axis(dying / unit, np.maximum.accumulate(known, axis=1), 1) * unit
            dying = np.where(lacking, held, dying)
            surviving = np.where(lacking, _surviving_level(held), surviving)
            timing = np.where(lacking, (1 - surviving) / np.maximum(held, _FEW_DIE), timing)
        mu = dying if mu is None else np.where(np.isfinite(mu) & ~lacking, mu * unit, dying)
        closed = np.isfinite(steps.width)
        return cls(dying, surviving * closed, mu, timing * closed)

    def raised(self, by: AnyArray) -> "StepRates":
        """With so much more of each rate, and its deaths at the same times."""
        return self._replace(
            dying=self.dying + by, surviving=self.surviving - self.timing * by, mu=self.mu + by
        )

    def scaled(self, factor: PerStep) -> "StepRates":
        """With so many times the integrated hazard of each step, which keeps q below 1."""
        dying, surviving, mu, timing = map(np.asarray, self)
        is_open = (timing == 0) & (surviving == 0)
        with np.errstate(all="ignore"):
            q = -np.expm1(-factor * np.log1p(dying / np.maximum(surviving, _HARDLY_ANY)))
            share = 1 - (1 - timing) * q
            new = np.where(is_open, factor * dying, q / share)
            return self._replace(
                dying=new,
                surviving=np.where(is_open, 0.0, (1 - q) / share),
                mu=mu * factor,
                timing=np.broadcast_to(timing, new.shape),
            )

    def curve(self, measure: Measure) -> Curve:
        start, width = map(jnp.asarray, measure.steps)
        is_open, closed = jnp.isinf(width), jnp.isfinite(width) & (width > 0)
        unit = jnp.where(closed, width, 1.0)
        odds = self.dying / (self.surviving + _HARDLY_ANY)
        # Where all die, the slope of the odds is so vast that rounding errors would count.
        integral = log1p(jnp.where(odds < _STEEPEST, odds, jax.lax.stop_gradient(odds)))
        lived = jnp.where(width > 0, unit / (self.dying + self.surviving), 0.0)
        if measure.discounts:
            lived = _discounted(lived, integral, unit, is_open, measure.force_of_interest)
        integral = jnp.where(is_open, DEAD, integral)
        return Curve(
            start, width, jnp.divide(self.mu, unit), integral, lived, jnp.full((), jnp.inf)
        )


def units_of(steps: Steps) -> Float[np.ndarray, " steps"]:
    return np.where(np.isfinite(steps.width) & (steps.width > 0), steps.width, 1.0)


def _surviving_level(rate: PerStep) -> PerStep:
    with np.errstate(all="ignore"):
        return np.where(rate > 0, rate / np.expm1(rate), 1.0)


def _discounted(
    lived: Array, integral: Array, unit: Array, is_open: Array, force: AnyArray | float
) -> Array:
    """Exact for a level hazard. What a step lives beyond that is discounted from its middle."""
    level, discounted = (unit * exprel(-integral - each * unit) for each in (0.0, force))
    gentle = jnp.where(integral < 10, unit, 2 * lived)
    of_closed = discounted + (lived - level) * jnp.exp(-force * gentle / 2)
    of_closed = jnp.where(lived > 0, of_closed, 0.0)
    return jnp.where(is_open, lived / (1 + force * lived), of_closed)


def values_and_slopes(
    rates: StepRates, measure: Measure
) -> tuple[Float[np.ndarray, " curves"], PerStep]:
    """The measure of each curve, and its derivative in each rate."""
    rows = rates, measure.for_each(len(rates.dying))
    return _measured(rows, placement().rows(ROWS))


def of_rates(rates: StepRates, measure: Measure) -> Scalar:
    return measure(rates.curve(measure))


@Kernel
def _measured(rows: tuple[StepRates, Measure], count: Count) -> tuple[Array, Array]:
    def one(rates: StepRates, measure: Measure) -> tuple[Scalar, Array]:
        differentiated = jax.value_and_grad(lambda by: of_rates(rates.raised(by), measure))
        return differentiated(jnp.zeros_like(rates.dying))

    return map_rows(one, rows, count, None)
