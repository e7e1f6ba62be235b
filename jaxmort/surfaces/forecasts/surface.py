"""One projected surface: its rates, tables and measures, with limits from its sample paths."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.special import ndtri

from jaxmort.curves.from_table import DRAWS_AT_ONCE
from jaxmort.curves.measures import Measure
from jaxmort.errors import InputError
from jaxmort.inference.quantities import Link, tails
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.lifetable.differences import differentiate
from jaxmort.lifetable.observed import chosen_starts
from jaxmort.lifetable.schedule import Ages, Matrix, Schedule, survivors
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.basis import Method
from jaxmort.surfaces.forecasts.closing import Whole, too_young
from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.limits import (
    MORE_PATHS,
    Control,
    Limits,
    Linear,
    exact_limits,
    paths_to_start_with,
)
from jaxmort.surfaces.forecasts.lives import Lives
from jaxmort.surfaces.forecasts.predictor import Paths
from jaxmort.surfaces.forecasts.projection import LOG_RATES, Projection
from jaxmort.surfaces.forecasts.settings import Settings
from jaxmort.surfaces.grid import Grid

Columns = Mapping[str, ArrayLike]
"""They broadcast to (years, rows)."""

OPEN_AGE = 110
_NUMBERS_AT_ONCE = 6_000_000
_PAIRS_AT_ONCE = (DRAWS_AT_ONCE - 1) // 2


class Surface(NamedTuple):
    fit: Fitted
    method: Method
    projection: Projection
    settings: Settings
    only_years: tuple[int, ...] | None = None
    by_gradient: bool = False
    """Whether its doubt is only that of a base, whose intervals the delta method gives."""

    @property
    def grid(self) -> Grid:
        return self.fit.grid

    @property
    def wanted(self) -> Int[np.ndarray, " wanted"]:
        """The positions of the years that were selected."""
        shown = self.projection.years[: self.projection.shown]
        return np.flatnonzero(np.isin(shown, self.only_years or shown))

    @property
    def years(self) -> Int[np.ndarray, " wanted"]:
        return self.projection.years[self.wanted]

    @property
    def tables(self) -> Whole:
        if self.projection.tables is None:
            raise too_young(self.grid)
        return self.projection.tables

    @property
    def is_exact(self) -> bool:
        return not self.projection.predictor.noise

    def log_rates(self, years: slice, draws: Draws | None) -> Paths:
        return self.projection.log_rates(self.method, years, draws)

    def linear(self, lives: Lives, by_shift: Matrix, draws: Draws) -> Linear:
        """Of values of these lives, given their derivatives in each age's log hazard."""
        years, slopes = lives.slopes_in_rates(self.tables, by_shift, len(self.grid.age))
        return self.projection.linear(self.method, years, slopes, draws)

    def paths(self) -> Float[np.ndarray, "paths years ages"]:
        draws = self._draws()
        logs = [self.log_rates(slice(at, at + 1), draws)[0, :, 1:].T for at in self.wanted]
        return np.exp(np.stack(logs, axis=1))

    def rates(self, level: float) -> Columns:
        central = self.log_rates(slice(self.projection.shown), None)[self.wanted, :, 0]
        limits = np.full((2, *central.shape), np.nan)
        if self.method.is_linear and not self.settings.plain_limits and not self.is_exact:
            limits = np.clip(central + self._exact_margins(level), *LOG_RATES)
        elif not self.is_exact:
            draws = self._draws()
            limits = np.stack([self._limits_of_rates(at, level, draws) for at in self.wanted], 1)
        named = {"mx": central, "mx_lower": limits[0], "mx_upper": limits[1]}
        columns = {name: np.exp(each) for name, each in named.items()}
        return {"year": self.years[:, None], "age": self.grid.age, **columns}

    def improvements(self) -> Columns:
        """A file of a forecast may lack the year before its first, which then has none."""
        whole, before = self.tables, self.projection.q_before
        q = np.vstack([np.nan * whole.q[0] if before is None else before, whole.q])
        q = q[:, whole.age <= OPEN_AGE]
        q[:, -1] = 1  # as in the life tables, where that class is open
        with np.errstate(all="ignore"):
            falls = np.where(q[:-1] == 0, 0, 1 - q[1:] / q[:-1])[self.wanted]
        ages = whole.age[whole.age <= OPEN_AGE]
        return {"year": self.years[:, None], "age": ages, "improvement": falls}

    def period_tables(
        self, ages: tuple[float, float], classes: ClassChoice, radix: float
    ) -> Columns:
        lives = Lives.of(self.tables, self.wanted, self.grid.age[0], cohort=False)
        return {"year": self.years[:, None], **self._life_tables(lives, ages, classes, radix)}

    def cohort_table(
        self, born: int, ages: tuple[float, float], classes: ClassChoice, radix: float
    ) -> Columns:
        """It starts in the first year, or when the cohort reaches the youngest age."""
        youngest, first, last = int(self.grid.age[0]), self.years[0], self.years[-1]
        if not first - OPEN_AGE <= born <= last - youngest:
            raise InputError(
                f"The forecast holds the cohorts of {first - OPEN_AGE} to {last - youngest}, and "
                f"not that of {born}. Give one of those years of birth, or a longer horizon."
            )
        age = max(first - born, youngest)
        start = np.flatnonzero(self.projection.years == born + age)
        lives = Lives.of(self.tables, start, age, cohort=True)
        columns = self._life_tables(lives, ages, classes, radix)
        return {"cohort": born, "year": born + columns["age"].astype(int), **columns}

    def measured(
        self, question: Question, age: ArrayLike | None, level: float, cohort: bool
    ) -> Columns:
        ages = self._checked_ages(age)
        paths, adds_paths = self.settings.paths, self.settings.adds_paths
        paths = paths_to_start_with(paths, level) if adds_paths else paths
        first_try = self._with(paths, self.years)
        at_once = max(_NUMBERS_AT_ONCE // (len(self.years) * paths), 1)
        parts = [
            first_try._summaries(question, ages[first : first + at_once], level, cohort)
            for first in range(0, len(ages), at_once)
        ]
        found = np.concatenate(parts, axis=2)
        for share, more in (each for each in MORE_PATHS if adds_paths and each[1] > paths):
            rough = Limits(*found[2:]).are_rougher_than(share)
            for at in np.flatnonzero(rough.any(axis=0)):
                closer = self._with(more, self.years[rough[:, at]])
                again = closer._summaries(question, ages[at, None], level, cohort)
                found[:, rough[:, at], at] = again[..., 0]
        estimate, se, lower, upper, mc_error = found
        columns = {"year": self.years[:, None], "age": ages, **question.terms}
        columns |= {"estimate": estimate, "lower": lower, "upper": upper}
        return columns | {"basis": "cohort" if cohort else "period", "se": se, "mc_error": mc_error}

    def _with(self, paths: int, years: np.ndarray) -> "Surface":
        return self._replace(settings=self.settings._replace(paths=paths), only_years=tuple(years))

    def _draws(self) -> Draws:
        return Draws.of(self.settings.seed, self.settings.paths // 2)

    def _control_of_rates(self, at: int, draws: Draws) -> Control:
        each_its_own = np.eye(len(self.grid.age))[:, None]
        return Control(
            [self.projection.linear(self.method, slice(at, at + 1), each_its_own, draws)]
        )

    def _exact_margins(self, level: float) -> Float[np.ndarray, "2 years ages"]:
        """Where ln m is linear in the draws, no path is needed."""
        controls = [self._control_of_rates(at, self._draws()) for at in self.wanted]
        centres = np.vstack([each.centres() for each in controls])
        spreads = np.vstack([each.spreads() for each in controls])
        return exact_limits(centres, spreads, level).reshape(2, len(controls), -1)

    def _limits_of_rates(self, at: int, level: float, draws: Draws) -> Float[np.ndarray, "2 ages"]:
        control = None if self.settings.plain_limits else self._control_of_rates(at, draws)
        paths = self.log_rates(slice(at, at + 1), draws)[0, :, 1:]
        return np.array(Limits.of(paths, level, control, with_error=False)[:2])

    def _life_tables(
        self, lives: Lives, ages: tuple[float, float], classes: ClassChoice, radix: float
    ) -> Mapping[str, np.ndarray]:
        grid, single, (_, q, lived, _) = self.grid, self.tables.age[lives.age], lives.tables
        mu = differentiate(single, survivors(q), single)
        last_width = grid.width[np.isfinite(grid.width)][-1]
        own = np.union1d(grid.age, np.arange(grid.age[-1], OPEN_AGE + 1, last_width))
        offered = np.union1d(single[0], own[own > single[0]])
        offered = offered if classes is None else single[single <= OPEN_AGE]
        if not len(starts := chosen_starts(offered, classes, *ages)):
            raise InputError(f"The tables run from age {single[0]:g} to 110. Choose such ages.")
        return Schedule(lives.year[:, 0], single, q, lived, mu).regrouped(starts).part(radix)[1]

    def _checked_ages(self, age: ArrayLike | None) -> Ages:
        youngest = self.grid.age[0]
        ages = np.ravel(youngest if age is None else age)
        if not len(ages) or not np.isin(ages, np.arange(youngest, OPEN_AGE + 1)).all():
            raise InputError(
                f"The age is {age!r}. Give whole ages from {youngest:g} to {OPEN_AGE}."
            )
        return 1.0 * ages

    def _summaries(
        self, question: Question, ages: Ages, level: float, cohort: bool
    ) -> Float[np.ndarray, "5 years ages"]:
        """The estimate, its standard error, and its `Limits`."""
        lives = [Lives.of(self.tables, self.wanted, age, cohort) for age in ages]
        measures = [question.at_age(each.tables.edges[0], each.tables.steps) for each in lives]
        if self.by_gradient or self.is_exact:
            pairs = zip(lives, measures, strict=True)
            return np.stack([self._by_gradient(*each, question.link, level) for each in pairs], 2)
        draws, shown = self._draws(), question.link.shown
        found = np.full((5, len(self.years), len(ages)), np.nan)
        for at, values in enumerate(self._on_paths(lives, measures, draws)):
            found[0, :, at] = shown(values[:, 0])
            control = None
            if not self.settings.plain_limits:
                by_shift = lives[at].tables.slopes(measures[at]).by_shift
                control = Control([self.linear(lives[at], by_shift, draws)])
            found[1, :, at] = shown(values[:, 1:]).std(axis=1)
            found[2:, :, at] = Limits.of(values[:, 1:], level, control, shown=shown)
        return found

    def _by_gradient(
        self, lives: Lives, measure: Measure, link: Link, level: float
    ) -> Float[np.ndarray, "5 years"]:
        value, _, by_shift = lives.tables.slopes(measure)
        se = Control([self.linear(lives, by_shift, self._draws())]).spreads()[:, 0]
        se = np.where(self.is_exact, np.nan, se)
        margins = np.outer(ndtri(tails(level)), se)
        ends = value * np.exp(margins / np.where(value > 0, value, np.inf))
        lower, upper = np.sort(link.shown(ends), axis=0)
        return np.array([link.shown(value), link.slope(value) * se, lower, upper, 0 * se])

    def _on_paths(
        self, lives: list[Lives], measures: list[Measure], draws: Draws
    ) -> Float[np.ndarray, "ages years paths"]:
        """The central one comes first. Only the values are kept, and not the rates behind them."""
        samplers = [(own, own.tables.sampler(m)) for own, m in zip(lives, measures, strict=True)]
        years, parts = slice(self.wanted[0], max(each.year.max() for each in lives) + 1), []
        for some in draws.parts(_PAIRS_AT_ONCE):
            deviations = self.log_rates(years, some)
            deviations -= deviations[..., :1].copy()
            found = [
                sampler(own.shifts(self.tables, deviations, years)) for own, sampler in samplers
            ]
            parts.append(np.array(found))
        firsts, seconds = zip(*(np.split(part[..., 1:], 2, axis=2) for part in parts), strict=True)
        return np.concatenate([parts[0][..., :1], *firsts, *seconds], axis=2)
