"""How errors in the rates of two curves move the slopes along the line between them.

A part of a difference is about a slope times a change of rate. Most of its error is the change's,
so a rule with few nodes serves for the slope's.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxmort.curves.from_rates import ROWS, PerStep, StepRates, of_rates
from jaxmort.curves.measures import Measure
from jaxmort.curves.path import between
from jaxmort.gauss import unit_rule
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

Moves = Float[np.ndarray, "pairs classes steps"]

SUMS_AT_ONCE = 16
_NODES, _WEIGHTS = unit_rule(2)
_OF_ENDS = _WEIGHTS * np.array([1 - _NODES, _NODES])
"""What each node counts for in the derivatives in the rates of a, and in those of b."""


def moves_of_parts(
    a: StepRates,
    b: StepRates,
    measure: Measure,
    change: PerStep,
    owner: Int[np.ndarray, " steps"],
    classes: int,
) -> list[Moves]:
    """The derivatives in the rates of a, and of b, of each class's sum of slope times `change`."""
    find = _by_survival if measure.is_linear_in_survival else _by_hessian
    return find(a, b, measure, change, owner - np.arange(classes)[:, None])


def _by_hessian(
    a: StepRates, b: StepRates, measure: Measure, change: PerStep, place: np.ndarray
) -> list[Moves]:
    (pairs, steps), classes = change.shape, len(place)
    member = np.pad(place == 0, ((0, -classes % SUMS_AT_ONCE), (0, 0)))
    blocks = (member * change[:, None]).reshape(-1, SUMS_AT_ONCE, steps)
    ends = take_rows((a, b), np.arange(pairs).repeat(len(blocks) // pairs))
    found = _products((*ends, measure.for_each(len(blocks)), blocks), placement().rows(ROWS))
    return [each.reshape(pairs, -1, steps)[:, :classes].copy() for each in found]


def _by_survival(
    a: StepRates, b: StepRates, measure: Measure, change: PerStep, place: np.ndarray
) -> list[Moves]:
    """An earlier rate only thins the lives on which a later one acts. So the second derivative in
    two steps is the later one's slope times that thinning, and one product gives all the rest."""
    rows = a, b, measure.for_each(len(change)), change
    slopes, thinning, product = _one_product(rows, placement().rows(ROWS))
    member, earlier, later = 1.0 * (place == 0), 1.0 * (place < 0), 1.0 * (place > 0)
    on_earlier, on_later = ((each * change[:, None]) @ member.T for each in (slopes, thinning))
    within = product - thinning * (on_earlier @ earlier) - slopes * (on_later @ later)
    found = []
    for weights in _OF_ENDS:
        moves = (on_earlier.mT * weights) @ thinning
        np.copyto(moves, (on_later.mT * weights) @ slopes, where=place > 0)
        moves[:, *np.nonzero(member.T)[::-1]] = weights @ within
        found.append(moves)
    return found


def _slopes(rates: StepRates, measure: Measure, by: Array) -> Array:
    return jax.grad(lambda by: of_rates(rates.raised(by), measure))(by)


@Kernel
def _products(
    rows: tuple[StepRates, StepRates, Measure, Array], count: Count
) -> tuple[Array, Array]:
    def one(a: StepRates, b: StepRates, measure: Measure, sums: Array) -> tuple[Array, Array]:
        def at(share: Scalar) -> Float[Array, "sums steps"]:
            slopes = partial(_slopes, between(a, b, share), measure)
            return jax.vmap(jax.linearize(slopes, jnp.zeros_like(a.dying))[1])(sums)

        in_a, in_b = jnp.tensordot(_OF_ENDS, jax.vmap(at)(jnp.asarray(_NODES)), 1)
        return in_a, in_b

    return map_rows(one, rows, count, None)


@Kernel
def _one_product(
    rows: tuple[StepRates, StepRates, Measure, Array], count: Count
) -> tuple[Array, ...]:
    """At each node: the slopes, the derivatives of ln p, and the Hessian times the change."""

    def one(a: StepRates, b: StepRates, measure: Measure, change: Array) -> tuple[Array, ...]:
        def at(share: Scalar) -> tuple[Array, Array, Array]:
            rates, nothing = between(a, b, share), jnp.zeros_like(change)
            slopes, product = jax.jvp(partial(_slopes, rates, measure), (nothing,), (change,))
            thinning = jax.grad(lambda by: -rates.raised(by).curve(measure).integral.sum())(nothing)
            return slopes, thinning, product

        return jax.vmap(at)(jnp.asarray(_NODES))

    return map_rows(one, rows, count, None)
