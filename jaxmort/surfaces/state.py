"""Fitting one model to every surface in the data, and the outcome as tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.engine.frames import keyed_frame
from jaxmort.engine.status import FIRST_OPTIMAL, MESSAGES, Status
from jaxmort.errors import InputError, NothingFittedError
from jaxmort.fitting.runner import Progress, Task, each_task
from jaxmort.old_age import RULE, Rule
from jaxmort.runtime.devices import running_on
from jaxmort.runtime.executables import in_full
from jaxmort.surfaces.fitted import Fitted, SurfaceModel
from jaxmort.surfaces.grid import Choice, Grid, chosen_data, grids_of, grouped
from jaxmort.surfaces.likelihood import cell_by_cell
from jaxmort.surfaces.shocks import calm, shocks_in, with_shocks

_TOO_FEW = "A surface needs at least {} years and 3 ages with data, and this has {} and {}."
_DERIVED = "The se is empty for {}: they are worked out from the fitted terms, and not fitted."


@dataclass(frozen=True)
class SurfaceState:
    data: Data
    model: str
    formula: str
    jump_off: str
    """The default of its forecasts."""
    fitted: tuple[Fitted, ...]
    notes: tuple[str, ...]
    device: str = "auto"
    """Where it was fitted, and where its forecasts are valued. It is not saved."""
    old_age: Rule = RULE

    @classmethod
    def of(
        cls,
        data: Data,
        model: SurfaceModel,
        choice: Choice,
        progress: Progress | None = None,
        device: str = "auto",
    ) -> "SurfaceState":
        at_all_ages, data = data, chosen_data(data, choice)
        keys, grids, notes = grids_of(data, choice)
        by_label = shocks_in(at_all_ages, choice)
        shocks = [by_label[keying.label(keys, at)] for at in range(len(grids))]
        if model.skips_shocks or choice.skip_shocks:
            grids = list(map(calm, grids, shocks))
        found = {at: fit for at, grid in enumerate(grids) if (fit := _screened(grid, model))}
        if len(found) == len(grids):
            raise NothingFittedError(f"Nothing can be fitted. {found[0].message}")

        def fit_group(members: np.ndarray) -> dict[int, Fitted]:
            usable = np.setdiff1d(members, [*found]).astype(int)
            if not len(usable):
                return {}
            fits = model.fit([grids[at] for at in usable], keying.take(keys, usable))
            return dict(zip(usable.tolist(), fits, strict=True))

        group = model.groups(keys, len(grids))
        groups = [np.flatnonzero(group == each) for each in np.unique(group)]
        tasks = [Task(members, partial(fit_group, members)) for members in groups]
        # Each search calls its kernel many times, so that is compiled in full. The host solves for
        # a step between the calls, so `auto` takes no card.
        with running_on(device, large=False), in_full():
            for _, fits in list(each_task(tasks, progress)):
                found |= fits
        fitted = tuple(with_shocks(found[at], shocks[at]) for at in range(len(grids)))
        all_notes = (*data.notes, *notes)
        return cls(data, model.name, model.formula, model.jump_off, fitted, all_notes, device)

    @property
    def keys(self) -> keying.Keys:
        return grouped(self.data)[1]

    def take(self, chosen: np.ndarray) -> "SurfaceState":
        members = grouped(self.data)[0]
        data = self.data.take(np.concatenate([members[at] for at in chosen]))
        return replace(self, data=data, fitted=tuple(self.fitted[at] for at in chosen))

    def frame(self) -> pd.DataFrame:
        rows = [
            {"model": self.model, "status": fit.status.name, **fit.measures()}
            | dict(zip(("age_min", "age_max"), _ends(fit.grid.age), strict=True))
            | dict(zip(("year_min", "year_max"), _ends(fit.grid.year[fit.grid.seen]), strict=True))
            | {"message": fit.message, "usable": fit.status > FIRST_OPTIMAL}
            | fit.pearson()
            | {"dispersion_from": "deviance" if fit.series else ""}
            for fit in self.fitted
        ]
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        frame = keyed_frame(self.keys, np.arange(len(rows)), columns)
        return frame.astype(dict.fromkeys(("year_min", "year_max"), "Int64"))

    def terms(self) -> pd.DataFrame:
        def rows(fit: Fitted) -> Iterator[Mapping[str, object]]:
            for each in fit.series:
                se = np.linalg.norm(each.root, axis=1)
                yield {
                    "term": each.name,
                    "over": each.over,
                    "at": each.at,
                    "estimate": each.value,
                    "se": se,
                    "parameter": each.name,
                }

        parts = [(at, row) for at, fit in enumerate(self.fitted) for row in rows(fit)]
        frame = self._stacked(parts)
        derived = ", ".join(frame["term"][frame["se"].isna()].unique())
        frame.attrs["notes"] = [_DERIVED.format(derived)] if derived else []
        return frame

    def cells(self) -> pd.DataFrame:
        def row(fit: Fitted) -> Mapping[str, object]:
            grid, (expected, deviance, _) = fit.grid, cell_by_cell(fit.grid, fit.link, fit.eta)
            year, age = np.meshgrid(grid.year.astype(int), grid.age)
            columns = {"year": year, "age": age, "observed": grid.observed, "fitted": fit.rates}
            columns |= {"deaths": grid.deaths, "expected": expected, "weight": grid.weight}
            columns["residual"] = np.sign(grid.deaths - expected) * np.sqrt(deviance)
            return {name: each.T[grid.exposure.T > 0] for name, each in columns.items()}

        return self._stacked([(at, row(fit)) for at, fit in enumerate(self.fitted) if fit.series])

    def _stacked(self, parts: list[tuple[int, Mapping[str, object]]]) -> pd.DataFrame:
        if not parts:
            raise InputError(f"No surface was fitted. {self.fitted[0].message}")
        frames = [pd.DataFrame(columns) for _, columns in parts]
        owners = np.repeat([at for at, _ in parts], list(map(len, frames)))
        whole = pd.concat(frames, ignore_index=True)
        return keyed_frame(self.keys, owners, {name: whole[name] for name in whole.columns})


def _ends(values: np.ndarray) -> tuple[float, float]:
    return (values[0], values[-1]) if len(values) else (np.nan, np.nan)


def _screened(grid: Grid, model: SurfaceModel) -> Fitted | None:
    years, ages = grid.seen.sum(), grid.weight.any(axis=1).sum()
    if years < model.least_years or ages < 3:
        message = f"{_TOO_FEW.format(model.least_years, years, ages)} Widen the years or the ages."
        return Fitted.failure(grid, "log", Status.too_few_cells, message)
    if not np.any(grid.weight * grid.deaths):
        return Fitted.failure(grid, "log", Status.no_deaths, MESSAGES[Status.no_deaths])
    return None
