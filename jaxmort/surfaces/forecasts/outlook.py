"""A forecast: sample paths from any projection, and the tables and measures that they give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.choices import JUMP_OFFS, check_choice, check_level
from jaxmort.data import keys as keying
from jaxmort.engine.frames import keyed_frame
from jaxmort.errors import InputError
from jaxmort.inference.payments import Payments
from jaxmort.lifetable.chiang import in_closed_classes
from jaxmort.lifetable.classes import check_radix
from jaxmort.lifetable.differences import differentiate
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import Schedule, survivors
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.closing import (
    LAST_AGE,
    LEAST_OLDEST,
    Whole,
    last_closed,
    whole_tables,
)
from jaxmort.surfaces.forecasts.draws import Draws, Paths, Times, interpolation
from jaxmort.surfaces.forecasts.improvement import by_improvement, rising
from jaxmort.surfaces.forecasts.indexes import by_indexes
from jaxmort.surfaces.forecasts.jump_off import correction
from jaxmort.surfaces.forecasts.survivors import Lives, paid_to_survivors
from jaxmort.surfaces.shocks import Level, shocks
from jaxmort.surfaces.state import SurfaceState
from jaxmort.surfaces.trend import Trend

Projection = Callable[[Times, Draws], Paths]
"""ln m at the ages of the grid, and NaN at any of which the model says nothing."""

_LONGEST, _MOST_PATHS, _OPEN_AGE = 150, 20_000, 110
_LOG_RATES = (-25.0, 1.0)
_CLOSED = (
    "From age {age} the rates follow Kannisto's law, from the last fitted rate to 0.75 at 110."
)
_FILLED = "The model gives no rate at age {age}, so the forecast takes it from the ages beside it."
_STRAY_PACE = 0.02
_STRAYS = (
    "The forecast's yearly improvement is over 2 points from that of the last 30 years, as when "
    "cohort and period terms do not cancel. Distrust it: use 'trend', or check it by a backtest."
)
_ENDS_IN_SHOCK = (
    "The data end in a shock, in {age}, which this model takes to last. Leave it out with "
    "--skip-years (skip_years=)"
)


class Basis(NamedTuple):
    """What a forecast starts from. A surface without a projection has no forecast."""

    keys: keying.Keys
    model: str
    formula: str
    fitted: tuple[Fitted, ...]
    projections: tuple[Projection | None, ...]
    notes: tuple[str, ...]
    jump_off: str = "fitted"
    device: str = "auto"

    @classmethod
    def of(cls, state: SurfaceState) -> "Basis":
        projections = tuple(
            partial(by_improvement if fit.smooth else by_indexes, fit) if fit.series else None
            for fit in state.fitted
        )
        if not any(projections):
            raise InputError(f"Nothing can be forecast. {state.fitted[0].message}")
        named = state.keys, state.model, state.formula
        return cls(*named, state.fitted, projections, state.notes, state.jump_off, state.device)


@dataclass(frozen=True)
class Outlook:
    basis: Basis
    horizon: int
    jump_off: str
    paths: int
    seed: int

    def __post_init__(self) -> None:
        check_choice("jump-off", self.jump_off, JUMP_OFFS)
        ranges = {"horizon": (1, _LONGEST), "paths": (20, _MOST_PATHS), "seed": (0, 2**63)}
        for name, (least, most) in ranges.items():
            if not isinstance(value := getattr(self, name), int) or not least <= value <= most:
                raise InputError(f"{name} is {value!r}. Give a whole number, {least} to {most:,}.")

    @property
    def made(self) -> list[int]:
        return [at for at, projection in enumerate(self.basis.projections) if projection]

    @property
    def closes(self) -> bool:
        """Whether every surface reaches ages from which a life table can be closed."""
        return all(last_closed(self.basis.fitted[at].grid) >= LEAST_OLDEST for at in self.made)

    def years(self, at: int, more: int = 0) -> np.ndarray:
        grid = self.basis.fitted[at].grid
        return int(grid.year[-1] + grid.span[-1]) + np.arange(self.horizon + more)

    def log_rates(self, at: int, more: int = 0, sampled: bool = True) -> Paths:
        fit, projection = self.basis.fitted[at], self.basis.projections[at]
        assert projection
        found = projection(1.0 * self.years(at, more), Draws(self.seed, sampled * self.paths // 2))
        found += correction(fit, self.jump_off)[:, None]
        if not (known := np.isfinite(found[0, :, 0])).all():
            x = fit.grid.middle
            found = interpolation(x, x[known]) @ found[:, known]
            found += 0.1 * np.maximum(x - x[known][-1], 0)[:, None]
        if fit.smooth:
            found += rising(found[..., 0], fit.grid)[..., None]
        # A law may have no valid hazard on a path, which then counts as an extreme one.
        return np.clip(np.nan_to_num(found, copy=False, nan=_LOG_RATES[0]), *_LOG_RATES, out=found)

    def notes(self, closed: bool = False) -> list[str]:
        closing = Remarks(self.basis.keys)
        for at in self.made if closed else ():
            closing.add(_CLOSED, np.array([at]), last_closed(self.basis.fitted[at].grid))
        return [*self.basis.notes, *self._doubts, *closing]

    @cached_property
    def _doubts(self) -> list[str]:
        remarks = Remarks(self.basis.keys)
        for at, fit in enumerate(self.basis.fitted):
            own, grid = np.array([at]), fit.grid
            if at not in self.made:
                remarks.add(f"There is no forecast. {fit.message}", own, 0)
                continue
            if fit.message:
                remarks.add(fit.message, own, 0)
            if shocks(grid)[1]:
                # The trend keeps a year that is a shock to one sex, and not to both together.
                otherwise = "." if self.basis.model == Trend.name else ", or use 'trend'."
                remarks.add(_ENDS_IN_SHOCK + otherwise, own, grid.year[grid.seen][-1])
            for age in grid.age[~np.isfinite(fit.eta).any(axis=1) & np.isfinite(grid.width)][:1]:
                remarks.add(_FILLED, own, age)
            if not fit.smooth and self._strays(at):
                remarks.add(_STRAYS, own, 0)
        return list(remarks)

    def _strays(self, at: int) -> bool:
        grid = self.basis.fitted[at].grid
        level, logs = Level.of(grid), self.log_rates(at, 1, sampled=False)[..., 0]
        since = min(np.searchsorted(level.time, level.time[-1] - 30), len(level.time) - 2)
        past = (level.value[-1] - level.value[since]) / (level.time[-1] - level.time[since])
        return bool(abs(level.share @ (logs[-1] - logs[0]) / self.horizon - past) > _STRAY_PACE)

    def rates(self, level: float) -> pd.DataFrame:
        def rows(at: int) -> Mapping[str, Any]:
            found = np.exp(_with_limits(self.log_rates(at), level))
            year, age = np.meshgrid(self.years(at), self.basis.fitted[at].grid.age, indexing="ij")
            columns = dict(zip(("mx", "mx_lower", "mx_upper"), found, strict=True))
            return {"year": year, "age": age, **columns}

        return self._frame(rows, False)

    def tables(self, radix: float) -> pd.DataFrame:
        check_radix(radix)

        def rows(at: int) -> Mapping[str, Any]:
            grid, years = self.basis.fitted[at].grid, self.years(at)
            whole = self._whole(at, self.log_rates(at, sampled=False))
            mu = differentiate(whole.age, survivors(whole.q), whole.age)
            beyond = np.arange(
                grid.age[-1], _OPEN_AGE + 1, grid.width[-1 - np.isinf(grid.width[-1])]
            )
            table = Schedule(years, whole.age, whole.q, whole.lived, mu)
            return {
                "year": years[:, None],
                **table.regrouped(np.union1d(grid.age, beyond)).part(radix)[1],
            }

        return self._frame(rows, True)

    def valued(
        self, paid: Payments, age: ArrayLike | None, level: float, cohort: bool
    ) -> pd.DataFrame:
        def rows(at: int) -> Mapping[str, Any]:
            ages = self._ages(at, age)
            logs = self.log_rates(at, int(LAST_AGE - ages.min()) * cohort)
            whole, found = self._whole(at, logs), []
            for first in np.searchsorted(whole.age, ages):
                found.append(_with_limits(self._values(paid, whole, logs, first, cohort), level))
            limits = dict(zip(("estimate", "lower", "upper"), np.stack(found, axis=2), strict=True))
            columns = {"year": self.years(at)[:, None], "age": ages, **paid.terms, **limits}
            return columns | {"basis": "cohort" if cohort else "period"}

        return self._frame(rows, True)

    def _values(
        self, paid: Payments, whole: Whole, logs: Paths, first: int, cohort: bool
    ) -> np.ndarray:
        ages = np.arange(first, len(whole.age))[None]
        years = np.arange(self.horizon)[:, None] + cohort * (ages - first)
        q, lived = whole.q[years, ages], whole.lived[years, ages]
        sure, lost = in_closed_classes(paid, np.arange(ages.size + 1.0), q, np.minimum(lived, 1))
        # Payments to those alive at each class's start, less what its deaths forgo.
        worth = np.diff(lost, axis=1, append=0) - np.append(sure[1:], 0)
        lives = Lives(years, whole.source[ages], q, whole.follows[years, ages], worth)
        with running_on(if_present(self.basis.device), large=False):
            return sure[0] - lost[:, :1] - paid_to_survivors(logs, lives)

    def _whole(self, at: int, logs: Paths) -> Whole:
        male = keying.male_share(self.basis.keys, len(self.basis.fitted))[at]
        return whole_tables(self.basis.fitted[at].grid, logs[..., 0], male)

    def _ages(self, at: int, age: ArrayLike | None) -> np.ndarray:
        youngest = self.basis.fitted[at].grid.age[0]
        ages = np.ravel(youngest if age is None else age)
        if not len(ages) or not np.isin(ages, np.arange(youngest, _OPEN_AGE + 1)).all():
            raise InputError(
                f"The age is {age!r}. Give whole ages from {youngest:g} to {_OPEN_AGE}."
            )
        return 1.0 * ages

    def _frame(self, rows: Callable[[int], Mapping[str, Any]], closed: bool) -> pd.DataFrame:
        parts = [
            pd.DataFrame(
                dict(zip(row, map(np.ravel, np.broadcast_arrays(*row.values())), strict=True))
            )
            for row in map(rows, self.made)
        ]
        whole = pd.concat(parts).assign(model=self.basis.model, jump_off=self.jump_off)
        owners = np.repeat(self.made, list(map(len, parts)))
        frame = keyed_frame(
            self.basis.keys, owners, {n: whole[n].to_numpy() for n in whole.columns}
        )
        frame.attrs["notes"] = self.notes(closed)
        return frame


def _with_limits(paths: np.ndarray, level: float) -> np.ndarray:
    """The central path, and the lower and upper limits."""
    check_level(level)
    ordered = np.sort(paths[..., 1:], axis=-1)
    last = ordered.shape[-1] - 1
    rank = max(round((1 - level) / 2 * (last + 2)) - 1, 0)
    return np.array([paths[..., 0], ordered[..., rank], ordered[..., last - rank]])
