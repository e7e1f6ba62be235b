"""Fitting a spline to a block of curves: at fixed knots, or at 0, 1, 2, ... free ones."""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from jaxmort.data import keys as keying
from jaxmort.engine.assessment import Assessed, estimates_of
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.estimates import Estimates, screen, store
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Posed
from jaxmort.engine.optimiser import Starts
from jaxmort.engine.status import Status
from jaxmort.families.spline.basis import splines_of
from jaxmort.families.spline.held_knots import smooth_theta
from jaxmort.families.spline.own_search import own_starts
from jaxmort.families.spline.retry import retried
from jaxmort.families.spline.search import POLISHED, open_class_matters, propose, refine
from jaxmort.families.spline.selection import TRACED, Trace, chosen_count, counts_by_rule, stops
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Spline
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import default_method, objective_for
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, chained, map_rows, take_rows
from jaxmort.solve.multistart import Solution

# Around the curve's overall log hazard. Without deaths nearby, a coefficient would fall forever.
_COEFFICIENT_RANGE = (-40.0, 30.0)


class _Rung(NamedTuple):
    """What a fit at one number of knots hands on to the next."""

    proposed: PyTree = None
    """The recursion's knots for every number."""
    solution: Solution | None = None


class SplineFitter:
    def __init__(self, family: Family[Spline]) -> None:
        self.family, self.job, self.spline = family, family.job, family.model
        self.optimiser = family.optimiser
        self.model = cast(BSpline, take_rows(family.blank(1).model, 0))
        self.capacity = self.model.capacity

    def __call__(self, block: Block) -> Estimates:
        result = self.family.blank(len(block.first))
        if self.spline.fixed_knots is None:
            self._fit_free(block, result)
        else:
            self._fit_fixed(block, result, np.array(self.spline.fixed_knots))
        return result

    def _fit_fixed(self, block: Block, result: Estimates, knots: np.ndarray) -> None:
        curves = _with_inside(
            knots, result, block, screen(result, block, self.spline.order + len(knots))
        )
        if not len(curves):
            return
        block = take_rows(block, curves)
        posed = self._posed(block, len(knots), np.zeros(len(curves)))
        padded = np.tile(np.pad(knots, (0, self.capacity - len(knots))), (len(curves), 1))
        rows, lanes = self.optimiser.shape_of(block.classes)
        start = smooth_start((posed.model, block.classes, padded), rows, lanes=lanes)
        split = _spline_of(posed).n_coefficients
        posed.lower[:, split:] = posed.upper[:, split:] = start[:, split:]
        # As many starts as free knots have, for the same compiled solver.
        starts = np.pad(start[:, None], ((0, 0), (0, POLISHED - 1), (0, 0)), constant_values=np.nan)
        estimates = self._estimates(block, self.optimiser.solve_and_assess(posed, starts))
        estimates.values[:, split : split + len(knots)] = knots  # as given, without rounding
        store(result, curves, estimates)

    def _fit_free(self, block: Block, result: Estimates) -> None:
        spline, levels = self.spline, dict[int, Estimates]()
        fitted = screen(result, block, spline.order)
        if (held := self.model.held) is not None:
            fitted = _with_inside(np.extract(~np.isnan(held), held), result, block, fitted)
        if isinstance(spline.knots, int):
            fitted = fitted[self._bears(block, spline.knots)[fitted]]
        if not len(fitted):
            return
        going = np.ones(len(block.first), bool)
        for n_knots, curves, active, assessed in self._levels(block, fitted, going, result.trace):
            found = take_rows(self._estimates(active, assessed), going[curves])
            curves = curves[going[curves]]
            levels[n_knots] = self.family.blank(len(block.first))
            store(levels[n_knots], curves, found)
            for name in TRACED:
                result.trace[name][curves, n_knots] = found.columns[name]
            result.trace["knots"][curves, n_knots] = found.values[:, -self.capacity :]
            going[curves] = ~stops(spline, found.columns["chi2_p"])
        counts = self._chosen(block, result.trace)
        for n_knots, level in levels.items():
            chosen = fitted[counts[fitted] == n_knots]
            store(result, chosen, take_rows(level._replace(trace={}), chosen))

    def _chosen(self, block: Block, trace: Trace) -> Int[np.ndarray, " curves"]:
        if self.spline.knots == "auto" and callable(rule := self.spline.select):
            keys = keying.take(self.job.data.keys, cast(np.ndarray, block.curves))
            return counts_by_rule(rule, keys, trace)
        return chosen_count(self.spline, trace, block.n_obs)

    def _levels(
        self, block: Block, curves: np.ndarray, going: np.ndarray, trace: Trace
    ) -> Iterator[tuple[int, np.ndarray, Block, Assessed]]:
        """The fits at 0, 1, 2, ... knots, or only at the last if some are held. The caller keeps
        `going` and the trace up to date."""
        most, active, rung = self.spline.most_knots, take_rows(block, curves), _Rung()
        left = list(range(0 if self.model.held is None else most, most + 1))
        while left:
            (kept,) = np.nonzero((going & self._bears(block, left[0]))[curves])
            if not len(kept):
                return
            if len(kept) < len(curves):
                curves, active, rung = take_rows((curves, active, rung), kept)
            counts = left[:1]
            # A card gains nothing from fewer curves, so it takes all as high as they go, at once.
            if placement().wide and self.spline.search is None:
                counts = [count for count in left if self._bears(active, count).all()]
            left = left[len(counts) :]
            problems = [self._posed(active, count, self._gaps(active)) for count in counts]
            starts = None
            if search := self.spline.search:
                objective = self.job.objective_of(active.cells.kind)
                previous = trace["knots"][curves, max(counts[0] - 1, 0)]
                asked = objective, problems[0], active.classes, previous
                starts = own_starts(search, *asked, POLISHED)
            rung, assessed = self._climb(active, problems, rung, starts)
            yield from zip(counts, repeat(curves), repeat(active), assessed)

    @chained
    def _climb(
        self, block: Block, problems: list[Posed], rung: _Rung, own: Starts | None
    ) -> tuple[_Rung, list[Assessed]]:
        """Fit at each of some numbers of knots, from the user's `own` starts or the search's."""
        (proposed, smaller), assessed = rung, []
        guide, rows = self._guide(block), self.optimiser.shape_of(block.classes)[0]
        if own is None and proposed is None:
            largest = self._posed(block, self.spline.most_knots, self._gaps(block)).model
            proposed = propose((largest, block.classes), rows, objective=guide)
        for posed in problems:
            if (starts := own) is None:
                opened = open_class_matters(block.cells) & (self.model.held is None)
                asked = posed.model, block.classes, proposed, opened
                starts = refine(asked, rows, objective=guide)
            smaller = retried(self.optimiser, posed, self.optimiser.solve(posed, starts), smaller)
            assessed.append(self.optimiser.assess(posed, smaller))
        return _Rung(proposed, smaller), assessed

    def _guide(self, block: Block) -> Objective:
        """What the search minimises: the fit's own objective, if that has a term for each class."""
        own, kind = self.job.objective, block.classes.kind
        return own if own.by_class else objective_for(default_method(kind), kind)

    def _gaps(self, block: Block) -> PerCurve:
        return (
            block.narrowest
            if self.spline.min_gap is None
            else 0 * block.first + self.spline.min_gap
        )

    def _bears(self, block: Block, n_knots: int) -> Bool[np.ndarray, " curves"]:
        held = np.full(n_knots, np.nan) if self.model.held is None else self.model.held[:n_knots]
        (places,) = np.nonzero(~np.isnan(held))
        ages = np.column_stack(
            [block.first, np.tile(held[places], (len(block.first), 1)), block.last]
        )
        gaps_between = np.diff(places, prepend=-1, append=n_knots)
        needed = gaps_between * self._gaps(block)[:, None]
        has_room = np.all(needed <= np.diff(ages, axis=1) * (1 + 1e-12), axis=1)
        n_params = self.spline.order + 2 * n_knots - len(places)
        return (block.n_cells >= n_params) & (has_room | (n_knots == 0))

    def _posed(self, block: Block, n_knots: int, gap: np.ndarray) -> Posed:
        order, classes = self.spline.order, block.classes
        counts = np.full(len(gap), n_knots)
        model = splines_of(self.job, block.first, block.last, gap, counts, block.human)
        time_at_risk = classes.weight * classes.size * (1 if classes.central else classes.span)
        level = np.log((classes.weight * classes.deaths).sum(axis=1) / time_at_risk.sum(axis=1))
        lower, upper = np.zeros((2, len(gap), order + 2 * self.capacity))
        for bound, offset in zip((lower, upper), _COEFFICIENT_RANGE, strict=True):
            bound[:, : order + n_knots] = level[:, None] + offset
        upper[:, model.n_coefficients : model.n_coefficients + n_knots] = 1
        if self.model.held is not None:
            upper[:, model.n_coefficients :] *= np.isnan(self.model.held)
        return Posed(model, block.cells, lower, upper)

    def _estimates(self, block: Block, assessed: Assessed) -> Estimates:
        estimates, posed = estimates_of(self.job, block, assessed), assessed.posed
        n_knots, split = int(_spline_of(posed).n_knots[0]), _spline_of(posed).n_coefficients
        estimates.values[:, self.spline.order + n_knots : split] = np.nan
        estimates.values[:, split + n_knots :] = np.nan
        cells = block.cells
        added = (cells.deaths - cells.without_prior().deaths) * (
            1 if cells.kind.counted else cells.weight
        )
        estimates.columns["prior_deaths"] = np.round(np.sum(added, axis=1), 9)
        return estimates


def _with_inside(
    knots: np.ndarray, result: Estimates, block: Block, curves: Int[np.ndarray, " curves"]
) -> Int[np.ndarray, " inside"]:
    """Those of the curves whose ages hold these knots. The others get their status."""
    inside = np.all((block.first[curves, None] < knots) & (knots < block.last[curves, None]), 1)
    result.status[curves[~inside]] = Status.knots_outside
    return curves[inside]


def _spline_of(posed: Posed) -> BSpline:
    return cast(BSpline, posed.model)


@Kernel
def smooth_start(rows: tuple[BSpline, Cells, Array], count: Count, *, lanes: int) -> Array:
    return map_rows(smooth_theta, rows, count, lanes)
