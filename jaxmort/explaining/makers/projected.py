"""Forecasts and surfaces: a curve for each population and year."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.curves.from_rates import PerStep, StepRates
from jaxmort.curves.steps import Steps
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.all_causes import notes_on_parts
from jaxmort.data.causes import Causes
from jaxmort.errors import InputError
from jaxmort.explaining.hazards import Error, Hazards, sources_of
from jaxmort.explaining.makers.base import Ages, Chosen, Lot, Maker
from jaxmort.runtime.kernel import stack_rows, take_rows
from jaxmort.surfaces.forecasts.by_scale import errors_of_base
from jaxmort.surfaces.forecasts.closing import LAST_AGE, Whole, whole_tables
from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.limits import Linear
from jaxmort.surfaces.forecasts.lives import Lives
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.forecasts.surface import OPEN_AGE, Surface
from jaxmort.surfaces.forecasts.together import Population, draws_together

_ByYear = dict[int, Float[np.ndarray, "classes paths"]]

_TOGETHER = (
    "Sample paths of different populations or causes move together as far as their levels of "
    "mortality did in the past."
)


class _Sum(NamedTuple):
    """The central tables of one population, closed once for all its causes."""

    surfaces: list[Surface]
    whole: Whole
    shares: Float[np.ndarray, "years causes classes"]


@dataclass
class _Paths:
    draws: Draws
    held: _ByYear

    def over(self, surface: Surface, years: range) -> _ByYear:
        """The deviations of ln m. The next year's cohorts live through most of these years too."""
        held = {at: each for at, each in self.held.items() if at in years}
        for at in (each for each in years if each not in held):
            (paths,) = surface.log_rates(slice(at, at + 1), self.draws)
            held[at] = paths[:, 1:] - paths[:, :1]
        self.held = held
        return held


