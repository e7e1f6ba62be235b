"""The rates, tables and measures of projected years, with limits from their sample paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxmort.choices import JUMP_OFFS, check_choice, check_level
from jaxmort.curves.from_table import DRAWS_AT_ONCE, Sampler, Tables
from jaxmort.data import keys as keying
from jaxmort.engine.frames import keyed_frame
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.inference.quantities import Summary
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice, check_radix, checked_range
from jaxmort.lifetable.differences import differentiate
from jaxmort.lifetable.observed import chosen_starts
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import Ages, Schedule, survivors
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.runtime.executables import in_full
from jaxmort.surfaces.blas import blas_on_one_thread
from jaxmort.surfaces.forecasts.basis import Basis, Method
from jaxmort.surfaces.forecasts.closing import LAST_AGE, Whole, too_young
from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.predictor import Paths
from jaxmort.surfaces.forecasts.projection import Projection, of_future, of_past
from jaxmort.surfaces.grid import Grid

Columns = Mapping[str, ArrayLike]

_RANGES = {"horizon": (1, 150), "paths": (20, 20_000), "seed": (0, 2**63), "window": (1, 1000)}
OPEN_AGE = 110
_NUMBERS_AT_ONCE = 6_000_000
_PAIRS_AT_ONCE = (DRAWS_AT_ONCE - 1) // 2


class Settings(NamedTuple):
    horizon: int
    jump_off: str
    paths: int
    seed: int

    def check(self) -> None:
        check_choice("jump-off", self.jump_off, JUMP_OFFS)
        check_ranges(horizon=self.horizon, paths=self.paths, seed=self.seed)


def check_ranges(**given: object) -> None:
    for name, value in given.items():
        least, most = _RANGES[name]
        if not isinstance(value, int | np.integer) or not least <= value <= most:
            raise InputError(f"{name} is {value!r}. Give a whole number, {least} to {most:,}.")


class Surface(NamedTuple):
    grid: Grid
    method: Method
    projection: Projection
    only_years: tuple[int, ...] | None = None

    @property
    def wanted(self) -> Int[np.ndarray, " wanted"]:
        """The positions of the years that were selected."""
        return np.flatnonzero(np.isin(self.years, self.only_years or self.years))

    @property
    def years(self) -> Int[np.ndarray, " shown"]:
        return self.projection.years[: self.projection.shown]

    @property
    def tables(self) -> Whole:
        if self.projection.tables is None:
            raise too_young(self.grid)
        return self.projection.tables

    def log_rates(self, years: slice, draws: Draws | None) -> Paths:
        return self.projection.log_rates(self.method, years, draws)


class Lives(NamedTuple):
    """Those of one age, one for each of some years, through the ages that they may reach."""

    year: Int[np.ndarray, "starts ages"]
    age: Int[np.ndarray, " ages"]
    """Both are positions in the whole tables."""
    tables: Tables

    @classmethod
    def of(
        cls, whole: Whole, starts: Int[np.ndarray, " starts"], age: float, cohort: bool
    ) -> "Lives":
        (ages,) = np.nonzero(whole.age >= age)
        years = starts[:, None] + cohort * (ages - ages[0])
        edges, lived = np.append(whole.age[ages], LAST_AGE + 1), whole.lived[years, ages]
        return cls(
            years, ages, Tables(edges, whole.q[years, ages], lived, np.full(len(starts), np.inf))
        )

    def sampler(self, question: Question) -> Sampler:
        return self.tables.sampler(question.at_age(self.tables.edges[0], self.tables.steps))

    def shifts(self, whole: Whole, deviations: Paths) -> Float[np.ndarray, "starts ages paths"]:
        return (
            deviations[self.year, whole.source[self.age]] * whole.follows[self.year, self.age, None]
        )


@dataclass(frozen=True)
class Outlook:
    basis: Basis
    settings: Settings
    projections: tuple[Projection | None, ...]
    only_years: tuple[int, ...] | None = None
    """Those that were selected, if not all."""

    @classmethod
    def of_future(cls, basis: Basis, settings: Settings) -> "Outlook":
        settings.check()
        basis.check()
        surfaces, (horizon, jump_off, *_) = range(len(basis.fitted)), settings
        with blas_on_one_thread():
            projections = tuple(of_future(basis, at, horizon, jump_off) for at in surfaces)
        return cls(basis, settings, projections)

    @classmethod
    def of_past(cls, basis: Basis) -> "Outlook":
        """The fitted years, with limits from the errors of the parameters."""
        projections = tuple(of_past(basis, at) for at in range(len(basis.fitted)))
        return cls(basis, Settings(0, "fitted", 1000, 0), projections)

    def with_settings(self, settings: Settings) -> "Outlook":
        """It is projected again only for another horizon or jump-off."""
        if settings[:2] != self.settings[:2]:
            return self.of_future(self.basis, settings)
        settings.check()
        return replace(self, settings=settings)

    def take(self, chosen: np.ndarray) -> "Outlook":
        projections = tuple(self.projections[at] for at in chosen)
        return Outlook(self.basis.take(chosen), self.settings, projections, self.only_years)

    def surface(self, at: int) -> Surface:
        """One of those that were `made`."""
        method, projection = self.basis.methods[at], self.projections[at]
        assert method and projection
        return Surface(self.basis.fitted[at].grid, method, projection, self.only_years)

    def in_years(self, wanted: object) -> "Outlook":
        surfaces = [self.surface(at) for at in self.made]
        years = np.unique([year for each in surfaces for year in each.years[each.wanted]])
        chosen = years[keying.matching({"year": years}, len(years), {"year": wanted})]
        return replace(self, only_years=tuple(chosen.tolist()))

    @property
    def made(self) -> list[int]:
        return [at for at, projection in enumerate(self.projections) if projection]

    @property
    def closes(self) -> bool:
        """Whether every surface reaches ages from which a life table can be closed."""
        return all(each.tables for each in self.projections if each)

    def notes(self, closed: bool = False) -> list[str]:
        remarks, closing = Remarks(self.basis.keys), Remarks(self.basis.keys)
        for at, projection in enumerate(self.projections):
            own = np.array([at])
            if projection is None:
                remarks.add(f"There is no forecast. {self.basis.fitted[at].message}", own, 0)
                continue
            for text, age in projection.remarks:
                remarks.add(text, own, age)
            if closed:
                closing.add(projection.closing[0], own, projection.closing[1])
        return [*self.basis.notes, *remarks, *closing]

    def statuses(self) -> list[Status]:
        return [
            fit.status if not each or each.reliable else min(fit.status, Status.unreliable)
            for fit, each in zip(self.basis.fitted, self.projections, strict=True)
        ]

    def messages(self) -> list[str]:
        """For each surface, its own notes."""
        return [
            " ".join(text.replace("{age}", f"{age:g}") for text, age in projection.remarks)
            if projection
            else fit.message
            for fit, projection in zip(self.basis.fitted, self.projections, strict=True)
        ]

    def rates(self, level: float) -> pd.DataFrame:
        check_level(level)

        def rows(surface: Surface) -> Columns:
            ages, count, draws = surface.grid.age, len(surface.years), self._draws()
            at_once = max(_NUMBERS_AT_ONCE // (len(ages) * self.settings.paths), 1)
            parts = [
                slice(first, min(first + at_once, count)) for first in range(0, count, at_once)
            ]
            found = [_with_limits(surface.log_rates(years, draws), level) for years in parts]
            central, lower, upper = np.exp(np.concatenate(found, axis=1))
            limits = {"mx": central, "mx_lower": lower, "mx_upper": upper}
            return {"year": surface.years[:, None], "age": ages, **limits}

        return self._frame(rows, closed=False)

    def tables(
        self, ages: tuple[float, float] | None, classes: ClassChoice, radix: float
    ) -> pd.DataFrame:
        check_radix(radix)
        youngest, oldest = checked_range(ages)

        def rows(surface: Surface) -> Columns:
            grid, years, whole = surface.grid, surface.years, surface.tables
            q, lived = whole.q[: len(years)], whole.lived[: len(years)]
            mu = differentiate(whole.age, survivors(q), whole.age)
            last_width = grid.width[np.isfinite(grid.width)][-1]
            starts = np.union1d(grid.age, np.arange(grid.age[-1], OPEN_AGE + 1, last_width))
            offered = starts if classes is None else whole.age[whole.age <= OPEN_AGE]
            if not len(starts := chosen_starts(offered, classes, youngest, oldest)):
                raise InputError(
                    f"The tables run from age {grid.age[0]:g} to 110. Choose such ages."
                )
            _, columns = Schedule(years, whole.age, q, lived, mu).regrouped(starts).part(radix)
            return {"year": years[:, None], **columns}

        return self._frame(rows, closed=True)

    def measured(
        self, question: Question, age: ArrayLike | None, level: float, cohort: bool
    ) -> pd.DataFrame:
        check_level(level)

        def rows(surface: Surface) -> Columns:
            ages = _checked_ages(surface.grid, age)
            at_once = max(_NUMBERS_AT_ONCE // (len(surface.years) * self.settings.paths), 1)
            parts = [
                self._summary(surface, question, ages[first : first + at_once], level, cohort)
                for first in range(0, len(ages), at_once)
            ]
            estimate, se, lower, upper = np.concatenate(parts, axis=2)
            columns = {"year": surface.years[:, None], "age": ages, **question.terms}
            columns |= {"estimate": estimate, "lower": lower, "upper": upper}
            return columns | {"basis": "cohort" if cohort else "period", "se": se}

        with running_on(if_present(self.basis.device), large=False), in_full():
            frame = self._frame(rows, closed=True)
        if question.if_empty and len(empty := frame["age"][frame["estimate"].isna()]):
            frame.attrs["notes"].append(question.if_empty.format(age=f"{empty.min():g}"))
        return frame

    def _summary(
        self, surface: Surface, question: Question, ages: Ages, level: float, cohort: bool
    ) -> Summary:
        """By year and age. Only the values of the paths are kept, and not their rates."""
        whole, starts = surface.tables, np.arange(len(surface.years))
        lives = [Lives.of(whole, starts, age, cohort) for age in ages]
        samplers = [(each, each.sampler(question)) for each in lives]
        years, parts = slice(max(each.year.max() for each in lives) + 1), []
        for draws in self._draws().parts(_PAIRS_AT_ONCE):
            deviations = surface.log_rates(years, draws)
            deviations -= deviations[..., :1].copy()
            found = [sampler(each.shifts(whole, deviations)) for each, sampler in samplers]
            parts.append(np.stack(found, axis=1))
        sampled = [part[..., 1:] for part in parts]
        values = question.link.shown(np.concatenate([parts[0][..., :1], *sampled], axis=2))
        estimate, lower, upper = _with_limits(values, level)
        if not surface.projection.predictor.noise:
            return Summary(estimate, *np.full((3, *estimate.shape), np.nan))
        return Summary(estimate, values[..., 1:].std(axis=2), lower, upper)

    def _draws(self) -> Draws:
        return Draws.of(self.settings.seed, self.settings.paths // 2)

    def _frame(self, rows: Callable[[Surface], Columns], closed: bool) -> pd.DataFrame:
        if not self.made:
            raise InputError(f"No surface here has rates. {self.basis.fitted[0].message}")
        parts = []
        for surface in map(self.surface, self.made):
            with blas_on_one_thread():
                columns = rows(surface)
            flat = (each[surface.wanted].ravel() for each in np.broadcast_arrays(*columns.values()))
            parts.append(pd.DataFrame(dict(zip(columns, flat, strict=True))))
        whole = pd.concat(parts).assign(model=self.basis.model, jump_off=self.settings.jump_off)
        owners = np.repeat(self.made, list(map(len, parts)))
        frame = keyed_frame(
            self.basis.keys, owners, {str(n): each.to_numpy() for n, each in whole.items()}
        )
        frame.attrs["notes"] = self.notes(closed)
        return frame


def _checked_ages(grid: Grid, age: ArrayLike | None) -> Ages:
    youngest = grid.age[0]
    ages = np.ravel(youngest if age is None else age)
    if not len(ages) or not np.isin(ages, np.arange(youngest, OPEN_AGE + 1)).all():
        raise InputError(f"The age is {age!r}. Give whole ages from {youngest:g} to {OPEN_AGE}.")
    return 1.0 * ages


def _with_limits(paths: Float[np.ndarray, "*values paths"], level: float) -> np.ndarray:
    """The central path, and the lower and upper limits."""
    ordered = np.sort(paths[..., 1:], axis=-1)
    last = ordered.shape[-1] - 1
    rank = max(round((1 - level) / 2 * (last + 2)) - 1, 0)
    return np.array([paths[..., 0], ordered[..., rank], ordered[..., last - rank]])
