"""The search for free knots: the recursion proposes, and its best sets descend to starts."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxmort.families.spline.forms import Regression, segments
from jaxmort.families.spline.recursion import Allowed, Grid, best_knots
from jaxmort.families.spline.surrogate import Candidate, Surrogate
from jaxmort.linear import computed_once
from jaxmort.models.base import Theta
from jaxmort.models.bspline import BSpline, Knots
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

POLISHED = 3
"""The most starts that are fitted exactly, if their value is within a margin of the best."""
_MARGIN_AT_ONE_KNOT = 0.3
"""Widens that margin for few knots, where the fit is poor and the surrogate ranks it less well."""
_STEPS = 6
"""Those that each proposed set of knots takes on the surrogate."""
_FEW_CLASSES = 32
_FEWEST_POINTS, _MOST_POINTS = 120, 248
_HALVED = 4
"""The grid's first steps are halved: at least this many, and more if there are points to spare."""
_OPEN_SHARE, _LATE = 0.001, 0.93
"""An open class with this share of the deaths is offered a knot at this share of the ages."""
_POOLED_DEATHS = 5.0
_MIDDLE_OF_INFANCY = 0.35
"""The share of a class from birth at which its hazard is about the class's mean."""


class _Effort(NamedTuple):
    sets: int
    """The sets of knots that descend, for each number of knots."""
    apart: float
    """In grid steps, over the number of knots. Two sets differ if some knot does by more."""
    margin: float
    """The share of the best value within which a start is fitted exactly."""

    @classmethod
    def of(cls, spline: BSpline, classes: Cells) -> "_Effort":
        """More where the search's view of a class is rough: it is wide, or may hold a corner."""
        rough = len(classes.deaths) <= _FEW_CLASSES or spline.order < 3
        return cls(10, 25.0, 0.1) if rough else cls(5, 40.0, 0.003)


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
        effort = _Effort.of(spline, classes)
        points = best_knots(grid, _allowed(spline, ages), effort.sets, effort.apart)
        return Proposed(pilot, jnp.where(points < 0, jnp.nan, ages[points]))

    return map_rows(one, rows, count, lanes=None)  # one curve's squares fill a CPU's cache


def open_class_matters(cells: Cells) -> Bool[np.ndarray, " curves"]:
    deaths = np.asarray(cells.weight * cells.deaths)
    return (cells.tail is not None) & (deaths[:, -1] > _OPEN_SHARE * deaths.sum(axis=1))


@Kernel
def refine(
    rows: tuple[BSpline, Cells, Proposed, Array], count: Count, *, objective: Objective
) -> Float[Array, "curves starts theta"]:
    """Starts for the exact fit at each spline's number of knots. Those not worth trying are NaN.

    The surrogate sees only closed classes. So where an open one matters, the last set and the last
    start keep a knot near the end, with which the exact fit can bend the tail.
    """

    def one(spline: BSpline, classes: Cells, proposed: Proposed, opened: Array) -> Array:
        surrogate = Surrogate.of(objective, spline, classes)
        sets = proposed.knots[jnp.maximum(spline.n_knots - 1, 0)]
        even = jnp.arange(1, spline.capacity + 1) / (spline.n_knots + 1)
        opened &= spline.n_knots > 0
        for_tail = opened & (np.arange(len(sets)) == len(sets) - 1)
        sets = jnp.where(for_tail[:, None], _with_late_knot(proposed, surrogate)[None], sets)

        def descended(knots: Array, for_tail: Array) -> Candidate:
            moving = surrogate.moving & ~(for_tail & (knots == _LATE))
            knots = surrogate.feasible(jnp.where(jnp.isnan(knots), even, knots))
            return replace(surrogate, moving=moving).descend(knots, proposed.pilot, _STEPS)

        def start(candidate: Candidate) -> Theta:
            length = spline.last - spline.first
            return spline.interpolating(
                spline.first + length * candidate.knots,
                lambda x: surrogate.log_mu(candidate, (x - spline.first) / length),
            )

        rivals = jax.vmap(jax.jit(descended))(sets, for_tail)
        chosen, values = _best_distinct(rivals, surrogate.gap)
        forced = opened & (np.arange(POLISHED) == POLISHED - 1) & (chosen != len(sets) - 1).all()
        best = take_rows(rivals, jnp.where(forced, len(sets) - 1, chosen))
        margin = _MARGIN_AT_ONE_KNOT / jnp.maximum(spline.n_knots, 1) ** 3
        margin += _Effort.of(spline, classes).margin
        hopeful = values - values[0] <= margin * jnp.abs(values[0])
        hopeful |= forced | for_tail[chosen]
        return jnp.where(hopeful[:, None], jax.vmap(jax.jit(start))(best), jnp.nan)

    return map_rows(one, rows, count, lanes=None)


def _with_late_knot(proposed: Proposed, surrogate: Surrogate) -> Knots:
    """The best set of one knot fewer, and one at `_LATE`."""
    n_knots = surrogate.n_knots
    fewer = proposed.knots[jnp.maximum(n_knots - 2, 0), 0]
    index = np.arange(len(fewer))
    return jnp.sort(jnp.where(index < n_knots - 1, fewer, jnp.where(index < n_knots, _LATE, 1.0)))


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


def _best_distinct(rivals: Candidate, gap: Scalar) -> tuple[Array, Array]:
    """The places and values of the best candidates, without any close to a better one."""
    distance = jnp.max(jnp.abs(rivals.knots[:, None] - rivals.knots[None]), axis=2)
    close = distance < jnp.clip(gap, 0.009, 0.02)

    def pick(values: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        index = jnp.argmin(values)
        return jnp.where(close[index], jnp.inf, values), (index, values[index])

    return jax.lax.scan(pick, rivals.value, length=POLISHED)[1]
