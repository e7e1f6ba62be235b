"""Horiuchi, Wilmoth and Pletcher's decomposition: a measure's gradient, integrated along the
straight line from one curve's rates to another's."""

from functools import cache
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
_WHOLE_LINE = (0.0, 1.0)
_PANELS = (*_HALF_OF_PANELS, 0.5, *(1 - edge for edge in reversed(_HALF_OF_PANELS)))


class Along(NamedTuple):
    parts: PerStep
    """What each step adds to the difference."""
    slopes: PerStep
    """The measure's mean derivative in each rate."""


def along_line(
    a: StepRates, b: StepRates, measure: Measure, whole: Float[np.ndarray, " pairs"] | None
) -> Along:
    """Given the `whole` differences, it takes many more nodes for the pairs that miss theirs."""
    found = _over(_WHOLE_LINE, a, b, measure)
    if whole is None:
        return found
    miss, size = np.abs(found.parts.sum(axis=1) - whole), np.abs(found.parts).sum(axis=1)
    (rough,) = np.nonzero(miss > _CLOSE_ENOUGH * size + 1e-12)
    if len(rough):
        a, b = take_rows((a, b), rough)
        found.parts[rough], found.slopes[rough] = _over(_PANELS, a, b, measure)
    return found


def _over(edges: tuple[float, ...], a: StepRates, b: StepRates, measure: Measure) -> Along:
    """Each panel of each pair is a row, so one compiled kernel serves for any number of them."""
    pairs, panels = len(a.dying), len(edges) - 1
    ends = take_rows((a, b), np.arange(pairs).repeat(panels))
    rules = np.tile(_rules(edges), (pairs, 1, 1))
    found = _along((*ends, measure.for_each(len(rules)), rules), placement().rows(ROWS))
    return Along(*(each.reshape(pairs, panels, -1).sum(axis=1) for each in found))


@cache
def _rules(edges: tuple[float, ...]) -> Float[np.ndarray, "panels 2 nodes"]:
    nodes, weights = unit_rule(_NODES)
    start, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return np.stack([start + width * nodes, width * weights], axis=1)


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
