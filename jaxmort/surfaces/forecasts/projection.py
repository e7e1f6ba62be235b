"""One surface's forecast as plain numbers. They are saved, so no later method can change them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.data import keys as keying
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
from jaxmort.surfaces.forecasts.plausibility import (
    doubt_on_pace,
    first_and_last_rates,
    why_not_credible,
)
from jaxmort.surfaces.forecasts.predictor import Future, Paths, Predictor, interpolation
from jaxmort.surfaces.shocks import shocks
from jaxmort.surfaces.trend import Trend

_LOG_RATES = (-25.0, 1.0)
_SLOPE_BEYOND = 0.1
"""Of ln m, a year of age, above the last age that has a rate."""
_PAIRS_TRIED = 200
_CLOSED = (
    "From age {{age}} the rates follow Kannisto's law, from the last fitted rate to {} at 110."
)
_FILLED = "The model gives no rate at age {age}, so it is taken from the ages beside it."
_ENDS_IN_SHOCK = (
    "The data end in a shock, in {age}, which this model takes to last. Leave it out with "
    "--skip-years (skip_years=)"
)
_LEFT_OUT = "A year in which an age has no fitted rate, such as {age}, is left out."
_NO_ERRORS = "The file holds no errors of past years, so there are no limits. Fit again for them."

Remark = tuple[str, float]
"""A note, and the age or year that it names."""


class Projection(NamedTuple):
    years: Int[np.ndarray, " years"]
    """Those that are shown, and then any that their cohorts live through."""
    shown: int
    predictor: Predictor
    modelled: Bool[np.ndarray, " ages"]
    filling: Float[np.ndarray, "ages modelled"]
    """It takes ln m from the ages that the model has to all."""
    offset: Future
    """It is then added, on every path."""
    tables: Whole | None = None
    """On the central path, if the ages reach far enough to close them."""
    remarks: tuple[Remark, ...] = ()
    closing: Remark = ("", 0)
    reliable: bool = True

    def log_rates(self, method: Method, years: slice, draws: Draws | None = None) -> Paths:
        found = method.log_rates(self.predictor.paths(years, draws))
        if not self.modelled.all():
            found = self.filling @ found[:, self.modelled]
        found += self.offset[years, :, None]
        # A law may have no valid hazard on a path, which then counts as an extreme one.
        found[np.isnan(found)] = _LOG_RATES[0]
        return np.clip(found, *_LOG_RATES, out=found)


def of_future(basis: Basis, at: int, horizon: int, jump_off: str) -> Projection | None:
    fit, method = basis.fitted[at], basis.methods[at]
    if method is None:
        return None
    grid = fit.grid
    years = int(grid.year[-1] + grid.span[-1]) + np.arange(horizon + _lifetime(fit))
    found, central = _filled(fit, method, years, horizon, method.predictor(1.0 * years))
    start = found.filling @ correction(fit, jump_off)[found.modelled]
    offset = found.offset + start + (rising(central + start, grid) if fit.smooth else 0)
    found = _closed(basis, at, method, found._replace(offset=offset))

    remarks = [(fit.message, 0.0)] if fit.message else []
    if shocks(grid)[1]:
        # The trend keeps a year that is a shock to one sex, and not to both together.
        otherwise = "." if basis.model == Trend.name else ", or use 'trend'."
        remarks.append((_ENDS_IN_SHOCK + otherwise, grid.year[grid.seen][-1]))
    remarks += found.remarks
    fault = _why_not_credible(basis, at, method, found)
    doubt = fault or doubt_on_pace(fit, found.log_rates(method, slice(horizon + 1))[..., 0])
    remarks += [(doubt, 0.0)] if doubt else []
    return found._replace(remarks=tuple(remarks), reliable=not doubt)


def of_past(basis: Basis, at: int) -> Projection | None:
    fit, method = basis.fitted[at], basis.methods[at]
    if method is None or not (kept := past.fitted_years(fit)).any():
        return None
    years, predictor = fit.grid.year[kept].astype(int), past.as_fitted(fit)
    found = _closed(basis, at, method, _filled(fit, method, years, len(years), predictor)[0])
    remarks = [(_LEFT_OUT, year) for year in fit.grid.year[~kept][:1]]
    remarks += [] if predictor.noise else [(_NO_ERRORS, 0.0)]
    return found._replace(remarks=(*found.remarks, *remarks))


def _lifetime(fit: Fitted) -> int:
    return max(int(LAST_AGE - fit.grid.age[0]), 1)


def _filled(
    fit: Fitted, method: Method, years: np.ndarray, shown: int, predictor: Predictor
) -> tuple[Projection, Future]:
    """With a rate at every age; and its central ln m, unclipped."""
    grid, central = fit.grid, method.log_rates(predictor.paths(slice(None), None))[..., 0]
    modelled, ages = np.isfinite(central[0]), grid.middle
    filling = interpolation(ages, ages[modelled])
    offset = np.tile(_SLOPE_BEYOND * np.maximum(ages - ages[modelled][-1], 0), (len(years), 1))
    missing = ~np.isfinite(fit.eta).any(axis=1) & np.isfinite(grid.width)
    remarks = tuple((_FILLED, age) for age in grid.age[missing][:1])
    found = Projection(years, shown, predictor, modelled, filling, offset, remarks=remarks)
    return found, central[:, modelled] @ filling.T + offset


def _closed(basis: Basis, at: int, method: Method, projection: Projection) -> Projection:
    grid, male = basis.fitted[at].grid, keying.male_share(basis.keys, len(basis.fitted))[at]
    end, central = last_closed(grid), projection.log_rates(method, slice(None))[..., 0]
    tables = whole_tables(grid, central, male, basis.old_age) if end >= LEAST_OLDEST else None
    note = _CLOSED.format(basis.old_age.hazard_at_110)
    return projection._replace(tables=tables, closing=(note, end))


def _why_not_credible(basis: Basis, at: int, method: Method, projection: Projection) -> str:
    if projection.tables is None:
        return ""
    fit, male = basis.fitted[at], keying.male_share(basis.keys, len(basis.fitted))[at]
    observed = first_and_last_rates(fit.grid, projection.log_rates(method, slice(1))[0, :, 0])
    past, horizon = whole_tables(fit.grid, observed, male, basis.old_age), projection.shown
    (paths,) = projection.log_rates(method, slice(horizon - 1, horizon), Draws.of(0, _PAIRS_TRIED))
    return why_not_credible(fit, past, projection.tables, horizon, paths - paths[:, :1])
