"""Choosing the number of knots from the trace of the fits at 0, 1, 2, ... knots."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.engine.blocks import PerCurve
from jaxmort.models.spline import Spline

TRACED = (
    *("objective", "deviance", "loglik", "n_params", "aic", "bic"),
    *("chi2", "chi2_df", "chi2_p", "dispersion"),
)
Trace = dict[str, Float[np.ndarray, "curves levels"]]


def stops(spline: Spline, p: np.ndarray) -> Bool[np.ndarray, "..."]:
    """Whether the sequential procedure ends at a fit with this p-value."""
    return (spline.knots == "auto" and spline.select == "test") & (p >= spline.level)


def chosen_count(spline: Spline, trace: Trace, n_obs: PerCurve) -> Int[np.ndarray, " curves"]:
    if isinstance(spline.knots, int):
        return np.full(len(n_obs), spline.knots)
    n_obs = np.maximum(n_obs, 1)[:, None]
    tried = np.isfinite(trace["objective"])
    misfit = -2 * trace["loglik"]
    if spline.select == "test":
        # The largest model tried gives the dispersion: the smaller ones' holds their lack of fit.
        known = np.isfinite(trace["dispersion"])
        largest = known.shape[1] - 1 - np.argmax(known[:, ::-1], axis=1)
        misfit /= np.fmax(np.take_along_axis(trace["dispersion"], largest[:, None], axis=1), 1)
    by_residuals = misfit_of_residuals(trace["objective"], n_obs)
    by_residuals[trace["n_params"] > np.maximum(n_obs / 2, spline.order)] = np.inf
    misfit = np.where(np.isnan(misfit), by_residuals, misfit)
    penalty = 2 if spline.select == "aic" else np.log(n_obs)
    lowest = np.argmin(np.where(tried, misfit + penalty * trace["n_params"], np.inf), axis=1)
    accepted = stops(spline, trace["chi2_p"])
    return np.where(accepted.any(axis=1), np.argmax(accepted, axis=1), lowest)


def misfit_of_residuals(objective: np.ndarray, n_obs: np.ndarray) -> np.ndarray:
    """Rates have no likelihood, so their residuals are taken as normal with an unknown variance."""
    return n_obs * np.log(np.maximum(np.abs(objective), 1e-18) / n_obs)


def how_chosen(spline: Spline, p: PerCurve, has_test: bool) -> np.ndarray:
    """The result column `selection`."""
    if spline.knots != "auto":
        return np.full(len(p), "given")
    if spline.select != "test" or not has_test:
        return np.full(len(p), "aic" if spline.select == "aic" else "bic")
    return np.where(stops(spline, p), "accepted", "none_accepted")
