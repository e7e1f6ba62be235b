"""Payments that depend on two independent lives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.curves.from_rates import ROWS, PerStep, StepRates, of_rates
from jaxmort.curves.measures import Measure
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows


def until_first_death(a: StepRates, b: StepRates, is_open: Array) -> StepRates:
    """The time that both live in a step is exact where each one's deaths are evenly spread."""
    lived_a, lived_b = (1 / (each.dying + each.surviving) for each in (a, b))
    q_a, q_b = a.dying * lived_a, b.dying * lived_b
    lived = lived_a * lived_b + q_a * q_b / 12
    surviving = a.surviving * lived_a * b.surviving * lived_b / lived
    dying = jnp.where(is_open, a.dying + b.dying, (q_a + q_b - q_a * q_b) / lived)
    return StepRates(dying, surviving, a.mu + b.mu, (a.timing + b.timing) / 2)


class OnTwoLives(NamedTuple):
    """1 while both live, and the shares `alone` while only the first or the second does."""

    measure: Measure
    """Its steps are of the time since the start."""
    alone: tuple[float, float]

    def values(self, a: StepRates, b: StepRates) -> Float[np.ndarray, " curves"]:
        return _values(self._rows(a, b), placement().rows(ROWS))

    def slopes(self, a: StepRates, b: StepRates) -> tuple[PerStep, PerStep]:
        """In each life's rates."""
        return _slopes(self._rows(a, b), placement().rows(ROWS))

    def _rows(self, a: StepRates, b: StepRates) -> tuple[StepRates, StepRates, Measure, np.ndarray]:
        count = len(a.dying)
        return a, b, self.measure.for_each(count), np.tile(np.array(self.alone, float), (count, 1))


def _value(a: StepRates, b: StepRates, measure: Measure, alone: Float[Array, " 2"]) -> Scalar:
    both = of_rates(until_first_death(a, b, jnp.isinf(measure.steps.width)), measure)
    return both + alone @ (jnp.array([of_rates(a, measure), of_rates(b, measure)]) - both)


@Kernel
def _values(rows: tuple[StepRates, StepRates, Measure, Array], count: Count) -> Array:
    return map_rows(_value, rows, count, None)


@Kernel
def _slopes(rows: tuple[StepRates, StepRates, Measure, Array], count: Count) -> tuple[Array, Array]:
    def one(a: StepRates, b: StepRates, measure: Measure, alone: Array) -> tuple[Array, Array]:
        def raised(by_a: Array, by_b: Array) -> Scalar:
            return _value(a.raised(by_a), b.raised(by_b), measure, alone)

        nothing = jnp.zeros_like(a.dying)
        return jax.grad(raised, (0, 1))(nothing, nothing)

    return map_rows(one, rows, count, None)
