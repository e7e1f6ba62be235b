"""Fitting a spline to a block of curves: at fixed knots, or at 0, 1, 2, ... free ones."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from jaxtyping import Array, Bool

from jaxmort.engine.assessment import Assessed, estimates_of
from jaxmort.engine.blocks import Block, PerCurve, shape_of
from jaxmort.engine.estimates import Estimates, screen, store
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Count, Posed
from jaxmort.engine.status import Status
from jaxmort.families.spline.held_knots import smooth_theta
from jaxmort.families.spline.own_search import own_starts
from jaxmort.families.spline.retry import retried
from jaxmort.families.spline.search import POLISHED, propose, refine
from jaxmort.families.spline.selection import TRACED, chosen_count, stops
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Spline
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import default_method, objective_for
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch, send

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
        # As many starts as free knots have, for the same compiled solver.
        starts = np.pad(start[:, None], ((0, 0), (0, POLISHED - 1), (0, 0)), constant_values=np.nan)
        assessed = self.family.assess_later(posed, self.family.solve(posed, starts))
        estimates = self._estimates(block, fetch(assessed))
        estimates.values[:, split : split + len(knots)] = knots  # as given, without rounding
        store(result, curves, estimates)

    def _fit_free(self, block: Block, result: Estimates) -> None:
        spline, levels = self.spline, list[Estimates]()
        fitted = screen(result, block, spline.order)
        if isinstance(spline.knots, int):
            fitted = fitted[self._bears(block, spline.knots)[fitted]]
        if not len(fitted):
            return
        going = np.ones(len(block.first), bool)
        climbing = self._levels(block, fitted, going, result.trace["knots"])
        # A card takes all curves to the top, as it gains nothing from fewer, and is asked once.
        if placement().wide and spline.search is None:
            climbing = iter(fetch(list(climbing)))
        for n_knots, (curves, active, assessed) in enumerate(map(fetch, climbing)):
            found = take_rows(self._estimates(active, assessed), going[curves])
            curves = curves[going[curves]]
            levels.append(self.family.blank(len(block.first)))
            store(levels[-1], curves, found)
            for name in TRACED:
                result.trace[name][curves, n_knots] = found.columns[name]
            result.trace["knots"][curves, n_knots] = found.values[:, -self.capacity :]
            going[curves] = ~stops(spline, found.columns["chi2_p"])
        counts = chosen_count(spline, result.trace, block.n_obs)
        for n_knots, level in enumerate(levels):
            chosen = fitted[counts[fitted] == n_knots]
            store(result, chosen, take_rows(level._replace(trace={}), chosen))

    def _levels(
        self, block: Block, curves: np.ndarray, going: np.ndarray, knots: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Block, Assessed]]:
        """The fits at 0, 1, 2, ... knots. The caller keeps `going` and `knots` up to date."""
        family, search, active = self.family, self.spline.search, take_rows(block, curves)
        sent, rows = family.sent(active), shape_of(block.cells, family.most_rows)[0]
        guide, kind, smaller = self.job.objective, block.classes.kind, None
        guide = guide if guide.by_class else objective_for(default_method(kind), kind)
        if search is None:
            guided = shape_of(block.classes, family.most_rows)[0]
            model = self._posed(active, 0, self._gaps(active)).model
            proposed = propose.later((model, sent.classes), guided, objective=guide)
        for n_knots in range(self.spline.most_knots + 1):
            (kept,) = np.nonzero((going & self._bears(block, n_knots))[curves])
            if not len(kept):
                return
            if len(kept) < len(curves):
                curves, active, smaller = take_rows((curves, active, fetch(smaller)), kept)
                sent = family.sent(active)
                proposed = send(take_rows(fetch(proposed), kept), guided)
            posed = self._posed(active, n_knots, self._gaps(active))
            there = send(posed._replace(cells=sent.cells), rows)
            if search is None:
                starts = refine.later(
                    (there.model, sent.classes, proposed), guided, objective=guide
                )
            else:
                objective = self.job.objective_of(active.cells.kind)
                previous = knots[curves, max(n_knots - 1, 0)]
                starts = own_starts(search, objective, posed, active.classes, previous, POLISHED)
            smaller = retried(family, there, family.solve(there, starts), smaller)
            yield curves, active, family.assess_later(there, smaller)

    def _gaps(self, block: Block) -> PerCurve:
        return (
            block.narrowest
            if self.spline.min_gap is None
            else 0 * block.first + self.spline.min_gap
        )

    def _bears(self, block: Block, n_knots: int) -> Bool[np.ndarray, " curves"]:
        has_room = (n_knots + 1) * self._gaps(block) <= (block.last - block.first) * (1 + 1e-12)
        return (block.n_cells >= self.spline.order + 2 * n_knots) & (has_room | (n_knots == 0))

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


def _spline_of(posed: Posed) -> BSpline:
    return cast(BSpline, posed.model)


@Kernel
def smooth_start(rows: tuple[BSpline, Cells, Array], count: Count, *, lanes: int) -> Array:
    return map_rows(smooth_theta, rows, count, lanes)
