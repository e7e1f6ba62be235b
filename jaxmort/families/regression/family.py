"""Fitting a model with covariates. Its own family first fits the pooled units, which gives the
start, the bounds, and any number of knots or smoothing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.data import keys as keying
from jaxmort.data.design import Design
from jaxmort.data.formula import written
from jaxmort.engine.assessment import upper_tail
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import COLUMNS, Arrays, Estimates, blank
from jaxmort.engine.family import Bounded, Family, Json
from jaxmort.engine.kernels import Posed
from jaxmort.engine.layouts.pooled import pooled_cells
from jaxmort.engine.status import SOME_UNIDENTIFIED, Status
from jaxmort.errors import InputError
from jaxmort.families.regression.columns import Columns
from jaxmort.families.regression.expected import expected_by_class
from jaxmort.inference.chisquare import pearson_statistic
from jaxmort.models.base import Model, Specification, Theta
from jaxmort.models.declaration import Law
from jaxmort.models.regression import Regressed
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.pooled import Member, PooledCells
from jaxmort.runtime.devices import placement
from jaxmort.runtime.executables import job_of
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch

_MOST_EFFECT, _LARGE_EFFECT = 20.0, 3.0
"""Over the range of a column, in its linear predictor."""
_UNITS_LIKE_A_CURVE, _FEWEST_UNITS_FOR_A_CARD = 10_000, 100_000
_TAKEN = (*COLUMNS, "model", "method", "status", "message", "usable", "covariates", "order", "age")
_ALIASED = (
    "Left out, as it is constant or follows from earlier columns, so its coefficient is empty: {}."
)
_NO_DEATHS = (
    "A level or range of the covariates has no deaths, so its effect has no finite estimate. "
    "Merge it with another, or leave it out."
)
AT_AVERAGE = (
    "Curves, tables and measures are for the average of the covariates. --given NAME=VALUE "
    "(given()) takes others."
)
_FAR = (
    "A covariate lies far from 0, where the baseline's parameters apply. Centre it, as in "
    "I(year - 2000), if they should mean something or the fit does not converge."
)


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
    def tests(self) -> Mapping[str, str]:  # type: ignore[override]
        return {"pearson": Family.tests["pearson"]}

    @property
    def notes(self) -> tuple[str, ...]:
        sample = self.design.matrix[:: len(self.design.matrix) // 1000 + 1]
        far = np.any(
            (np.abs(sample.mean(axis=0)) > 20 * sample.std(axis=0))
            & sample.std(axis=0).astype(bool)
        )
        return (AT_AVERAGE,) * bool(self.design.columns) + (_FAR,) * bool(far)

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

    def _regressed(self, base: Model, row: np.ndarray, steps: np.ndarray) -> Regressed:
        taken, columns = {*_TAKEN, *base.names, *self.job.data.keys}, self.design.columns
        names = (f"hazard:{each.name}" if each.name in taken else each.name for each in columns)
        return Regressed(base, row, steps, tuple(each.acts_on for each in columns), tuple(names))

    def _of_base(self, estimates: Estimates) -> Estimates:
        model = cast(Regressed, estimates.model)
        names = ("theta", "lower", "upper", "values", "errors", "at_bound", "unidentified")
        own = {name: getattr(estimates, name)[:, : model.size] for name in names}
        return estimates._replace(model=model.base, **own)

    # Fitting

    def fills_a_card(self, curves: int) -> bool:
        """Each fit is a block, so only the size of one counts."""
        return len(self.design.units) >= _FEWEST_UNITS_FOR_A_CARD * len(self.job.data)

    def blank(self, count: int) -> Estimates:
        unknown = np.full(len(self.design.columns), np.nan)
        found = blank(
            self._regressed(take_rows(self._base_blank.model, 0), unknown, unknown), count
        )
        found.columns.update({n: np.full(count, np.nan) for n in self._base_blank.columns})
        return found

    def unfitted(self, block: Block) -> Estimates:
        row = self.row(cast(np.ndarray, block.curves)[0])[None]
        model = self._regressed(self.base.unfitted(block).model, row, np.full(row.shape, np.nan))
        return self.blank(1)._replace(model=model)

    @property
    def fixed(self) -> Mapping[str, object]:
        return self.base.fixed

    def fit(self, block: Block) -> Estimates:
        pooled = self.base.fit(block)
        if not pooled.fitted[0]:
            result = self.blank(1)
            result.status[:] = pooled.status
            result.columns.update(pooled.columns)
            return result
        curve = cast(np.ndarray, block.curves)[0]
        columns = Columns.of(self.job, curve)
        aliased, reach = columns.aliased, np.where(columns.reach > 0, columns.reach, 1.0)
        model = self._regressed(
            pooled.model, self.row(curve, columns)[None], _LARGE_EFFECT / reach[None]
        )
        # A parameter that is not searched in logs has no natural size, and so no bound.
        bounded = np.isin(model.acts_on, ["hazard", "time", *model.positive])
        bound = np.where(aliased, 0, np.where(bounded, _MOST_EFFECT / reach, np.inf))[None]
        model = replace(model, steps=np.where(bounded, model.steps, np.inf))
        cells = pooled_cells(self.job, curve, block, model)
        posed = Posed(
            model, cells, np.hstack([pooled.lower, -bound]), np.hstack([pooled.upper, bound])
        )
        with job_of(len(self.design.units_of(curve)) * len(model.names) // _UNITS_LIKE_A_CURVE):
            start = np.hstack([pooled.theta, np.zeros_like(bound)])
            # A card skips no chunk, so it gains nothing from a start on fewer lives.
            if not placement().wide and (some := cells.thinned()):
                rough = fetch(self.solve(posed._replace(cells=some), start[:, None]))
                inside = np.abs(rough.point[:, model.size :]) <= bound / 2
                start = rough.point if rough.optimal[0] and inside.all() else start
            found = self.assess(block, posed, self.solve(posed, start[:, None]))
        found.values[:, : model.size][np.isnan(pooled.values)] = np.nan
        found.values[:, model.size :][:, aliased] = np.nan
        if found.at_bound[0, model.size :].any():
            silent = Columns.of(self.job, curve, among_deaths=True).relations()[~aliased]
            lacking = np.abs(silent * reach).max(axis=0, initial=0) > 1e-6
            found.errors[:, model.size :][:, lacking] = np.nan
            found.unidentified[:, model.size :] |= lacking & ~found.at_bound[:, model.size :]
        found.columns.update({n: own for n, own in pooled.columns.items() if n not in COLUMNS})
        if found.status[0] > Status.failed:
            self._count_and_test(found, block, posed, pooled.columns["n_params"] + np.sum(~aliased))
        return found

    def row(self, curve: int, columns: Columns | None = None) -> Float[np.ndarray, " columns"]:
        """That of the design at which the fit is evaluated."""
        columns = columns or Columns.of(self.job, curve)
        if self.design.given is None:
            return columns.mean
        if not columns.estimable(row := self.design.row_for(self.design.given)):
            raise InputError(
                f"The data of {keying.label(self.job.data.keys, curve)} say nothing of "
                f"{dict(self.design.given)}. Give other values, or select other fits."
            )
        return row

    def _count_and_test(self, found: Estimates, block: Block, posed: Posed, n_params: Any) -> None:
        columns, n_obs, cells = found.columns, block.n_obs, cast(PooledCells, posed.cells)
        if not self.job.kind.individual:
            pearson, n_cells = _pearson((found.model, found.theta, cells), 1)
            n_obs = np.full(1, sum(np.sum(part.cells.weight > 0) for part in cells.parts), float)
            df = np.where(n_cells - n_params >= 1, n_cells - n_params, np.nan)
            tested = {"": pearson, "_df": df, "_p": upper_tail(pearson, df)}
            columns |= {
                test + end: each for test in ("chi2", "pearson") for end, each in tested.items()
            }
            columns |= {"chi2_cells": 1.0 * n_cells, "dispersion": pearson / df, "n_cells": n_obs}
        misfit = -2 * columns["loglik"]
        columns |= {"n_params": n_params, "aic": misfit + 2 * n_params}
        columns["bic"] = misfit + np.log(n_obs) * n_params

    def cells_as_solved(self, estimates: Estimates, block: Block) -> Cells:
        return pooled_cells(self.job, cast(np.ndarray, block.curves)[0], block, estimates.model)

    def compared(self, estimates: Estimates, block: Block) -> Cells:
        """With the sizes that give the expected deaths at the covariates that are shown."""
        classes = super().compared(estimates, block)
        if not estimates.fitted[0]:
            return classes
        cells = cast(PooledCells, self.cells_as_solved(estimates, block))
        size = expected_by_class((estimates.model, estimates.theta, cells, classes), 1)
        return replace(classes, size=np.where(size > 0, size, classes.size))  # type: ignore[arg-type]

    @property
    def companion(self) -> Specification | None:
        return self.base.companion

    # Results and their display

    def parameters(self, estimates: Estimates) -> dict[str, int]:
        model = cast(Regressed, estimates.model)
        own = {name: model.size + at for at, name in enumerate(model.coefficients)}
        return self.base.parameters(self._of_base(estimates)) | own

    def columns(self, estimates: Estimates) -> Mapping[str, object]:
        own = self.base.columns(self._of_base(estimates))
        chosen = {"selection": "pooled"} if "selection" in own and self.base.criterion else {}
        return {"covariates": written(self.design.formulas), **own, **chosen}

    def _remarks_on_columns(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        model = cast(Regressed, estimates.model)
        aliased = np.isnan(estimates.values[:, model.size :]) & estimates.fitted[:, None]
        remarks = {_NO_DEATHS: np.asarray(estimates.at_bound[:, model.size :].any(axis=1))}
        for pattern in (each for each in np.unique(aliased, axis=0) if each.any()):
            names = ", ".join(np.array(model.coefficients)[pattern])
            remarks[_ALIASED.format(names)] = np.all(aliased == pattern, axis=1)
        return remarks

    def remarks(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        # The test is of the covariates too, so it says nothing of the number of knots.
        accepted = estimates.columns | {"chi2_p": np.ones(len(estimates.status))}
        own = self.base.remarks(self._of_base(estimates)._replace(columns=accepted))
        return own | self._remarks_on_columns(estimates)

    def doubts(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        return self.base.doubts(self._of_base(estimates)) | {
            SOME_UNIDENTIFIED: np.any(estimates.unidentified, axis=1),
            _NO_DEATHS: self._remarks_on_columns(estimates)[_NO_DEATHS],
        }

    # Saved fits

    def encode(self) -> Json:
        return self.base.encode()

    def saved_arrays(self, estimates: Estimates) -> Arrays:
        model = cast(Regressed, estimates.model)
        own = {"design_row": np.asarray(model.row), "design_steps": np.asarray(model.steps)}
        return self.base.saved_arrays(self._of_base(estimates)) | own

    def restored(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        base = self.base.restored(self._of_base(estimates), arrays, as_solved)
        return self._regressed(base, arrays["design_row"], arrays["design_steps"])

    def reported_bounds(self, estimates: Estimates) -> Float[np.ndarray, "2 curves theta"]:
        own = self.base.reported_bounds(self._of_base(estimates))
        return np.concatenate(
            [own, super().reported_bounds(estimates)[..., own.shape[2] :]], axis=2
        )

    def on_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        size = cast(Regressed, estimates.model).size
        own = self.base.on_solver_scale(self._of_base(estimates), tuple(a[:, :size] for a in given))
        rest = (np.where(np.isnan(each[:, size:]), 0, each[:, size:]) for each in given)
        return tuple(map(np.hstack, zip(own, rest, strict=True)))


@Kernel
def _pearson(rows: tuple[Model, Array, PooledCells], count: Count) -> tuple[Array, Array]:
    def one(model: Model, theta: Theta, cells: PooledCells) -> tuple[Array, Array]:
        def tested(member: Member) -> tuple[Array, Array]:
            counts = member.likelihood.counts(model.at(member.row), theta, member.cells)
            return pearson_statistic(counts, member.cells)

        return cells.summed(tested)

    return map_rows(one, rows, count, None)
