"""Fitting a spline to a block of curves: at fixed knots, or at 0, 1, 2, ... free ones."""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
from jaxtyping import Array, Bool, Int

from jaxmort.data import keys as keying
from jaxmort.engine.assessment import Assessed, estimates_of
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.estimates import Estimates, screen, store
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Posed
from jaxmort.engine.status import Status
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
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch, send

# Around the curve's overall log hazard. Without deaths nearby, a coefficient would fall forever.
_COEFFICIENT_RANGE = (-40.0, 30.0)


Splines = Callable[[PerCurve, PerCurve, PerCurve, PerCurve], BSpline]
"""Makes the curves' models from their first and last ages, least gaps and numbers of knots."""


class SplineFitter:
    def __init__(self, family: Family[Spline], splines: Splines) -> None:
        self.family, self.job, self.spline, self.splines = family, family.job, family.model, splines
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
        rows, lanes = self.family.shape_of(block.classes)
        start = smooth_start((posed.model, block.classes, padded), rows, lanes=lanes)
        split = _spline_of(posed).n_coefficients
        posed.lower[:, split:] = posed.upper[:, split:] = start[:, split:]
        # As many starts as free knots have, for the same compiled solver.
        starts = np.pad(start[:, None], ((0, 0), (0, POLISHED - 1), (0, 0)), constant_values=np.nan)
        assessed = self.family.assess_later(posed, self.family.solve(posed, starts))
        estimates = self._estimates(block, fetch(assessed))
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
        climbing = self._levels(block, fitted, going, result.trace["knots"])
        # A card takes all curves to the top, as it gains nothing from fewer, and is asked once.
        if placement().wide and spline.search is None:
            climbing = iter(fetch(list(climbing)))
        for n_knots, curves, active, assessed in map(fetch, climbing):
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
        self, block: Block, curves: np.ndarray, going: np.ndarray, knots: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, Block, Assessed]]:
        """The fits at 0, 1, 2, ... knots, or only at the last if some are held. The caller keeps
        `going` and `knots` up to date."""
        family, search, most = self.family, self.spline.search, self.spline.most_knots
        active, smaller, proposed = take_rows(block, curves), None, None
        sent, rows = family.sent(active), family.shape_of(block.cells)[0]
        guide, class_rows = self._guide(block), family.shape_of(block.classes)[0]
        if search is None:
            largest = self._posed(active, most, self._gaps(active)).model
            proposed = propose.later((largest, sent.classes), class_rows, objective=guide)
        for n_knots in range(0 if self.model.held is None else most, most + 1):
            (kept,) = np.nonzero((going & self._bears(block, n_knots))[curves])
            if not len(kept):
                return
            if len(kept) < len(curves):
                remaining = curves, active, fetch(smaller), fetch(proposed)
                curves, active, smaller, proposed = take_rows(remaining, kept)
                sent = family.sent(active)
            posed = self._posed(active, n_knots, self._gaps(active))
            there = send(posed._replace(cells=sent.cells), rows)
            if search is None:
                opened = open_class_matters(active.cells) & (self.model.held is None)
                asked = there.model, sent.classes, proposed, opened
                starts = refine.later(asked, class_rows, objective=guide)
            else:
                objective = self.job.objective_of(active.cells.kind)
                previous = knots[curves, max(n_knots - 1, 0)]
                starts = own_starts(search, objective, posed, active.classes, previous, POLISHED)
            smaller = retried(family, there, family.solve(there, starts), smaller)
            yield n_knots, curves, active, family.assess_later(there, smaller)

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
        model = self.splines(block.first, block.last, gap, counts)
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
