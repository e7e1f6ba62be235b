"""Posterior means and credible intervals of any function of a Bayes fit's curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.analysis.derived import Function, Values, values_of
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.sample import Sample
from jaxmort.engine.options import Prior
from jaxmort.estimators.direct import Found, Unusable
from jaxmort.estimators.level_shape import Exposure, OfLives
from jaxmort.estimators.posterior import Posterior, Thetas
from jaxmort.families.registry import family_of
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows

_NEGLIGIBLE = 1e-4


class Bayes(OfLives):
    methods = ("bayes",)
    options = ("prior",)
    errors_from = "posterior"
    notes = (
        "The parameters are posterior means, and the log-likelihood is that of this pair. Curves "
        "and life tables are posterior means too, so they are not the formula at this pair.",
    )

    def posterior(self, curve: int) -> Posterior:
        exposure = Exposure.of(self.law, Sample.of(self.job.data, curve))
        return Posterior(exposure, self.job.prior or Prior())

    def estimate(self, curve: int, cells: Cells) -> Found:
        posterior = self.posterior(curve)
        (level, shape), errors = posterior.moments()
        centre, covariance = posterior.centre()
        means = np.array([np.log(level), shape if self.law.weibull else np.log(shape)])
        return Found(centre, np.nan, errors, covariance, means)

    def confirms(self, estimates: Estimates) -> bool:
        try:
            means = [
                self.posterior(c).moments()[0] for c in np.flatnonzero(estimates.fitted).tolist()
            ]
        except Unusable:
            return False
        return np.allclose(np.reshape(means, (-1, 2)), estimates.values[estimates.fitted], 1e-6, 0)


def posterior_of(job: Job, curve: int) -> Posterior:
    return Bayes(family_of(job)).posterior(curve)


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
    for curve in np.flatnonzero(estimates.fitted).tolist():
        posterior = posterior_of(job, curve)
        thetas, weights = posterior.nodes()
        values = transform(values_at(function, estimates, curve, thetas, arguments))
        # A value may be undefined in a corner of the posterior that has next to no weight.
        shares = weights[:, None] * np.isfinite(values)
        defined = np.flatnonzero(shares.sum(axis=0) > 1 - _NEGLIGIBLE)
        shares = shares[:, defined] / shares[:, defined].sum(axis=0)
        values = np.where(shares > 0, values[:, defined], 0)
        with np.errstate(invalid="ignore", over="ignore"):
            columns["estimate"][curve, defined] = mean = np.sum(shares * values, axis=0)
            columns["se"][curve, defined] = np.sum(shares * (values - mean) ** 2, axis=0) ** 0.5
            if level is not None and len(defined):
                drawn = transform(
                    values_at(function, estimates, curve, posterior.draws(), arguments)
                )
                ends = np.nanquantile(drawn[:, defined], _tails(level), axis=0, method="hazen")
                columns["lower"][curve, defined], columns["upper"][curve, defined] = ends
    return columns


def central_values(
    function: Function,
    job: Job,
    estimates: Estimates,
    arguments: Any,
    transform: Callable[[Values], Values] = np.asarray,
) -> Values:
    """For any fit: a Bayes fit's posterior mean, and otherwise the value at the estimate."""
    if job.method == "bayes":
        return summarised(function, job, estimates, arguments, None, transform)["estimate"]
    return transform(values_of(function, estimates, arguments))


def of_parameters(job: Job, estimates: Estimates, level: float) -> dict[str, Values]:
    ends = np.full((2, *estimates.values.shape), np.nan)
    for curve in np.flatnonzero(estimates.fitted).tolist():
        posterior = posterior_of(job, curve)
        ends[:, curve] = [posterior.quantiles(share) for share in _tails(level)]
    return {
        "estimate": estimates.values,
        "se": estimates.errors,
        "lower": ends[0],
        "upper": ends[1],
    }


def _tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]
