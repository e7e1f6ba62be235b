"""Likelihoods of deaths counted by age class. Their terms are half the deviance."""

import math

import jax.numpy as jnp
from jaxtyping import Scalar

from jaxmort.elementary import log, log1p, polynomial
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Counts, Likelihood, Objective, Terms, cohort_counts
from jaxmort.objectives.cells import Cells, PerCell

_RAISED_BY = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def _half_deviance(observed: PerCell, expected: PerCell) -> PerCell:
    # In the ratio, rounding error scales with the residual and not with the count.
    ratio = jnp.where(observed > 0, expected / jnp.where(observed > 0, observed, 1.0), 1.0)
    return jnp.where(observed > 0, observed * (ratio - 1 - log(ratio)), expected)


def _saturated(count: PerCell) -> PerCell:
    """The Poisson log-probability of a count at its own mean."""
    # Stirling's series, at a count raised until it holds. XLA's gammaln is ten times as slow.
    raised = count + _RAISED_BY
    rising = math.prod((count + step) / raised for step in range(1, _RAISED_BY))
    remainder = polynomial(_STIRLING, 1 / raised**2) / raised
    own = count * log1p(_RAISED_BY / jnp.maximum(count, 1e-300))
    found = _RAISED_BY - own + log(rising) - log(2 * math.pi * raised) / 2 - remainder
    return found * (count > 0)


class Poisson(Likelihood):
    shown_as = 2.0
    takes_prior = True

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return _half_deviance(cells.deaths, cells.size * predicted)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        return cells.size / jnp.maximum(predicted, 1e-150)

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        expected = cells.weight * cells.size * cells.intensity(model, theta)
        return Counts(cells.weight * cells.deaths, expected, expected)

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        return jnp.sum(cells.weight * _saturated(cells.deaths)) - value


class QuasiPoisson(Objective):
    """Poisson's deviance of rates, for a size that is known only up to a factor. It takes zeros."""

    shown_as = 2.0
    takes_prior = True

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return _half_deviance(cells.deaths, cells.size * cells.rate(predicted))


class Binomial(Likelihood):
    shown_as = 2.0
    takes_prior = True

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        survivors = cells.size - cells.deaths
        dying = _half_deviance(cells.deaths, cells.size * cells.rate(predicted))
        # The survivors' part in logs, since exp(-predicted) may underflow.
        log_ratio = -predicted - jnp.log1p(-jnp.where(survivors > 0, cells.observed, 0.0))
        surviving = survivors * (jnp.expm1(log_ratio) - log_ratio)
        return dying + jnp.where(survivors > 0, surviving, cells.size * jnp.exp(-predicted))

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        return cells.size / jnp.expm1(jnp.maximum(predicted, 1e-150))

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        integral = cells.intensity(model, theta)
        expected = cells.weight * cells.size * cells.rate(integral)
        return Counts(cells.weight * cells.deaths, expected, expected * jnp.exp(-integral))

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        survivors = cells.size - cells.deaths
        best = _saturated(cells.deaths) + _saturated(survivors) - _saturated(cells.size)
        return jnp.sum(cells.weight * best) - value


class Multinomial(Binomial):
    """A cohort's likelihood is the product of its classes' binomial ones."""

    fixed_total = True

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        return cohort_counts(cells.intensity(model, theta), cells)
