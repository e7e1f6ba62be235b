"""Confidence intervals by the delta method, the profile likelihood or the bootstrap."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmort.analysis.derived import Values, values_of, with_errors
from jaxmort.analysis.functionals import Curve, Quantities, parameters_of, quantities_of
from jaxmort.analysis.profile import profile_ends
from jaxmort.analysis.residuals import fitted_rates
from jaxmort.analysis.uncertainty import covariance_of, inflation, quantile
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import scheme_of
from jaxmort.errors import InputError
from jaxmort.estimators import bayes
from jaxmort.estimators.registry import estimator_of
from jaxmort.fitting.resampling import refitted
from jaxmort.runtime.kernel import stack_rows, take_rows

METHODS = ("delta", "profile", "bootstrap")
_LEAST_SHARE_REFITTED = 0.9

Ends = Float[np.ndarray, "curves values 2"]


def interval_columns(
    job: Job,
    estimates: Estimates,
    function: Callable[[Curve], Any] | None,
    method: str,
    level: float,
    uncertainty: str,
    samples: int,
    seed: int,
) -> tuple[list[str], dict[str, Values]]:
    """The quantities' names, and their estimates, standard errors and ends."""
    _check(job, method, uncertainty, samples)
    z = quantile(job, estimates, level)
    quantities = quantities_of(function, estimates) if function else parameters_of(job, estimates)
    covariance = covariance_of(job, estimates, uncertainty)
    if job.method == "bayes" and function:
        return quantities.names, bayes.summarised(quantities.function, job, estimates, (), level)
    if job.method == "bayes":
        return quantities.names, bayes.of_parameters(job, estimates, level)
    if method == "bootstrap":
        covariance = np.nan_to_num(covariance)  # it serves only to tell what is identified
    found = with_errors(quantities.function, estimates, covariance, ())
    values, errors = (array[:, quantities.chosen] for array in found)
    if not function:
        values = estimates.values[:, quantities.chosen]
        held = estimates.at_bound | (estimates.lower == estimates.upper)
        errors = np.where(held[:, quantities.chosen] | np.isnan(values), np.nan, errors)
    dispersion = inflation(job, estimates) if uncertainty == "scaled" else np.ones(len(values))
    if method == "bootstrap":
        errors, ends = _bootstrap(
            job, estimates, quantities, errors, level, dispersion, samples, seed
        )
    else:
        in_logs = quantities.positive & (values > 0)
        size = np.where(in_logs, values, 1.0)
        centre, se = np.where(in_logs, np.log(size), values), errors / size
        ends = centre[..., None] + (z[:, None] * se)[..., None] * [-1, 1]
        if method == "profile":
            wider = np.sqrt(dispersion)
            plain = np.where(se > 0, se / wider[:, None], np.nan)
            ends = profile_ends(job, estimates, quantities, centre, plain, z * wider)
        with np.errstate(over="ignore"):
            ends = np.where(in_logs[..., None], np.exp(ends), ends)
    columns = {"estimate": values, "se": errors, "lower": ends[..., 0], "upper": ends[..., 1]}
    return quantities.names, columns


def _check(job: Job, method: str, uncertainty: str, samples: int) -> None:
    if method not in METHODS:
        raise InputError(f"There is no interval '{method}'. Choose from: {', '.join(METHODS)}.")
    if method != "delta" and uncertainty not in ("scaled", "plain"):
        raise InputError(f"A {method} interval takes the uncertainty 'scaled' or 'plain'.")
    if method not in (offered := estimator_of(job).intervals):
        raise InputError(
            f"The method '{job.method_name}' has no {method} interval. Use '{offered[-1]}'."
        )
    if method == "profile" and not job.objective.is_likelihood:
        raise InputError(
            f"The method '{job.method_name}' has no likelihood to profile. Use 'delta' intervals."
        )
    if method == "bootstrap" and not job.data.traits.counted:
        raise InputError("Rates have no sample size to simulate from. Use 'delta' intervals.")
    if not isinstance(samples, int | np.integer) or not 20 <= samples <= 1_000_000:
        raise InputError(f"samples is {samples!r}. Give a whole number from 20 to 1,000,000.")


def _bootstrap(
    job: Job,
    estimates: Estimates,
    quantities: Quantities,
    delta_errors: Values,
    level: float,
    dispersion: np.ndarray,
    samples: int,
    seed: int,
) -> tuple[Values, Ends]:
    """Standard deviations and percentiles, of what has a standard error at all."""
    errors, ends = np.full(delta_errors.shape, np.nan), np.full((*delta_errors.shape, 2), np.nan)
    for curve in np.flatnonzero(np.isfinite(delta_errors).any(axis=1)):
        one = np.array([curve])
        fitted, random = take_rows(estimates, one), np.random.default_rng(seed)
        resampled = scheme_of(job.take(one)).resampled(
            partial(fitted_rates, fitted), samples, random, dispersion[curve]
        )
        refits = stack_rows([refitted(*each, fitted) for each in resampled])
        drawn = values_of(quantities.function, refits, ())[:, quantities.chosen]
        enough = np.isfinite(drawn).mean(axis=0) >= _LEAST_SHARE_REFITTED
        usable = np.flatnonzero(enough & np.isfinite(delta_errors[curve]))
        if len(usable):
            tails = [(1 - level) / 2, (1 + level) / 2]
            errors[curve, usable] = np.nanstd(drawn[:, usable], axis=0, ddof=1)
            ends[curve, usable] = np.nanquantile(drawn[:, usable], tails, axis=0).T
    return errors, ends
