"""Making a surface's projection: its model's path, and then what the user assumes."""

from typing import NamedTuple

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts import past
from jaxmort.surfaces.forecasts.basis import Basis, Method
from jaxmort.surfaces.forecasts.closing import (
    LAST_AGE,
    LEAST_OLDEST,
    Whole,
    last_closed,
    whole_tables,
)
from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.improvement import rising
from jaxmort.surfaces.forecasts.jump_off import correction
from jaxmort.surfaces.forecasts.lingering import USUAL_HALF_LIFE, Lingering, last_observed
from jaxmort.surfaces.forecasts.long_term import LongTermRate
from jaxmort.surfaces.forecasts.plausibility import (
    doubt_on_pace,
    first_and_last_rates,
    why_not_credible,
)
from jaxmort.surfaces.forecasts.predictor import Future, Predictor, interpolation
from jaxmort.surfaces.forecasts.projection import Projection, Remark
from jaxmort.surfaces.forecasts.settings import Settings
from jaxmort.surfaces.forecasts.sexes import note_on_crossing
from jaxmort.surfaces.grid import ByAge
from jaxmort.surfaces.shocks import with_both_sexes

_SLOPE_BEYOND = 0.1
"""Of ln m, a year of age, above the last age that has a rate."""
_PAIRS_TRIED = 200
_CLOSED = (
    "From age {{age}} the rates follow Kannisto's law, from the last fitted rate to {} at 110."
)
_FILLED = "The model gives no rate at age {age}, so it is taken from the ages beside it."
_TAKEN_TO_LAST = (
    "The data end in a shock, in {age}, which this model takes to last. Let it decay with "
    "--shock-half-life (shock_half_life=), or use 'trend'."
)
_DECAYS = "The excess of {} decays with a half-life of {:g} year(s)."
_LEFT_OUT = "A year in which an age has no fitted rate, such as {age}, is left out."
_NO_ERRORS = "The file holds no errors of past years, so there are no limits. Fit again for them."


def of_future(basis: Basis, settings: Settings) -> tuple[Projection | None, ...]:
    """For each surface."""
    made = {at: _Carried.of(basis, at) for at, method in enumerate(basis.methods) if method}
    found = {at: each.projected(settings) for at, each in made.items()}
    for men, women in _couples(basis, set(made)):
        if note := _crossing(made[men], found[men], made[women], found[women]):
            for at in (men, women):
                found[at] = found[at]._replace(remarks=(*found[at].remarks, (note, 0.0)))
    return tuple(map(found.get, range(len(basis.fitted))))


def of_past(basis: Basis, at: int) -> Projection | None:
    fit = basis.fitted[at]
    if basis.methods[at] is None or not (kept := past.fitted_years(fit)).any():
        return None
    years, predictor = fit.grid.year[kept].astype(int), past.as_fitted(fit)
    surface = _Carried.of(basis, at)
    found = surface.closed(surface.filled(years, len(years), predictor)[0])
    remarks = [(_LEFT_OUT, year) for year in fit.grid.year[~kept][:1]]
    remarks += [] if predictor.noise else [(_NO_ERRORS, 0.0)]
    return found._replace(remarks=(*found.remarks, *remarks))


def half_life_of(basis: Basis, at: int, settings: Settings) -> float | None:
    """That at which the excess of the surface's last year decays, if it does. A year that the user
    skipped has none unless the user gives one."""
    fit, given = basis.fitted[at], settings.shock_half_life
    last = last_observed(fit)
    if fit.grid.seen[last]:
        return None
    return USUAL_HALF_LIFE if given is None and fit.grid.year[last] in fit.shocks else given


