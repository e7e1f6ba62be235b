"""Fitting a spline to a block of curves: at fixed knots, or at 0, 1, 2, ... free ones."""

from typing import cast

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.estimates import Estimates, screen, store
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Count, Posed
from jaxmort.engine.status import Status
from jaxmort.families.spline.gaps import with_gaps_closed
from jaxmort.families.spline.held_knots import smooth_theta
from jaxmort.families.spline.ladder import POLISHED, Ladder, nested_starts
from jaxmort.families.spline.own_search import own_starts
from jaxmort.families.spline.selection import TRACED, chosen_count, stops
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Spline
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import default_method, objective_for
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.solve.multistart import Solution

# Around the curve's overall log hazard. Without deaths nearby, a coefficient would fall forever.
_COEFFICIENT_RANGE = (-40.0, 30.0)


class SplineFitter:
    def __init__(self, family: Family[Spline], capacity: int) -> None:
        self.family, self.job, self.spline, self.capacity = (
            family,
            family.job,
            family.model,
            capacity,
        )

    def __call__(self, block: Block) -> Estimates:
        result = self.family.blank(len(block.first))
        if self.spline.fixed_knots is None:
            self._fit_free(block, result)
        else:
            self._fit_fixed(block, result, np.array(self.spline.fixed_knots))
        return result

    def _fit_fixed(self, block: Block, result: Estimates, knots: np.ndarray) -> None:
        curves = screen(result, block, self.spline.order + len(knots))
        inside = np.all((block.first[curves, None] < knots) & (knots < block.last[curves, None]), 1)
        result.status[curves[~inside]] = Status.knots_outside
        curves = curves[inside]
        if not len(curves):
            return
        block = take_rows(block, curves)
        posed = self._posed(block, len(knots), np.zeros(len(curves)))
        padded = np.tile(np.pad(knots, (0, self.capacity - len(knots))), (len(curves), 1))
        rows, lanes = shape_of(block.classes, self.family.most_rows)
        start = smooth_start((posed.model, block.classes, padded), rows, lanes=lanes)
        split = _spline_of(posed).n_coefficients
        posed.lower[:, split:] = posed.upper[:, split:] = start[:, split:]
        estimates = self._assessed(block, posed, self._solve(posed, start))
        estimates.values[:, split : split + len(knots)] = knots  # as given, without rounding
        store(result, curves, estimates)

    def _fit_free(self, block: Block, result: Estimates) -> None:
        spline = self.spline
        gap = block.narrowest if spline.min_gap is None else 0 * block.first + spline.min_gap

        def bears(n_knots: int) -> np.ndarray:
            has_room = (n_knots + 1) * gap <= (block.last - block.first) * (1 + 1e-12)
            return (block.n_cells >= spline.order + 2 * n_knots) & (has_room | (n_knots == 0))

        curves = screen(result, block, spline.order)
        if isinstance(spline.knots, int):
            curves = curves[bears(spline.knots)[curves]]
        fitted = curves
        levels: list[Estimates] = []
        kind = block.classes.kind
        guide = self.job.objective
        if not guide.by_class:
            guide = objective_for(default_method(kind), kind)
        ladder = Ladder(guide, take_rows(result.model, 0), block.classes, self.family.most_rows)
        for n_knots in range(spline.most_knots + 1):
            curves = curves[bears(n_knots)[curves]]
            if not len(curves):
                break
            active = take_rows(block, curves)
            posed = self._posed(active, n_knots, gap[curves])
            if spline.search is None:
                starts = ladder.climb(curves, _spline_of(posed))
            else:
                objective = self.job.objective_of(active.cells.kind)
                previous = result.trace["knots"][curves, max(n_knots - 1, 0)]
                starts = own_starts(
                    spline.search, objective, posed, active.classes, previous, POLISHED
                )
            solution = self.family.solve(posed, starts)
            solution = self._snapped(posed, solution)
            if levels:
                solution = self._no_worse(posed, solution, take_rows(levels[-1], curves))
            found = self._assessed(active, posed, solution)
            levels.append(self.family.blank(len(block.first)))
            store(levels[-1], curves, found)
            for name in TRACED:
                result.trace[name][curves, n_knots] = found.columns[name]
            result.trace["knots"][curves, n_knots] = found.values[:, -self.capacity :]
            curves = curves[~stops(spline, found.columns["chi2_p"])]
        counts = chosen_count(spline, result.trace, block.n_obs)
        for n_knots, level in enumerate(levels):
            chosen = fitted[counts[fitted] == n_knots]
            store(result, chosen, take_rows(level._replace(trace={}), chosen))

    def _snapped(self, posed: Posed, solution: Solution) -> Solution:
        """Close each gap that is within a hair of the least one, if that costs nothing.

        A knot one class from the end leaves the objective flat, so the search stops just short.
        """
        start = with_gaps_closed(_spline_of(posed), solution.point)
        moved = start != solution.point
        (rows,) = np.nonzero(moved.any(axis=1) & solution.optimal)
        if not len(rows):
            return solution
        lower, upper = (np.where(moved, start, bound) for bound in (posed.lower, posed.upper))
        again = self._solve(take_rows(posed._replace(lower=lower, upper=upper), rows), start[rows])
        allowed = solution.value[rows] + 1e-7 * np.abs(solution.value[rows])
        return _replaced(solution, rows, again, again.optimal & (again.value <= allowed))

    def _no_worse(self, posed: Posed, solution: Solution, previous: Estimates) -> Solution:
        """Where one more knot did worse, start again from the smaller fit, which it contains."""
        reached = self.job.objective.shown_as * np.asarray(solution.value)
        worse = np.flatnonzero(reached > previous.columns["objective"])
        if not len(worse):
            return solution
        posed = take_rows(posed, worse)
        start = nested_starts((posed.model, previous.theta[worse]), self.family.most_rows, lanes=1)
        again = self._solve(posed, start)
        return _replaced(solution, worse, again, again.value < solution.value[worse])

    def _solve(self, posed: Posed, start: np.ndarray) -> Solution:
        # Padded to the usual number of starts, to reuse the compiled solver.
        starts = np.pad(start[:, None], ((0, 0), (0, POLISHED - 1), (0, 0)), constant_values=np.nan)
        return self.family.solve(posed, starts)

    def _posed(self, block: Block, n_knots: int, gap: np.ndarray) -> Posed:
        order, classes = self.spline.order, block.classes
        counts = np.full(len(gap), n_knots)
        model = BSpline(block.first, block.last, gap, counts, order, self.capacity)
        time_at_risk = classes.weight * classes.size * (1 if classes.central else classes.span)
        level = np.log((classes.weight * classes.deaths).sum(axis=1) / time_at_risk.sum(axis=1))
        lower, upper = np.zeros((2, len(gap), order + 2 * self.capacity))
        for bound, offset in zip((lower, upper), _COEFFICIENT_RANGE, strict=True):
            bound[:, : order + n_knots] = level[:, None] + offset
        upper[:, model.n_coefficients : model.n_coefficients + n_knots] = 1
        return Posed(model, block.cells, lower, upper)

    def _assessed(self, block: Block, posed: Posed, solution: Solution) -> Estimates:
        estimates = self.family.assess(block, posed, solution)
        n_knots, split = int(_spline_of(posed).n_knots[0]), _spline_of(posed).n_coefficients
        estimates.values[:, self.spline.order + n_knots : split] = np.nan
        estimates.values[:, split + n_knots :] = np.nan
        cells = block.cells
        added = (cells.deaths - cells.without_prior().deaths) * (
            1 if cells.kind.counted else cells.weight
        )
        estimates.columns["prior_deaths"] = np.round(np.sum(added, axis=1), 9)
        return estimates


def _spline_of(posed: Posed) -> BSpline:
    return cast(BSpline, posed.model)


def _replaced(
    solution: Solution, rows: np.ndarray, again: Solution, better: np.ndarray
) -> Solution:
    solution = jax.tree.map(np.array, solution)
    for whole, part in zip(solution, again, strict=True):
        whole[rows[better]] = part[better]
    return solution


@Kernel
def smooth_start(rows: tuple[BSpline, Cells, Array], count: Count, *, lanes: int) -> Array:
    return map_rows(smooth_theta, rows, count, lanes)
