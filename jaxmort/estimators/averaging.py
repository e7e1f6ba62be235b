"""What any posterior gives: means and credible intervals of functions of the curve."""

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from jaxmort.curves.steps import Steps
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.estimator import Estimator, Squares
from jaxmort.inference.evaluator import Evaluator, evaluators
from jaxmort.inference.quantities import Quantity, Spread, Summary, Values, tails
from jaxmort.runtime.kernel import stack_rows, take_rows

Thetas = Float[np.ndarray, "points theta"]
_NEGLIGIBLE = 1e-4


class Averaging(Estimator):
    errors_from = "posterior"
    credible = True

    def nodes(self, curve: int) -> tuple[Thetas, Float[np.ndarray, " points"]]:
        """A rule for posterior means: its points and their weights."""
        raise NotImplementedError

    def even_draws(self, curve: int) -> Thetas | None:
        """Points of equal probability, for quantiles, unless the nodes are such."""
        return None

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
            thetas, weights = self.nodes(curve)
            values = drawn = values_at(curve, thetas)
            # A value may be undefined in a corner of the posterior that has next to no weight.
            shares = weights[:, None] * np.isfinite(values)
            defined = np.flatnonzero(shares.sum(axis=0) > 1 - _NEGLIGIBLE)
            shares = shares[:, defined] / shares[:, defined].sum(axis=0)
            values = np.where(shares > 0, values[:, defined], 0)
            found.estimate[curve, defined] = mean = np.sum(shares * values, axis=0)
            found.se[curve, defined] = np.sum(shares * (values - mean) ** 2, axis=0) ** 0.5
            if level is not None and len(defined):
                if (even := self.even_draws(curve)) is not None:
                    drawn = values_at(curve, even)
                ends = np.nanquantile(drawn[:, defined], tails(level), axis=0, method="hazen")
                found.lower[curve, defined], found.upper[curve, defined] = ends
        return found

    def parameter_covariance(self, estimates: Estimates, of_theta: Squares) -> Squares:
        found = np.full_like(of_theta, np.nan)
        for curve in np.flatnonzero(estimates.fitted).tolist():
            thetas, weights = self.nodes(curve)
            repeated = take_rows(estimates, np.full(len(thetas), curve))._replace(theta=thetas)
            values = repeated.evaluated(lambda _, curves: curves.parameters().value)
            found[curve] = np.cov(values.T, aweights=weights, bias=True)
        return found

    def life_steps(self, some: np.ndarray, curves: Evaluator, steps: Steps) -> tuple[Values, ...]:
        """Those of the posterior mean survival: each curve counts by its survivors."""
        found = np.full((3, len(some), len(steps.start)), np.nan)
        for row in np.flatnonzero(np.isfinite(curves.theta).all(axis=1)):
            thetas, weights = self.nodes(some[row])
            model, ends = take_rows((curves.model, curves.ends), np.full(len(thetas), row))
            parts = [
                Estimator.life_steps(self, *part, steps) for part in evaluators(model, thetas, ends)
            ]
            mu, integral, lived = stack_rows(parts)
            before = np.pad(np.cumsum(integral[:, :-1], axis=1), ((0, 0), (1, 0)))
            shares = softmax(np.log(weights + 1e-300)[:, None] - before, axis=0)
            mu, q, lived = (np.sum(shares * a, axis=0) for a in (mu, -np.expm1(-integral), lived))
            found[:, row] = mu, -np.log1p(-np.minimum(q, 1)), lived
        return tuple(found)
