"""Exact Bayes: posterior means and credible intervals of any function of the curve."""

import numpy as np

from jaxmort.engine.estimates import Estimates
from jaxmort.engine.layouts.sample import Sample
from jaxmort.engine.options import Prior
from jaxmort.estimators.averaging import Averaging
from jaxmort.estimators.direct import Found, Unusable
from jaxmort.estimators.level_shape import Exposure, OfLives
from jaxmort.estimators.posterior import Posterior, Thetas
from jaxmort.inference.quantities import Values, tails
from jaxmort.objectives.cells import Cells


class Bayes(Averaging, OfLives):
    methods = ("bayes",)
    options = ("prior",)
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

    def nodes(self, curve: int) -> tuple[Thetas, np.ndarray]:
        return self.posterior(curve).nodes()

    def even_draws(self, curve: int) -> Thetas:
        return self.posterior(curve).draws()

    def parameter_ends(self, estimates: Estimates, level: float) -> tuple[Values, ...]:
        ends = np.full((2, *estimates.values.shape), np.nan)
        for curve in np.flatnonzero(estimates.fitted).tolist():
            ends[:, curve] = list(map(self.posterior(curve).quantiles, tails(level)))
        return tuple(ends)

    def confirms(self, estimates: Estimates) -> bool:
        try:
            means = [
                self.posterior(c).moments()[0] for c in np.flatnonzero(estimates.fitted).tolist()
            ]
        except Unusable:
            return False
        return np.allclose(np.reshape(means, (-1, 2)), estimates.values[estimates.fitted], 1e-6, 0)
