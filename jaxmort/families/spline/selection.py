"""Choosing the number of knots from the trace of the fits at 0, 1, 2, ... knots."""

from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxmort.data import keys as keying
from jaxmort.engine.blocks import PerCurve
from jaxmort.engine.frames import keyed_frame
from jaxmort.errors import InputError
from jaxmort.models.spline import Rule, Spline

OWN_RULE = "rule"
TRACED = (
    *("objective", "deviance", "loglik", "n_params", "aic", "bic"),
    *("chi2", "chi2_df", "chi2_p", "dispersion"),
)
Trace = dict[str, Float[np.ndarray, "curves levels"]]


def stops(spline: Spline, p: np.ndarray) -> Bool[np.ndarray, "..."]:
    """Whether the sequential procedure ends at a fit with this p-value."""
    return (spline.knots == "auto" and spline.select == "test") & (p >= spline.level)


def trace_table(
    keys: keying.Keys, trace: Trace, chosen: Int[np.ndarray, " curves"]
) -> pd.DataFrame:
    """A row for each curve and number of knots that was tried."""
    curves, counts = np.nonzero(np.isfinite(trace["objective"]))
    columns = {name: array[curves, counts] for name, array in trace.items()}
    leading = {"n_knots": counts, "knots": spaced(columns.pop("knots"))}
    return keyed_frame(keys, curves, {**leading, **columns, "chosen": counts == chosen[curves]})


def spaced(knots: Float[np.ndarray, "curves knots"]) -> list[str]:
    return [" ".join(repr(knot) for knot in row if knot == knot) for row in knots.tolist()]


def counts_by_rule(rule: Rule, keys: keying.Keys, trace: Trace) -> Int[np.ndarray, " curves"]:
    """What a researcher's rule chooses for each curve that has a fit."""
    tried = np.isfinite(trace["objective"])
    counts = np.zeros(len(tried), int)
    for curve in np.flatnonzero(tried.any(axis=1)).tolist():
        own, offered = np.array([curve]), np.flatnonzero(tried[curve]).tolist()
        own_trace = {name: array[own] for name, array in trace.items()}
        answer = rule(trace_table(keying.take(keys, own), own_trace, chosen=np.array([-1])))
        if not isinstance(answer, Real) or isinstance(answer, bool) or answer not in offered:
            raise InputError(
                f"For {keying.label(keys, curve) or 'the curve'}, the rule in select gave "
                f"{answer!r}. Return one number from the trace's column n_knots: {offered}."
            )
        counts[curve] = answer
    return counts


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
    if callable(spline.select):
        return np.full(len(p), OWN_RULE)
    if spline.select != "test" or not has_test:
        return np.full(len(p), "aic" if spline.select == "aic" else "bic")
    return np.where(stops(spline, p), "accepted", "none_accepted")