class _Carried(NamedTuple):
    """A surface that can be carried on."""

    basis: Basis
    at: int
    fit: Fitted
    method: Method

    @classmethod
    def of(cls, basis: Basis, at: int) -> "_Carried":
        method = basis.methods[at]
        assert method
        return cls(basis, at, basis.fitted[at], method)

    def projected(self, settings: Settings) -> Projection:
        """The model is judged by its own path, as what the user assumes is no fault of it."""
        grid, horizon = self.fit.grid, settings.horizon
        lifetime = max(int(LAST_AGE - grid.age[0]), 1)
        years = int(grid.year[-1] + grid.span[-1]) + np.arange(horizon + lifetime)
        own, central = self.filled(years, horizon, self.method.predictor(1.0 * years))
        start = own.filling @ correction(self.fit, settings.jump_off)[own.modelled]
        offset = own.offset + start + (rising(central + start, grid) if self.fit.smooth else 0)
        own = self.closed(own._replace(offset=offset))
        doubt = self._why_not_credible(own) or doubt_on_pace(
            self.fit, self.central(own)[: horizon + 1]
        )
        remarks = [*self._on_the_fit(settings), *own.remarks, *[(doubt, 0.0)] * bool(doubt)]
        found = self._as_assumed(own, start, settings)
        return found._replace(remarks=tuple(remarks), reliable=not doubt)

    def filled(
        self, years: np.ndarray, shown: int, predictor: Predictor
    ) -> tuple[Projection, Future]:
        """With a rate at every age; and its central ln m, unclipped."""
        grid = self.fit.grid
        central = self.method.log_rates(predictor.paths(slice(None), None))[..., 0]
        modelled, ages = np.isfinite(central[0]), grid.middle
        filling = interpolation(ages, ages[modelled])
        offset = np.tile(_SLOPE_BEYOND * np.maximum(ages - ages[modelled][-1], 0), (len(years), 1))
        missing = ~np.isfinite(self.fit.eta).any(axis=1) & np.isfinite(grid.width)
        remarks = tuple((_FILLED, age) for age in grid.age[missing][:1])
        found = Projection(years, shown, predictor, modelled, filling, offset, remarks=remarks)
        return found, central[:, modelled] @ filling.T + offset

    def central(self, projection: Projection) -> Future:
        return projection.log_rates(self.method, slice(None))[..., 0]

    def closed(self, projection: Projection) -> Projection:
        end, note = last_closed(self.fit.grid), _CLOSED.format(self.basis.old_age.hazard_at_110)
        tables = self._tables(self.central(projection)) if end >= LEAST_OLDEST else None
        return projection._replace(tables=tables, closing=(note, end))

    def _tables(self, log_rates: Future) -> Whole:
        male = keying.male_share(self.basis.keys, len(self.basis.fitted))[self.at]
        return whole_tables(self.fit.grid, log_rates, male, self.basis.old_age)

    def _in_year(self, year: float, start: ByAge) -> ByAge:
        """ln m on the model's path, in a year that is not forecast."""
        time = np.array([year], float)
        found, _ = self.filled(time, 1, self.method.predictor(time))
        return self.central(found._replace(offset=found.offset + start))[0]

    def _as_assumed(self, own: Projection, start: ByAge, settings: Settings) -> Projection:
        grid, rate, years = self.fit.grid, settings.long_term_rate, own.years
        half_life, lingering = half_life_of(self.basis, self.at, settings), None
        # The first row is of the year before the forecast.
        path = assumed = np.vstack([self._in_year(years[0] - 1, start), self.central(own)])
        if rate:
            q = rate.followed(2 / (1 + 2 * np.exp(-path)), grid.middle)
            assumed = np.log(q / (1 - q / 2))
        if half_life is not None:
            trend = self._in_year(grid.time[last_observed(self.fit)], start)
            excess, left, more = Lingering.of(
                self.fit, trend, np.append(years[0] - 1, years), half_life
            )
            assumed = assumed + np.outer(left, excess)
            lingering = Lingering(excess, left[1:], more[1:])
        found = own._replace(offset=own.offset + (assumed - path)[1:], lingering=lingering)
        if own.tables is None:
            return found
        if assumed is path:
            return found._replace(q_before=self._tables(path[:1]).q[0])
        whole = self._tables(np.vstack([assumed[0], self.central(found)]))
        whole = _followed_above(whole, last_closed(grid), rate) if rate else whole
        tables = whole._replace(q=whole.q[1:], lived=whole.lived[1:], follows=whole.follows[1:])
        return found._replace(tables=tables, q_before=whole.q[0])

    def _on_the_fit(self, settings: Settings) -> list[Remark]:
        """All that is said of a shock is one note."""
        fit, last = self.fit, last_observed(self.fit)
        year, half_life = int(fit.grid.year[last]), half_life_of(self.basis, self.at, settings)
        said = [fit.message, "" if half_life is None else _DECAYS.format(year, half_life)]
        if year in fit.shocks and fit.grid.seen[last]:
            if settings.shock_half_life is not None:
                raise InputError(
                    f"The shock of {year} is part of this fit, so it cannot decay. Give "
                    "--shock-half-life (shock_half_life=) with the data, or fit again with "
                    "--skip-years (skip_years=)."
                )
            said.append(_TAKEN_TO_LAST)
        text = " ".join(filter(None, said))
        return [(text, year)] if text else []

    def _why_not_credible(self, projection: Projection) -> str:
        if projection.tables is None:
            return ""
        first_year = projection.log_rates(self.method, slice(1))[0, :, 0]
        past = self._tables(first_and_last_rates(self.fit.grid, first_year))
        horizon, draws = projection.shown, Draws.of(0, _PAIRS_TRIED)
        (paths,) = projection.log_rates(self.method, slice(horizon - 1, horizon), draws)
        return why_not_credible(self.fit, past, projection.tables, horizon, paths - paths[:, :1])


def _followed_above(whole: Whole, end: float, rate: LongTermRate) -> Whole:
    """The assumption holds above the fitted ages too, where the rule for old age has its own."""
    older, q = (whole.age >= end) & (whole.age < LAST_AGE), whole.q.copy()
    q[:, older] = rate.followed(q[:, older], whole.age[older])
    return whole._replace(
        q=q, lived=np.where(older, 1 - (1 - whole.lived) * q / whole.q, whole.lived)
    )


def _couples(basis: Basis, made: set[int]) -> list[tuple[int, int]]:
    """The surfaces of men and of women that have the same other keys."""
    count = len(basis.fitted)
    group, male = with_both_sexes(basis.keys, count), keying.male_share(basis.keys, count)
    women = {group[at]: at for at in made if male[at] == 0}
    return [(at, women[group[at]]) for at in sorted(made) if male[at] == 1 and group[at] in women]


def _crossing(men: _Carried, his: Projection, women: _Carried, hers: Projection) -> str:
    years, *rows = np.intersect1d(his.years[: his.shown], hers.years, return_indices=True)
    ages, *columns = np.intersect1d(men.fit.grid.age, women.fit.grid.age, return_indices=True)
    of_men = men.central(his)[np.ix_(rows[0], columns[0])]
    of_women = women.central(hers)[np.ix_(rows[1], columns[1])]
    return note_on_crossing(years, ages, of_men, of_women) if len(years) else ""
