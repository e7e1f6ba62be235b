"""The fitted years of a surface, with the errors of its parameters, in the form of a forecast."""

import numpy as np
from jaxtyping import Bool

from jaxmort.surfaces.fitted import Fitted, Series
from jaxmort.surfaces.forecasts.indexes import Index, Uncertain, by_age, sum_of_terms
from jaxmort.surfaces.forecasts.predictor import ByAge, Noise, Predictor, Times, interpolation


def fitted_years(fit: Fitted) -> Bool[np.ndarray, " years"]:
    """Those with a rate at each age that has one in any year."""
    modelled = np.isfinite(fit.eta).any(axis=1)
    return ~np.isnan(fit.eta[modelled]).any(axis=0)


def as_fitted(fit: Fitted) -> Predictor:
    years = fitted_years(fit)
    modelled = np.isfinite(fit.eta).any(axis=1)
    central = np.where(modelled, np.maximum(fit.eta[:, years].T, -50), np.nan)
    return Predictor(central, _errors(fit, years))


def _errors(fit: Fitted, years: Bool[np.ndarray, " years"]) -> tuple[Noise, ...]:
    time = fit.grid.time[years]
    if fit.tensor:
        by_ages, by_years, root = fit.tensor
        roots = root.reshape(by_ages.shape[1], by_years.shape[1], -1) * fit.widening
        return tuple(
            ByAge("parameters", by_ages @ roots[:, spline], by_years[years, spline, None])
            for spline in range(by_years.shape[1])
        )
    if fit.smooth and not fit.has("g"):
        return ()  # a P-spline from a file of format 2, which holds only its last year's errors
    noise = sum_of_terms(fit, len(time), lambda series: _index(fit, series, time)).noise
    if fit.smooth:
        since = time - fit.grid.time[fit.grid.seen][-1]
        noise += by_age(fit, fit.named("r"), since[:, None]).noise
    return noise


def _index(fit: Fitted, series: Series, time: Times) -> Index:
    values = Uncertain.of(fit, series)
    if series.over == "year":
        return values.mapped(interpolation(time, series.at)).by_year()
    cohort = np.searchsorted(series.at, fit.grid.cohorts(time).T)
    return values.by_cohort(np.minimum(cohort, len(series.at) - 1))
