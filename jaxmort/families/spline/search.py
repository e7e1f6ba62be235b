"""The search for free knots: the recursion proposes, and its best sets descend to starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.engine.kernels import Count
from jaxmort.families.spline.forms import Regression, segments
from jaxmort.families.spline.recursion import Allowed, Grid, best_knots
from jaxmort.families.spline.surrogate import Candidate, Surrogate
from jaxmort.linear import computed_once
from jaxmort.models.base import Theta
from jaxmort.models.bspline import BSpline
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows

POLISHED = 3
"""The most starts that are fitted exactly, if their value is within a margin of the best."""
_MARGIN, _MARGIN_AT_ONE_KNOT = 0.003, 0.3
"""Shares of that value. With few knots the fit is poor, and the surrogate ranks it less well."""
_PROPOSED, _STEPS = 5, 6
"""The sets of knots that descend for each number of knots, and the steps that they take."""
_FEWEST_POINTS, _MOST_POINTS = 120, 248
_HALVED = 4
"""The grid's first steps are halved: at least this many, and more if there are points to spare."""
_POOLED_DEATHS = 5.0
_MIDDLE_OF_INFANCY = 0.35
"""The share of a class from birth at which its hazard is about the class's mean."""


class Proposed(NamedTuple):
    pilot: PerCell
    knots: Float[Array, "capacity sets capacity"]
    """For 1, 2, ... knots, on ages scaled to [0, 1]. NaN where the grid has no more sets."""


@Kernel
def propose(rows: tuple[BSpline, Cells], count: Count, *, objective: Objective) -> Proposed:
    def one(spline: BSpline, classes: Cells) -> Proposed:
        surrogate, pilot = Surrogate.of(objective, spline, classes), _pilot(classes)
        size = int(np.clip(len(pilot) + 2 * _HALVED, _FEWEST_POINTS, _MOST_POINTS))
        ages, step = _points(surrogate.gap, size)
        grid = _grid(surrogate, pilot, ages, step)
        points = best_knots(grid, _allowed(spline, ages), _PROPOSED)
        return Proposed(pilot, jnp.where(points < 0, jnp.nan, ages[points]))

    return map_rows(one, rows, count, lanes=None)  # one curve's squares fill a CPU's cache


@Kernel
def refine(
    rows: tuple[BSpline, Cells, Proposed], count: Count, *, objective: Objective
) -> Float[Array, "curves starts theta"]:
    """Starts for the exact fit at each spline's number of knots. Those not worth trying are NaN."""

    def one(spline: BSpline, classes: Cells, proposed: Proposed) -> Array:
        surrogate = Surrogate.of(objective, spline, classes)
        sets = proposed.knots[jnp.maximum(spline.n_knots - 1, 0)]
        even = jnp.arange(1, spline.capacity + 1) / (spline.n_knots + 1)

        def descended(knots: Array) -> Candidate:
            knots = surrogate.feasible(jnp.where(jnp.isnan(knots), even, knots))
            return surrogate.descend(knots, proposed.pilot, _STEPS)

        def start(candidate: Candidate) -> Theta:
            length = spline.last - spline.first
            return spline.interpolating(
                spline.first + length * candidate.knots,
                lambda x: surrogate.log_mu(candidate, (x - spline.first) / length),
            )

        best = _best_distinct(jax.vmap(jax.jit(descended))(sets), surrogate.gap)
        margin = _MARGIN + _MARGIN_AT_ONE_KNOT / jnp.maximum(spline.n_knots, 1) ** 3
        hopeful = best.value - best.value[0] <= margin * jnp.abs(best.value[0])
        return jnp.where(hopeful[:, None], jax.vmap(jax.jit(start))(best), jnp.nan)

    return map_rows(one, rows, count, lanes=None)


def _pilot(classes: Cells) -> PerCell:
    """The crude log hazard. A class with few deaths is pooled with its neighbours."""
    died = classes.weight * (classes.deaths > 0)
    counts = classes.kind.counted or classes.kind.quasi
    deaths = died * classes.deaths if counts else (died > 0) * 100 * _POOLED_DEATHS
    reached = (jnp.cumsum(deaths) - deaths / 2) / _POOLED_DEATHS
    nearness = (1 + (reached[:, None] - reached[None]) ** 2) ** -4
    lived = classes.size * (1.0 if classes.central else classes.span)
    hazards = nearness @ (died * lived * classes.crude().hazard)
    return jnp.log(hazards / (nearness @ (classes.weight * lived)))


def _points(gap: Scalar, size: int) -> tuple[Float[Array, " points"], Scalar]:
    """The grid on [0, 1], and its step, which divides the least gap where it can."""
    steps, index = size - 1 - _HALVED, np.arange(size)
    step = jnp.maximum(gap / jnp.maximum(jnp.floor(gap * steps), 1), 1 / steps)
    halves = jnp.minimum(2 * (size - 1 - jnp.ceil(1 / step - 1e-6)), size - 1)
    ages = step * jnp.where(index < halves, index / 2, index - halves / 2)
    return jnp.minimum(ages, 1.0), step


def _allowed(spline: BSpline, ages: Float[Array, " points"]) -> Allowed:
    """A held knot takes its nearest point. The number of knots is then known."""
    anywhere = jnp.ones((spline.capacity, len(ages)), bool)
    if spline.held is None:
        return Allowed(anywhere, anywhere)
    held = (spline.held[:, None] - spline.first) / (spline.last - spline.first)
    nearest = jnp.argmin(jnp.abs(ages[None] - held), axis=1, keepdims=True)
    points = jnp.isnan(held) | (np.arange(len(ages))[None] == nearest)
    return Allowed(points, points[(spline.n_knots - 1 - np.arange(spline.capacity)) % len(points)])


def _grid(surrogate: Surrogate, pilot: PerCell, ages: Array, step: Scalar) -> Grid:
    """The objective as a regression near the pilot, with each class at one age."""
    classes, low, high = surrogate.cells, surrogate.low, surrogate.high
    middle = low + jnp.where(classes.age == 0, _MIDDLE_OF_INFANCY, 0.5) * (high - low)
    weight, response = surrogate.linearised(pilot)
    level = jnp.sum(weight * response) / weight.sum()
    weight /= surrogate.objective.unit(classes)
    regression, ages = computed_once(
        (Regression(middle / step, weight, response - level), ages / step)
    )
    length = ages[:, None] - ages[None]
    long_enough = jnp.abs(length) > surrogate.gap / step - 0.25
    return Grid(segments(regression, ages, surrogate.order), length, long_enough & (length != 0))


def _best_distinct(rivals: Candidate, gap: Scalar) -> Candidate:
    """The best candidates, leaving out any that is close to a better one."""
    distance = jnp.max(jnp.abs(rivals.knots[:, None] - rivals.knots[None]), axis=2)
    close = distance < jnp.clip(gap, 0.009, 0.02)

    def pick(values: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        index = jnp.argmin(values)
        return jnp.where(close[index], jnp.inf, values), (index, values[index])

    _, (chosen, values) = jax.lax.scan(pick, rivals.value, length=POLISHED)
    return take_rows(rivals, chosen)._replace(value=values)
