"""Horiuchi, Wilmoth and Pletcher's decomposition: a measure's gradient, integrated along the
straight line from one curve's rates to another's."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.curves.from_rates import ROWS, PerStep, StepRates, of_rates
from jaxmort.curves.measures import Measure
from jaxmort.gauss import unit_rule
from jaxmort.models.base import with_arrays
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

_NODES = 8
_CLOSE_ENOUGH = 1e-7
"""Of the sizes of the parts: by how much their sum may miss the difference."""
_HALF_OF_PANELS = (0.0, 1e-6, 1e-5, 1e-4, 1e-3, 0.005, 0.02, *np.linspace(0.05, 0.45, 9).tolist())
"""They crowd towards the ends, where a rate that is far the smaller makes the gradient steep. The
even ones are for a quantile, whose gradient jumps as it passes into another class."""


class Along(NamedTuple):
    parts: PerStep
    """What each step adds to the difference."""
    slopes: PerStep
    """The measure's mean derivative in each rate."""


def along_line(
    a: StepRates, b: StepRates, measure: Measure, whole: Float[np.ndarray, " pairs"] | None
) -> Along:
    """Given the `whole` differences, it takes many more nodes for the pairs that miss theirs."""
    found = _over((0.0, 1.0), a, b, measure)
    if whole is None:
        return found
    miss, size = np.abs(found.parts.sum(axis=1) - whole), np.abs(found.parts).sum(axis=1)
    (rough,) = np.nonzero(miss > _CLOSE_ENOUGH * size + 1e-12)
    if len(rough):
        (a, b), found = take_rows((a, b), rough), Along(*map(np.array, found))
        edges = (*_HALF_OF_PANELS, 0.5, *(1 - edge for edge in reversed(_HALF_OF_PANELS)))
        panels = [_over(ends, a, b, measure) for ends in pairwise(edges)]
        found.parts[rough], found.slopes[rough] = np.sum(panels, axis=0)
    return found


def _over(ends: tuple[float, float], a: StepRates, b: StepRates, measure: Measure) -> Along:
    pairs = len(a.dying)
    rule = np.broadcast_to(_rule(*ends), (pairs, 2, _NODES))
    return _along((a, b, measure.for_each(pairs), rule), placement().rows(ROWS))


@cache
def _rule(start: float, end: float) -> Float[np.ndarray, "2 nodes"]:
    nodes, weights = unit_rule(_NODES)
    return np.array([start + (end - start) * nodes, (end - start) * weights])


def between(a: StepRates, b: StepRates, share: Scalar) -> StepRates:
    return jax.tree.map(lambda first, last: (1 - share) * first + share * last, a, b)


@Kernel
def _along(rows: tuple[StepRates, StepRates, Measure, Array], count: Count) -> Along:
    def one(a: StepRates, b: StepRates, measure: Measure, rule: Array) -> Along:
        def at(share: Scalar) -> tuple[Array, Array]:
            rates, nothing = between(a, b, share), jnp.zeros_like(a.dying)
            by_field, slopes = jax.grad(lambda own, by: of_rates(own.raised(by), measure), (0, 1))(
                rates, nothing
            )
            changes = (
                slope * (last - first) for slope, first, last in zip(by_field, a, b, strict=True)
            )
            return sum(changes, nothing), slopes

        return with_arrays(Along, *(rule[1] @ each for each in jax.vmap(at)(rule[0])))

    return map_rows(one, rows, count, None)
