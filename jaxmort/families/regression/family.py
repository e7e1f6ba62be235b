"""Fitting a model with covariates. Its own family first fits the pooled units, which gives the
start, the bounds, and any number of knots or smoothing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Array, Float

from jaxmort.data import keys as keying
from jaxmort.data import kinds
from jaxmort.data.course import Followed
from jaxmort.data.design import Design
from jaxmort.data.kinds import Kind
from jaxmort.engine.assessment import upper_tail
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.display import Display
from jaxmort.engine.estimates import COLUMNS, Estimates, blank
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Posed
from jaxmort.engine.layouts.pooled import pooled_cells
from jaxmort.engine.saving import Saving
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.families.regression.columns import Columns
from jaxmort.families.regression.departures import Departures
from jaxmort.families.regression.display import RegressionDisplay
from jaxmort.families.regression.origin import can_restate, is_far, restated_at_zero, row_at_means
from jaxmort.families.regression.parts import as_shown, of_base, regressed
from jaxmort.families.regression.saving import RegressionSaving
from jaxmort.inference.chisquare import pearson_statistic
from jaxmort.inference.criteria import criteria
from jaxmort.models.base import Model, Specification, Theta
from jaxmort.models.declaration import Law
from jaxmort.models.regression import Regressed
from jaxmort.objectives.pooled import Member, PooledCells
from jaxmort.runtime.devices import placement
from jaxmort.runtime.executables import job_of
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

_MOST_EFFECT, _LARGE_EFFECT = 20.0, 3.0
"""Over the range of a column, in its linear predictor."""
_UNITS_LIKE_A_CURVE, _FEWEST_UNITS_FOR_A_CARD = 10_000, 100_000


@dataclass(frozen=True)
class RegressionFamily(Family[Specification]):
    base: Family

    most_rows = 1

    @property
    def design(self) -> Design:
        return cast(Design, self.job.design)

    @property
    def regular(self) -> bool:  # type: ignore[override]
        return self.base.regular

    @property
    def display(self) -> Display:
        return RegressionDisplay(self.job, self.base.display)

    @property
    def saving(self) -> Saving:
        return RegressionSaving(self.job, self.base.saving)

    def check(self) -> None:
        self.base.check()
        own = self.model.names if isinstance(self.model, Law) else ()
        offered = ("hazard", *(() if self.model.yearly else ("time",)), *own)
        for acts_on in self.design.formulas.keys() - offered:
            raise InputError(
                f"The covariates of {self.model.name} cannot act on '{acts_on}'. Choose from: "
                f"{', '.join(offered)}."
            )

    @cached_property
    def _base_blank(self) -> Estimates:
        return self.base.blank(1)

    def fills_a_card(self, curves: int) -> bool:
        """Each fit is a block, so only the size of one counts. The base's search runs there too."""
        units = len(self.design.units) // len(self.job.data)
        return units >= _FEWEST_UNITS_FOR_A_CARD and self.base.fills_a_card(units)

    def blank(self, count: int) -> Estimates:
        unknown = np.full(len(self.design.columns), np.nan)
        base = take_rows(self._base_blank.model, 0)
        model = regressed(self.job, base, unknown, np.zeros_like(unknown), unknown)
        found = blank(as_shown(self.job, model, np.full((), np.nan)), count)
        counted = ["n_clusters"] if self.job.clustering.independent else []
        found.columns.update(
            {n: np.full(count, np.nan) for n in (*self._base_blank.columns, *counted)}
        )
        return found

    def unfitted(self, block: Block) -> Estimates:
        curve, base = cast(np.ndarray, block.curves)[0], self.base.unfitted(block).model
        columns, origin = Columns.of(self.job, curve), row_at_means(self.job, self.design, curve)
        origin *= not self._belongs_at_zero(base, origin, columns)
        row = self.row(curve, columns)[None]
        model = regressed(self.job, base, row, origin[None], np.full(row.shape, np.nan))
        return self.blank(1)._replace(model=as_shown(self.job, model, block.first))

    def fit(self, block: Block) -> Estimates:
        pooled = self.base.fit(block)
        if not pooled.fitted[0]:
            result = self.blank(1)
            result.status[:] = pooled.status
            result.columns.update(pooled.columns)
            return result
        curve = cast(np.ndarray, block.curves)[0]
        columns = Columns.of(self.job, curve)
        aliased, reach = columns.aliased, columns.own_reach
        origin = row_at_means(self.job, self.design, curve)
        at_zero = self._belongs_at_zero(pooled.model, origin, columns)
        if at_zero and (self.job.fix or self.job.bounds):
            origin = 0 * origin  # where the user's values hold
        row, steps = self.row(curve, columns), _LARGE_EFFECT / reach
        model = regressed(self.job, pooled.model, row[None], origin[None], steps[None])
        # A parameter that is not searched in logs has no natural size, and so no bound.
        bounded = np.isin(model.acts_on, ["hazard", "time", *model.positive])
        bound = np.where(aliased, 0, np.where(bounded, _MOST_EFFECT / reach, np.inf))[None]
        model = replace(model, steps=np.where(bounded, model.steps, np.inf))
        cells = pooled_cells(self.job, curve, block, model)
        box = np.hstack([pooled.lower, -bound]), np.hstack([pooled.upper, bound])
        posed = Posed(model, replace(cells, kind=self._kind_without_frailty), *box)
        with job_of(len(self.design.units_of(curve)) * len(model.names) // _UNITS_LIKE_A_CURVE):
            start = np.hstack([pooled.theta, np.zeros_like(bound)])
            posed, start = self._approached(posed, start, at_zero and bool(origin.any()))
            found = self._estimates(block, posed, start)
            if found.status[0] > Status.failed:
                n_params = len(found.model.names) - model.size - np.sum(aliased)
                solved = Posed(found.model, cells, found.lower, found.upper)
                self._count_and_test(found, block, solved, pooled.columns["n_params"] + n_params)
        found.values[:, : model.size][np.isnan(pooled.values)] = np.nan
        found.values[:, model.columns][:, aliased] = np.nan
        if found.at_bound[0, model.columns].any():
            silent = Columns.of(self.job, curve, among_deaths=True).relations()[~aliased]
            lacking = np.abs(silent * reach).max(axis=0, initial=0) > 1e-6
            found.errors[:, model.columns][:, lacking] = np.nan
            found.unidentified[:, model.columns] |= lacking & ~found.at_bound[:, model.columns]
        found.columns.update({n: own for n, own in pooled.columns.items() if n not in COLUMNS})
        if clusters := self.job.clustering.independent:
            count = clusters.among(self.design.units_of(curve)).max() + 1
            found.columns["n_clusters"] = np.full(1, float(count))
        return found._replace(model=as_shown(self.job, cast(Regressed, found.model), block.first))

    @property
    def _kind_without_frailty(self) -> Kind:
        return kinds.POOLED_LIVES if self.job.kind.individual else kinds.POOLED_COUNTS

    def _estimates(self, block: Block, posed: Posed, start: np.ndarray) -> Estimates:
        return self.optimiser.estimates(block, posed, start[:, None])

    def _belongs_at_zero(self, base: Model, origin: np.ndarray, columns: Columns) -> bool:
        acts_on = set(columns.acts_on[origin != 0].tolist())
        acts_on |= set(columns.acts_on.tolist()) - {"hazard", "time"}
        return can_restate(take_rows(base, 0), acts_on) and not is_far(origin, columns)

    def _approached(
        self, posed: Posed, start: np.ndarray, restate: bool
    ) -> tuple[Posed, np.ndarray]:
        """The last problem to solve, and a start near its optimum."""
        model, is_near = cast(Regressed, posed.model), False
        # A card skips no chunk, so it gains nothing from a start on fewer lives.
        if not placement().wide and (some := cast(PooledCells, posed.cells).thinned()):
            rough = self.optimiser.solve(posed._replace(cells=some), start[:, None])
            inside = np.abs(rough.point) <= posed.upper / 2
            if is_near := rough.optimal[0] and inside[:, model.size :].all():
                start = rough.point
        if restate and not is_near:
            start = self.optimiser.solve(posed, start[:, None]).point
        if restate and (moved := restated_at_zero(posed, start)) is not None:
            return posed._replace(model=replace(model, origin=0 * model.origin)), moved
        return posed, start

    def row(self, curve: int, columns: Columns | None = None) -> Float[np.ndarray, " columns"]:
        """That of the design at which the fit is evaluated."""
        columns = columns or Columns.of(self.job, curve)
        if self.design.given is None:
            return columns.mean
        if self.design.entering is None:
            rows = self.design.row_for(self.design.given)[None]
        else:
            rows = Followed.of(self.design).rows
        if not all(map(columns.estimable, rows)):
            raise InputError(
                f"The data of {keying.label(self.job.data.keys, curve)} say nothing of "
                f"{dict(self.design.given)}. Give other values, or select other fits."
            )
        return rows[0]

    def _count_and_test(
        self, found: Estimates, block: Block, posed: Posed, n_params: PerCurve
    ) -> None:
        columns, n_obs, cells = found.columns, block.n_obs, cast(PooledCells, posed.cells)
        if self.job.kind.individual and found.optimal[0]:
            departures = Departures.of(self.job, block, posed, found.theta)
            statistic, df = np.array(departures.of_levels())[:, None]
            columns |= {"chi2": statistic, "chi2_df": df, "chi2_p": upper_tail(statistic, df)}
            columns["chi2_cells"] = np.full(1, float(departures.n_pieces))
        elif not self.job.kind.individual:
            pearson, n_cells = _pearson((found.model, found.theta, cells), 1)
            n_obs = np.full(1, sum(np.sum(each.cells.weight > 0) for each in cells.tables()), float)
            df = np.where(n_cells - n_params >= 1, n_cells - n_params, np.nan)
            tested = {"": pearson, "_df": df, "_p": upper_tail(pearson, df)}
            columns |= {
                test + end: each for test in ("chi2", "pearson") for end, each in tested.items()
            }
            columns |= {"chi2_cells": 1.0 * n_cells, "dispersion": pearson / df, "n_cells": n_obs}
        columns |= criteria(columns["loglik"], n_params, n_obs)

    def redrawn(self, estimates: Estimates, random: np.random.Generator) -> Estimates:
        base, model = (
            self.base.redrawn(of_base(estimates), random),
            cast(Regressed, estimates.model),
        )
        theta = np.hstack([base.theta, estimates.theta[:, model.size :]])
        return estimates._replace(model=replace(model, base=base.model), theta=theta)

    @property
    def companion(self) -> Specification | None:
        return self.base.companion


@Kernel
def _pearson(rows: tuple[Model, Array, PooledCells], count: Count) -> tuple[Array, Array]:
    def one(model: Model, theta: Theta, cells: PooledCells) -> tuple[Array, Array]:
        def tested(member: Member) -> tuple[Array, Array]:
            counts = member.likelihood.counts(model.at(member.row), theta, member.cells)
            return pearson_statistic(counts, member.cells)

        return cells.summed(tested)

    return map_rows(one, rows, count, None)
