"""Posterior means and credible intervals of any function of a Bayes fit's curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.fitting.derived import Function, Values, values_of
from jaxmort.fitting.estimates import Estimates
from jaxmort.fitting.estimators.fitter import posterior_of
from jaxmort.fitting.estimators.posterior import Thetas
from jaxmort.fitting.job import Job
from jaxmort.fitting.status import FIRST_WITH_ESTIMATES
from jaxmort.solve.kernel import take_rows


def values_at(
    function: Function, estimates: Estimates, curve: int, thetas: Thetas, arguments: Any
) -> Values:
    """One curve's function, with a row for each of `thetas`."""
    repeated = take_rows(estimates, np.full(len(thetas), curve))
    return values_of(function, repeated._replace(theta=thetas), arguments)


def summarised(
    function: Function,
    job: Job,
    estimates: Estimates,
    arguments: Any,
    level: float | None = None,
    transform: Callable[[Values], Values] = np.asarray,
) -> dict[str, Values]:
    """The `estimate` and `se` and, given a level, the equal-tailed `lower` and `upper` ends."""
    blank = np.full_like(values_of(function, estimates, arguments), np.nan)
    columns = {name: blank.copy() for name in ("estimate", "se", "lower", "upper")}
    for curve in np.flatnonzero(estimates.status >= FIRST_WITH_ESTIMATES).tolist():
        posterior = posterior_of(job, curve)
        thetas, weights = posterior.nodes()
        values = transform(values_at(function, estimates, curve, thetas, arguments))
        # A value may be undefined in a corner of the posterior that has no weight.
        values = np.where((weights[:, None] < 1e-12) & ~np.isfinite(values), 0, values)
        with np.errstate(invalid="ignore", over="ignore"):
            columns["estimate"][curve] = mean = weights @ values
            columns["se"][curve] = np.sqrt(weights @ (values - mean) ** 2)
            if level is not None:
                drawn = transform(values_at(function, estimates, curve, posterior.draws(), arguments))
                ends = np.quantile(drawn, _tails(level), axis=0, method="hazen")
                columns["lower"][curve], columns["upper"][curve] = ends
    return columns


def of_parameters(job: Job, estimates: Estimates, level: float) -> dict[str, Values]:
    ends = np.full((2, *estimates.values.shape), np.nan)
    for curve in np.flatnonzero(estimates.status >= FIRST_WITH_ESTIMATES).tolist():
        posterior = posterior_of(job, curve)
        ends[:, curve] = [posterior.quantiles(share) for share in _tails(level)]
    return {"estimate": estimates.values, "se": estimates.errors, "lower": ends[0], "upper": ends[1]}


def _tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]
