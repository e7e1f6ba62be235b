"""Likelihoods in which the age at each death is known, or taken as known."""

import jax.numpy as jnp
from jaxtyping import Scalar

from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Counts, Likelihood, Objective, Terms, cohort_counts
from jaxmort.objectives.cells import Cells


class Exact(Likelihood):
    """Censored and truncated lifetimes, as the intervals between the ages at which lives enter
    and leave. It predicts each interval's integrated hazard, then ln mu at its end."""

    by_class = False
    one_term_per_class = False

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        log_mu = model.log_mu(theta, cells.age + cells.span)
        return jnp.concatenate([cells.intensity(model, theta), log_mu])

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        integral, log_mu = jnp.split(predicted, 2)
        return jnp.concatenate([cells.size * integral, -cells.deaths * log_mu])

    def weights(self, cells: Cells) -> Terms:
        return jnp.tile(cells.weight, 2)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        # The information given who is at risk: that of Poisson counts in the short intervals.
        integral, log_mu = jnp.split(predicted, 2)
        return jnp.concatenate([cells.size / jnp.maximum(integral, 1e-150), jnp.zeros_like(log_mu)])

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        expected = cells.weight * cells.size * cells.intensity(model, theta)
        return Counts(cells.weight * cells.deaths, expected, expected)

    def deviance(self, value: Scalar) -> Scalar:
        return jnp.full((), jnp.nan)  # no saturated model exists

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        return -value


class Complete(Exact):
    """Lifetimes that all start at one age and are all seen to end."""

    fixed_total = True

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        return cohort_counts(cells.intensity(model, theta), cells)


class Midpoint(Objective):
    """Counts by class, with every death put at the middle of its class.

    It predicts the integrated hazard of each half of a class, then ln mu at the middle.
    """

    by_class = False
    one_term_per_class = False
    is_likelihood = True

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        half = cells.span / 2
        starts = jnp.concatenate([cells.age, cells.age + half])
        halves = model.step_integrals(theta, starts, jnp.tile(half, 2))
        return jnp.concatenate([halves, model.log_mu(theta, cells.age + half)])

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return jnp.concatenate([self._at_risk(cells), -cells.deaths]) * predicted

    def weights(self, cells: Cells) -> Terms:
        return jnp.tile(cells.weight, 3)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        at_risk = self._at_risk(cells)
        halves = jnp.maximum(predicted[: len(at_risk)], 1e-150)
        return jnp.concatenate([at_risk / halves, jnp.zeros_like(cells.deaths)])

    def unit(self, cells: Cells) -> Scalar:
        return jnp.ones(())

    def _at_risk(self, cells: Cells) -> Terms:
        if cells.central:
            return jnp.tile(cells.size / cells.span, 2)
        return jnp.concatenate([cells.size, cells.size - cells.deaths])