@dataclass(frozen=True)
class ProjectedMaker(Maker):
    outlook: Outlook
    data: Data
    cohort: bool
    summed: Causes | None = None
    _sums: dict[int, _Sum] = field(default_factory=dict)
    _paths: dict[tuple[int, ...], dict[int, _Paths]] = field(default_factory=dict)

    @cached_property
    def _members(self) -> Int[np.ndarray, "populations causes"]:
        if not self.summed:
            return np.array(self.outlook.made)[:, None]
        members = self.summed.members[:, self.summed.kept]
        for group, cause in np.argwhere(~np.isin(members, self.outlook.made)):
            raise InputError(
                f"{keying.label(self.summed.keys, group)} has no rates for {self.summed.name}="
                f"{self.summed.labels[self.summed.kept][cause]}. Merge it with another cause."
            )
        return members

    @cached_property
    def _rows(self) -> Int[np.ndarray, "2 curves"]:
        """Each curve's population, and the position of its year."""
        self.outlook.basis.check()
        years = [self.outlook.surface(each[0]).wanted for each in self._members]
        return np.array(
            [np.arange(len(years)).repeat(list(map(len, years))), np.concatenate(years)]
        )

    @cached_property
    def keys(self) -> keying.Keys:
        own = (
            self.summed.keys
            if self.summed
            else keying.take(self.outlook.basis.keys, self._members[:, 0])
        )
        years = [self.outlook.surface(each[0]).years for each in self._members]
        return {**keying.take(own, self._rows[0]), "year": np.concatenate(years)}

    @cached_property
    def notes(self) -> tuple[str, ...]:
        notes = (
            *self.outlook.notes(closed=True),
            *[_TOGETHER] * (self.outlook.settings.horizon > 0 and not self.outlook.basis.is_scaled),
        )
        if not self.summed:
            return notes
        of_data = Causes.of(self.data.keys, len(self.data), self.summed.name)
        return (*self.summed.notes(notes), *notes_on_parts(self.data, of_data))

    @property
    def without(self) -> tuple[str, ...]:
        return self.summed.without if self.summed else self.data.without

    @property
    def causes(self) -> np.ndarray | None:
        return self.summed.labels[self.summed.kept] if self.summed else None

    @cached_property
    def _populations(self) -> dict[int, Population]:
        basis = self.outlook.basis
        sources = sources_of(
            basis.keys, (np.append(fit.grid.deaths, fit.eta) for fit in basis.fitted)
        )
        return {
            at: Population.of(
                int(sources[at]), self.outlook.surface(at), self.outlook.settings.seed
            )
            for at in self._members.ravel().tolist()
        }

    @cached_property
    def sources(self) -> Int[np.ndarray, "curves causes"]:
        def source(at: int) -> int:
            if self._has_errors_of_bases:
                return errors_of_base(self.outlook.surface(at).projection)[0]
            return self._populations[at].source

        each = [list(map(source, row)) for row in self._members.tolist()]
        return np.array(each)[self._rows[0]]

    @cached_property
    def ages(self) -> list[Ages]:
        youngest = [self.outlook.surface(each[0]).grid.age[0] for each in self._members]
        distinct = [
            Ages(age, OPEN_AGE, tuple(np.arange(age, LAST_AGE + 2).tolist())) for age in youngest
        ]
        return [distinct[at] for at in self._rows[0].tolist()]

    @cached_property
    def is_exact(self) -> bool:
        return all(self.outlook.surface(at).is_exact for at in self.outlook.made)

    @property
    def draws(self) -> int | None:
        if self.is_exact or self.outlook.basis.is_scaled:
            return None
        return self.outlook.settings.paths // 2 * 2

    @property
    def _has_errors_of_bases(self) -> bool:
        return self.outlook.basis.is_scaled and not self.is_exact

    @property
    def adds_draws(self) -> bool:
        return self.draws is None or self.outlook.settings.adds_paths

    def company(self, curve: int) -> Sequence[Population]:
        if self.draws is None:
            return ()
        return [self._populations[at] for at in self._members[self._rows[0, curve]].tolist()]

    def hazards(self, curves: Chosen, steps: Steps) -> Hazards:
        populations, years = self._rows[:, curves]
        order, parts, errors = np.argsort(populations, kind="stable"), [], []
        for population in np.unique(populations).tolist():
            central, _, ages = self._central(population, years[populations == population], steps)
            parts.append(central)
            if self._has_errors_of_bases:
                errors.append(self._of_bases(population, central, ages))
        found = take_rows(stack_rows(parts), np.argsort(order))
        by_cause = zip(*errors, strict=True)
        return found._replace(
            errors=tuple(_stacked(each).of(np.argsort(order)) for each in by_cause)
        )

    def _of_bases(self, population: int, central: Hazards, ages: np.ndarray) -> list[Error]:
        """The errors of the tables that a scale carries on, for each cause."""
        surfaces, whole, _ = self._sum(population)
        found = []
        for cause, surface in enumerate(surfaces):
            source, root = errors_of_base(surface.projection)
            moves = central.by_cause[:, cause, :, None] * root[whole.source[ages]]
            found.append(Error(np.full(len(moves), source), cause, np.nan_to_num(moves)))
        return found

    def drawn(self, curve: int, steps: Steps, lot: Lot) -> Hazards:
        if self.draws is None:
            return super().drawn(curve, steps, lot)
        (population, year), company = self._rows[:, curve].tolist(), self.company(curve)
        central, years, ages = self._central(population, np.array([year]), steps)
        surfaces, whole, _ = self._sum(population)
        shifts = []
        for surface, own in zip(surfaces, company, strict=True):
            by_year = self._paths_of(lot)[own.source].over(surface, range(year, years.max() + 1))
            cells = zip(years[0].tolist(), whole.source[ages].tolist(), strict=True)
            deviations = np.array([by_year[at][column] for at, column in cells])
            shifts.append(deviations.T * whole.follows[years[0], ages])
        return central.shifted(np.stack(shifts, axis=1))

    def linear(self, curve: int, steps: Steps, lot: Lot, slopes: PerStep) -> list[Linear]:
        if self.draws is None:
            return []
        (population, year), paths = self._rows[:, curve].tolist(), self._paths_of(lot)
        central, _, ages = self._central(population, np.array([year]), steps)
        surfaces, whole, _ = self._sum(population)
        lives = Lives.of(whole, np.array([year]), np.floor(steps.start[0] + 1e-9), self.cohort)
        found = []
        for cause, own in enumerate(self.company(curve)):
            by_step = np.nan_to_num(slopes[0] * central.by_cause[0, cause])
            by_shift = np.bincount(ages - lives.age[0], by_step, len(lives.age))
            found.append(surfaces[cause].linear(lives, by_shift[None], paths[own.source].draws))
        return found

    def _paths_of(self, lot: Lot) -> dict[int, _Paths]:
        """By source. Curves come population by population, and only the last lot's are kept."""
        key = (lot.draws, *sorted({each.source for each in lot.company}))
        if (paths := self._paths.get(key)) is None:
            draws = draws_together(lot.company, lot.draws // 2)
            paths = {source: _Paths(each, {}) for source, each in draws.items()}
            self._paths.clear()
            self._paths[key] = paths
        return paths

    def _central(
        self, population: int, starts: Int[np.ndarray, " curves"], steps: Steps
    ) -> tuple[Hazards, Int[np.ndarray, "curves steps"], Int[np.ndarray, " steps"]]:
        """Also each step's year and age, as positions in the tables."""
        _, whole, shares = self._sum(population)
        lives = Lives.of(whole, starts, np.floor(steps.start[0] + 1e-9), self.cohort)
        q, lived, rate, owner = lives.tables.by_step(steps)
        rates = StepRates.of(steps, q, lived, rate)
        years, ages = lives.year[:, owner], lives.age[owner]
        own = shares[years, :, whole.source[ages]].swapaxes(1, 2)
        return Hazards(rates, own * rates.dying[:, None], own), years, ages

    def _sum(self, population: int) -> _Sum:
        if population not in self._sums:
            self._sums[population] = self._summed(self._members[population].tolist())
        return self._sums[population]

    def _summed(self, members: list[int]) -> _Sum:
        surfaces, basis = [self.outlook.surface(at) for at in members], self.outlook.basis
        first = surfaces[0]
        if len(surfaces) == 1:
            return _Sum(
                surfaces, first.tables, np.ones((len(first.tables.q), 1, len(first.grid.age)))
            )
        for other in surfaces:
            if not np.array_equal(other.grid.age, first.grid.age) or not np.array_equal(
                other.projection.years, first.projection.years
            ):
                raise InputError(
                    f"The causes of {keying.label(basis.keys, members[0])} were fitted to "
                    "different ages or years. Give them the same, with --ages and --years."
                )
        rates = np.exp([each.log_rates(slice(None), None)[..., 0] for each in surfaces])
        total, male = rates.sum(axis=0), keying.male_share(basis.keys, len(basis.fitted))
        _ = first.tables  # it refuses ages that are too young to close
        whole = whole_tables(first.grid, np.log(total), male[members[0]], basis.old_age)
        return _Sum(surfaces, whole, (rates / total).swapaxes(0, 1))


def _stacked(errors: Sequence[Error]) -> Error:
    """Those of one cause in several populations, which may have more or fewer variables."""
    most = max(each.shared.shape[2] for each in errors)
    shared = [np.pad(e.shared, ((0, 0), (0, 0), (0, most - e.shared.shape[2]))) for e in errors]
    return Error(
        np.concatenate([e.source for e in errors]), errors[0].cause, np.concatenate(shared)
    )
