"""Confidence intervals by the delta method, the profile likelihood or the bootstrap."""

import numpy as np
import pandas as pd

from jaxmort.analysis.frames import by_curve
from jaxmort.analysis.functionals import OfCurve, Wanted, wanted_of
from jaxmort.analysis.profile import profiled_ends
from jaxmort.analysis.uncertainty import (
    form_of,
    inflation,
    notes_on_form,
    notes_on_intervals,
    spread_of,
)
from jaxmort.choices import INTERVALS, check_choice
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import scheme_of
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.fitting.resampling import refitted
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.inference.doubt import Doubt
from jaxmort.inference.quantities import Summary, tails
from jaxmort.runtime.kernel import stack_rows

_LEAST_SHARE_REFITTED = 0.9


@on_its_device
def intervals(
    fits: FitState,
    function: OfCurve | None = None,
    *,
    method: str = "delta",
    level: float,
    uncertainty: str,
    samples: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    estimates, estimator = fits.estimates, fits.estimator
    wanted = wanted_of(fits, function)
    notes = notes_on_form(fits, uncertainty)
    uncertainty = form_of(fits, uncertainty, method == "delta" and not wanted.reads_parameters)
    _check(fits.job, method, uncertainty, samples)
    spread = spread_of(fits, level, uncertainty, bool(function))
    dispersion = inflation(fits) if uncertainty == "scaled" else np.ones(len(fits))
    if method == "bootstrap":  # the covariance serves only to tell what is identified
        spread = spread._replace(
            doubt=Doubt(np.nan_to_num(spread.doubt.covariance), estimates.inverse)
        )
    if function:
        found = estimator.summarise(wanted.quantity, estimates, spread, level)
    elif exact := estimator.parameter_ends(estimates, level):
        found = Summary(estimates.values, estimates.errors, *exact)
    else:
        held = (
            estimates.at_bound | (estimates.lower == estimates.upper) | np.isnan(estimates.values)
        )
        held |= estimates.unidentified
        _, *rest = estimator.summarise(wanted.quantity, estimates, spread, level)
        rest = [np.where(held[:, wanted.chosen], np.nan, each) for each in rest]
        found = Summary(estimates.values[:, wanted.chosen], *rest)
    if method == "bootstrap":
        found = _bootstrap(fits, wanted, found, level, dispersion, samples, seed)
    if method == "profile":
        found = profiled_ends(fits, wanted, found, spread.z, np.sqrt(dispersion))
    how = {"level": level, "interval": "credible" if estimator.credible else method}
    columns = {"name": wanted.names, **found._asdict(), **how}
    columns |= {"uncertainty": uncertainty, "parameter": wanted.names}
    notes += notes_on_intervals(fits, found)
    if not function and (count := np.isnan(found.estimate[estimates.fitted]).any(axis=1).sum()):
        notes.append(f"For {count:,} curve(s) a row is empty: only others have that parameter.")
    return by_curve(fits, columns, notes)


def _check(job: Job, method: str, uncertainty: str, samples: int) -> None:
    check_choice("interval", method, INTERVALS)
    if method != "delta" and uncertainty not in ("scaled", "plain", "posterior"):
        raise InputError(f"A {method} interval takes the uncertainty 'scaled' or 'plain'.")
    if method not in (offered := estimator_of(job).intervals):
        raise InputError(
            f"The method '{job.method_name}' has no {method} interval. Use '{offered[-1]}'."
        )
    if method == "profile" and not job.objective.is_likelihood:
        raise InputError(
            f"The method '{job.method_name}' has no likelihood to profile. Use 'delta' intervals."
        )
    if method == "profile":
        job.refuse_robust("profile", "Use 'delta' or 'bootstrap'.")
    if method == "bootstrap" and not job.data.traits.counted:
        raise InputError("Rates have no sample size to simulate from. Use 'delta' intervals.")
    if not isinstance(samples, int | np.integer) or not 20 <= samples <= 1_000_000:
        raise InputError(f"samples is {samples!r}. Give a whole number from 20 to 1,000,000.")


def _bootstrap(
    fits: FitState,
    wanted: Wanted,
    delta: Summary,
    level: float,
    dispersion: np.ndarray,
    samples: int,
    seed: int,
) -> Summary:
    """Standard deviations and percentiles, of what has a standard error at all."""
    se, lower, upper = np.full((3, *delta.se.shape), np.nan)
    for curve in np.flatnonzero(np.isfinite(delta.se).any(axis=1)).tolist():
        one, random = fits[curve], np.random.default_rng(seed)
        resampled = scheme_of(one.job).resampled(one.estimates, samples, random, dispersion[curve])
        refits = stack_rows([refitted(*each, one.estimates, random) for each in resampled])
        drawn = refits.values_of(wanted.quantity)
        enough = np.isfinite(drawn).mean(axis=0) >= _LEAST_SHARE_REFITTED
        usable = np.flatnonzero(enough & np.isfinite(delta.se[curve]))
        if len(usable):
            se[curve, usable] = np.nanstd(drawn[:, usable], axis=0, ddof=1)
            ends = np.nanquantile(drawn[:, usable], tails(level), axis=0)
            lower[curve, usable], upper[curve, usable] = ends
    return Summary(delta.estimate, se, lower, upper)
