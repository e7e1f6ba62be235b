"""Exact Bayes: posterior means and credible intervals of any function of the curve."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from jaxmort.engine.estimates import Estimates
from jaxmort.engine.layouts.sample import Sample
from jaxmort.engine.options import Prior
from jaxmort.estimators.direct import Found, Unusable
from jaxmort.estimators.level_shape import Exposure, OfLives
from jaxmort.estimators.posterior import Posterior, Thetas
from jaxmort.inference.evaluator import Evaluator
from jaxmort.inference.quantities import Quantity, Spread, Summary, Values, tails
from jaxmort.inference.steps import Steps
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows

_NEGLIGIBLE = 1e-4


class Bayes(OfLives):
    methods = ("bayes",)
    options = ("prior",)
    errors_from = "posterior"
    credible = True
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

    def central(self, quantity: Quantity, estimates: Estimates) -> Values:
        return self._summary(quantity, estimates, None).estimate

    def summarise(
        self, quantity: Quantity, estimates: Estimates, spread: Spread, level: float
    ) -> Summary:
        return self._summary(quantity, estimates, level)

    @np.errstate(invalid="ignore", over="ignore")
    def _summary(self, quantity: Quantity, estimates: Estimates, level: float | None) -> Summary:
        found = Summary(*np.full((4, *estimates.values_of(quantity).shape), np.nan))

        def values_at(curve: int, thetas: Thetas) -> Values:
            repeated = take_rows(estimates, np.full(len(thetas), curve))
            return repeated._replace(theta=thetas).values_of(quantity)

        for curve in np.flatnonzero(estimates.fitted).tolist():
            posterior = self.posterior(curve)
            thetas, weights = posterior.nodes()
            values = values_at(curve, thetas)
            # A value may be undefined in a corner of the posterior that has next to no weight.
            shares = weights[:, None] * np.isfinite(values)
            defined = np.flatnonzero(shares.sum(axis=0) > 1 - _NEGLIGIBLE)
            shares = shares[:, defined] / shares[:, defined].sum(axis=0)
            values = np.where(shares > 0, values[:, defined], 0)
            found.estimate[curve, defined] = mean = np.sum(shares * values, axis=0)
            found.se[curve, defined] = np.sum(shares * (values - mean) ** 2, axis=0) ** 0.5
            if level is not None and len(defined):
                drawn = values_at(curve, posterior.draws())[:, defined]
                ends = np.nanquantile(drawn, tails(level), axis=0, method="hazen")
                found.lower[curve, defined], found.upper[curve, defined] = ends
        return found

    def parameter_ends(self, estimates: Estimates, level: float) -> tuple[Values, ...]:
        ends = np.full((2, *estimates.values.shape), np.nan)
        for curve in np.flatnonzero(estimates.fitted).tolist():
            ends[:, curve] = list(map(self.posterior(curve).quantiles, tails(level)))
        return tuple(ends)

    def life_steps(self, some: np.ndarray, curves: Evaluator, steps: Steps) -> tuple[Values, ...]:
        """Those of the posterior mean survival: each curve counts by its survivors."""
        found = np.full((3, len(some), len(steps.start)), np.nan)
        for row in np.flatnonzero(np.isfinite(curves.theta).all(axis=1)):
            thetas, weights = self.posterior(some[row]).nodes()
            each = replace(
                curves, theta=thetas, ends=take_rows(curves.ends, np.full(len(thetas), row))
            )
            mu, integral, lived = super().life_steps(some, each, steps)
            before = np.pad(np.cumsum(integral[:, :-1], axis=1), ((0, 0), (1, 0)))
            shares = softmax(np.log(weights + 1e-300)[:, None] - before, axis=0)
            mu, q, lived = (np.sum(shares * a, axis=0) for a in (mu, -np.expm1(-integral), lived))
            found[:, row] = mu, -np.log1p(-np.minimum(q, 1)), lived
        return tuple(found)

    def confirms(self, estimates: Estimates) -> bool:
        try:
            means = [
                self.posterior(c).moments()[0] for c in np.flatnonzero(estimates.fitted).tolist()
            ]
        except Unusable:
            return False
        return np.allclose(np.reshape(means, (-1, 2)), estimates.values[estimates.fitted], 1e-6, 0)
