"""Minimum chi-square and minimum modified chi-square, over age classes or the test's cells."""

import jax
import jax.numpy as jnp
from jaxtyping import Scalar

from jaxmort.data import kinds
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Likelihood, Objective, Terms, cohort_counts
from jaxmort.objectives.cells import Cells, PerCell


class Pearson(Objective):
    """(observed - expected)^2 / variance of the counts. A cohort's survivors, if it has any, are
    one more cell."""

    efficient = True
    is_likelihood = True
    by_class = False
    one_term_per_class = False
    shown_as = 2.0

    likelihood: Likelihood

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        intensity = cells.intensity(model, theta)
        if self.likelihood.fixed_total:
            return cohort_counts(intensity, cells).expected
        return cells.size * cells.rate(intensity)

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        # Halved, so that the curvature is the information.
        return (self._observed(cells) - predicted) ** 2 / (2 * self._variance(predicted, cells))

    def weights(self, cells: Cells) -> Terms:
        if not self.likelihood.fixed_total:
            return cells.weight
        return jnp.append(cells.weight, self._observed(cells)[-1] > 1e-12 * cells.size[0])

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        return 1 / self._variance(predicted, cells)

    def unit(self, cells: Cells) -> Scalar:
        return jnp.ones(())

    def _observed(self, cells: Cells) -> Terms:
        if self.likelihood.fixed_total:
            return cohort_counts(cells.deaths, cells).observed
        return cells.deaths

    def _variance(self, count: Terms, cells: Cells) -> Terms:
        binomial = cells.kind == kinds.AT_RISK
        return jnp.maximum(count * (1 - count / self._size(cells)) if binomial else count, 1e-100)

    def _size(self, cells: Cells) -> Terms:
        return cells.size


class Neyman(Pearson):
    """The variance is taken from the observed count, so a cell in which that is 0 is left out."""

    needs_deaths = True

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return (self._observed(cells) - predicted) ** 2 * self.curvature(predicted, cells) / 2

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        variance = self._variance(self._observed(cells), cells)
        return jnp.where(variance > 1e-9, 1 / variance, 0.0)


class PooledPearson(Pearson):
    """Deaths counted in the test's cells. Grouping loses information, so it is not efficient."""

    efficient = False

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        return _by_cell(self.likelihood.counts(model, theta, cells).expected, cells)

    def weights(self, cells: Cells) -> Terms:
        return jnp.ones(len(cells.group))

    def _observed(self, cells: Cells) -> Terms:
        deaths = super()._observed(cells)
        return _by_cell(deaths if self.likelihood.fixed_total else cells.weight * deaths, cells)

    def _size(self, cells: Cells) -> Terms:
        return jnp.maximum(_by_cell(cells.weight * cells.size, cells), 1e-100)


class PooledNeyman(PooledPearson, Neyman):
    """The same cells, with the variance taken from the observed count."""


def _by_cell(counts: PerCell, cells: Cells) -> Terms:
    return jax.ops.segment_sum(counts, cells.group[: len(counts)], len(cells.group))
