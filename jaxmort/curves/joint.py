"""Payments that depend on two independent lives."""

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


def values_and_slopes(
    a: StepRates, b: StepRates, measure: Measure, alone: tuple[float, float]
) -> tuple[Float[np.ndarray, " curves"], tuple[PerStep, PerStep]]:
    """Of 1 while both live, and the shares `alone` while only the first or the second does. The
    measure's steps are of the time since the start."""
    count = len(a.dying)
    rows = a, b, measure.for_each(count), np.tile(np.array(alone, float), (count, 1))
    return _valued(rows, placement().rows(ROWS))


@Kernel
def _valued(
    rows: tuple[StepRates, StepRates, Measure, Array], count: Count
) -> tuple[Array, tuple[Array, Array]]:
    def one(
        a: StepRates, b: StepRates, measure: Measure, alone: Float[Array, " 2"]
    ) -> tuple[Scalar, tuple[Array, Array]]:
        def value(by_a: Array, by_b: Array) -> Scalar:
            lives = a.raised(by_a), b.raised(by_b)
            both = of_rates(until_first_death(*lives, jnp.isinf(measure.steps.width)), measure)
            return both + alone @ (jnp.array([of_rates(each, measure) for each in lives]) - both)

        nothing = jnp.zeros_like(a.dying)
        return jax.value_and_grad(value, (0, 1))(nothing, nothing)

    return map_rows(one, rows, count, None)
