"""Profile-likelihood intervals for any quantity.

A stiff spring pulls the quantity towards a target while the likelihood is maximised. Wherever it
comes to rest lies on the profile, so the target is moved until the likelihood has fallen enough.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.analysis.functionals import Wanted
from jaxmort.curves.from_formula import Ends
from jaxmort.engine.blocks import Block, PerCurve, shape_of
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed, problem_of
from jaxmort.engine.schemes import lay_out
from jaxmort.fitting.runner import each_block
from jaxmort.fitting.state import FitState
from jaxmort.inference.evaluator import Function
from jaxmort.inference.quantities import Summary
from jaxmort.models.base import Theta
from jaxmort.objectives.base import Objective
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.solve.multistart import minimise
from jaxmort.solve.problem import Local, Problem

_MOST_ROWS = 32
_MOST_TRIES = 30
_STIFFNESS = 30.0
_FARTHEST = 1e4
"""In standard errors. A profile that has not fallen by then has no end."""

Column = Float[np.ndarray, " rows"]
Spring = tuple[Array, Array, Ends, Array, Array]
"""Which quantity, whether in logs, the curve's ends, its target, and its standard error."""


def profiled_ends(
    fits: FitState, wanted: Wanted, delta: Summary, z: PerCurve, wider: PerCurve
) -> Summary:
    """With the ends at which the root of the likelihood ratio statistic is `z * wider`."""
    in_logs = wanted.positive & (delta.estimate > 0)
    size = np.where(in_logs, delta.estimate, 1.0)
    centre, z = np.where(in_logs, np.log(size), delta.estimate), z * wider
    se = np.where(delta.se > 0, delta.se / size / wider[:, None], np.nan)

    def work(curves: np.ndarray, block: Block) -> np.ndarray:
        ends = np.full((len(curves), len(wanted.names), 2), np.nan)
        curve, value, side = np.nonzero(np.isfinite(se[curves, :, None] + [0, 0]))
        if len(curve):
            at = curves[curve]
            posed = take_rows(fits.posed(curves, block), curve)
            own = take_rows(fits.estimates.ends, at)
            spring = wanted.chosen[value], wanted.positive[value], own, centre[at, value]
            ends[curve, value, side] = _search(
                fits.job,
                wanted.function,
                (posed, fits.estimates.theta[at], spring),
                (2 * side - 1) * se[at, value],
                z[at],
            )
        return ends

    result = np.full((*centre.shape, 2), np.nan)
    for curves, ends in each_block(lay_out(fits.job, _MOST_ROWS).batches, work):
        result[curves] = ends
    with np.errstate(over="ignore"):
        result = np.where(in_logs[..., None], np.exp(result), result)
    return delta._replace(lower=result[..., 0], upper=result[..., 1])


def _search(job: Job, function: Function, fitted: tuple, stride: Column, z: Column) -> Column:
    """Bracket each end by growing steps of `stride`, then close in on it."""
    posed, theta, (*which, centre) = fitted
    block, lanes = shape_of(posed.cells, _MOST_ROWS)
    options = {"objective": job.objective_of(posed.cells.kind), "function": function}

    def pull(rows: np.ndarray, distance: Column) -> tuple[np.ndarray, Column, Column]:
        spring = *which, centre + distance * stride, stride
        return _pull(take_rows((posed, theta, spring), rows), block, lanes=lanes, **options)

    active, theta = np.arange(len(z)), theta.copy()
    inner, inner_root, outer, outer_root = np.zeros((4, len(z)))
    outer[:], distance, ends = np.inf, z.copy(), np.full(len(z), np.nan)
    best = pull(active, inner)[1]
    for attempt in range(_MOST_TRIES):
        point, value, reached = pull(active, distance)
        root = np.sqrt(2 * np.maximum(np.nan_to_num(value - best[active], nan=1e300), 0))
        short, tried = root < z[active], distance[active]
        theta[active[short]] = point[short]
        inner[active[short]], inner_root[active[short]] = tried[short], root[short]
        outer[active[~short]], outer_root[active[~short]] = tried[~short], root[~short]

        found = np.abs(root - z[active]) < 1e-4 * z[active]
        ends[active[short | found]] = reached[short | found]
        # Held back by a bound, the quantity stays far behind its target.
        held = short & (tried - (reached - centre[active]) / stride[active] > 10)
        endless = short & ~held & (tried >= _FARTHEST)
        ends[active[endless]] = np.inf * stride[active[endless]]
        active = active[~(found | held | endless)]
        if not len(active):
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (z - inner_root) / (outer_root - inner_root) if attempt % 3 < 2 else 0.5
            grown = inner * np.clip(1.02 * z / inner_root, 1.02 + attempt / 4, 3)
            distance = np.where(np.isinf(outer), grown, inner + share * (outer - inner))
    return ends


@Kernel
def _pull(
    rows: tuple[Posed, Array, Spring],
    count: Count,
    *,
    objective: Objective,
    function: Function,
    lanes: int,
) -> tuple[Array, Array, Array]:
    """Where each spring comes to rest: `theta`, the objective, and the quantity."""

    def quantity(posed: Posed, spring: Spring, theta: Theta) -> Array:
        value = function(posed.model, theta, spring[2])[spring[0]]
        return jnp.where(spring[1], jnp.log(jnp.where(spring[1], value, 1.0)), value)

    def pose(row: tuple[Posed, Spring]) -> Problem:
        problem, (*_, target, se) = problem_of(objective, row[0]), row[1]

        def stretch(theta: Theta) -> Array:
            return _STIFFNESS**0.5 * (quantity(*row, theta) - target) / se

        def local(theta: Theta) -> Local:
            near, (size, slope) = problem.local(theta), jax.value_and_grad(stretch)(theta)
            return Local(
                near.value + size**2 / 2,
                near.gradient + size * slope,
                near.curvature + jnp.outer(slope, slope),
            )

        return problem._replace(value=lambda theta: local(theta).value, local=local)

    def at_rest(posed: Posed, spring: Spring, theta: Theta) -> tuple[Array, Array, Array]:
        return theta, problem_of(objective, posed).value(theta), quantity(posed, spring, theta)

    posed, starts, springs = rows
    points = minimise(pose, (posed, springs), starts[:, None], count, lanes=lanes).point
    return map_rows(at_rest, (posed, springs, points), count, lanes)
