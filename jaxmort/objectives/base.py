"""What the engine asks of any objective."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.linear import computed_once, is_semidefinite
from jaxmort.models.base import Flags, Model, Theta
from jaxmort.objectives.cells import Cells, PerCell

Terms = Float[Array, " terms"]

_SHARES_OF_BEND = np.array([1.0, 0.99, 0.9, 0.5, 0.0])


class Objective(eqx.Module):
    """A sum of terms, each a loss in one number that the model predicts.

    The defaults suit a loss with one term per class, so a subclass may need only `loss`.
    """

    efficient: ClassVar[bool] = False
    """Whether the optimum is as precise as maximum likelihood, which the chi-square test needs."""
    is_likelihood: ClassVar[bool] = False
    """Whether the curvature is an information, whose inverse is the covariance."""
    needs_deaths: ClassVar[bool] = False
    """Whether a class without deaths has no finite loss, and is left out."""
    by_class: ClassVar[bool] = True
    """Whether `predict` is the default one, so that the knot search can use this loss."""
    one_term_per_class: ClassVar[bool] = True
    smooth: ClassVar[bool] = True
    takes_prior: ClassVar[bool] = False
    """Whether a prior can be put as further deaths and size in each class."""
    shown_as: ClassVar[float] = 1.0
    """The factor from the sum of `loss` to the result column `objective`."""

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        return cells.intensity(model, theta)

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        """The unweighted terms. They must be finite for padding too."""
        raise NotImplementedError

    def used(self, cells: Cells) -> PerCell:
        """The weight of each class in the fit."""
        return cells.weight * (cells.deaths > 0) if self.needs_deaths else cells.weight

    def weights(self, cells: Cells) -> Terms:
        return self.used(cells)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        """The second derivative of each term, were the data just what the model expects."""
        expected = replace(cells, deaths=cells.size * cells.rate(predicted))
        slope = jax.grad(lambda at: jnp.sum(self.loss(at, expected)))
        return jax.jvp(slope, (predicted,), (jnp.ones_like(predicted),))[1]

    def unit(self, cells: Cells) -> Scalar:
        """A change in the objective that matters: here, that from missing one class by 1%."""
        crude = cells.crude()
        at = crude.hazard if cells.central else crude.hazard * cells.span
        weights = self.weights(cells)
        return 1e-4 * jnp.sum(weights * self.curvature(at, cells) * at**2) / jnp.sum(weights > 0)

    def value(self, model: Model, theta: Theta, cells: Cells) -> Scalar:
        return self.total(self.predict(model, theta, cells), cells)

    def total(self, predicted: Terms, cells: Cells) -> Scalar:
        return jnp.sum(self.weights(cells) * self.loss(predicted, cells))

    def hessian(self, model: Model, theta: Theta, cells: Cells) -> Float[Array, "theta theta"]:
        return jax.hessian(lambda at: self.value(model, at, cells))(theta)

    def linearise(self, model: Model, theta: Theta, cells: Cells) -> "Linearised":
        predicted, push = jax.linearize(lambda at: self.predict(model, at, cells), theta)
        predicted = computed_once(predicted)
        value, slope = jax.value_and_grad(self.total)(predicted, cells)
        curvature = self.weights(cells) * self.curvature(predicted, cells)
        jacobian = jax.vmap(push)(jnp.eye(len(theta)))
        slope, curvature, jacobian = computed_once((slope, curvature, jacobian))
        return Linearised(value, slope, curvature, jacobian)

    def term_by_term(self, model: Model, theta: Theta, cells: Cells) -> "Linearised":
        """As `linearise`, with no terms added up beforehand."""
        return self.linearise(model, theta, cells)


class Linearised(NamedTuple):
    """An objective at one point: its terms' derivatives, and those of the predictions."""

    value: Scalar
    slope: Terms
    curvature: Terms
    jacobian: Float[Array, "theta terms"]
    summed: tuple[Theta, Float[Array, "theta theta"]] | None = None
    """The gradient and information of further terms, such as a penalty's, already added up."""
    bend: Float[Array, "theta theta"] | None = None
    """A further part of the information, which far from the optimum may leave it indefinite."""

    def gradient(self) -> Theta:
        own = self.jacobian @ self.slope
        return own + self.summed[0] if self.summed else own

    def information(self) -> Float[Array, "theta theta"]:
        return self._steady() if self.bend is None else self._steady() + self.bend

    def semidefinite(self, moving: Flags) -> Float[Array, "theta theta"]:
        """The information, with as much of the bend as a search in these parameters can bear."""
        if self.bend is None:
            return self._steady()
        tried = self._steady()[None] + _SHARES_OF_BEND[:, None, None] * self.bend[None]
        serves = jax.vmap(is_semidefinite, (0, None))(tried, moving).at[-1].set(True)
        return tried[jnp.argmax(serves)]

    def _steady(self) -> Float[Array, "theta theta"]:
        return self._of_terms() + self.summed[1] if self.summed else self._of_terms()

    def _of_terms(self) -> Float[Array, "theta theta"]:
        if len(self.jacobian) <= 3:  # XLA's matrix product is slow on so few rows
            pairs = self.jacobian[:, None] * self.jacobian[None]
            return jnp.sum(pairs * self.curvature[None, None], axis=2)
        return self.jacobian @ (self.jacobian.T * self.curvature[:, None])


class Counts(NamedTuple):
    """Deaths by class as the chi-square test sees them: independent, given their total if fixed."""

    observed: PerCell
    expected: PerCell
    variance: PerCell
    fourth: PerCell | None = None
    """The fourth cumulant, where unequal weights make it matter."""


class Likelihood(Objective):
    """An objective whose terms add up to minus the log-likelihood, less a constant."""

    efficient = True
    is_likelihood = True
    fixed_total: ClassVar[bool] = False
    """Whether the counts add up to a known number, as in a cohort."""

    def unit(self, cells: Cells) -> Scalar:
        return jnp.ones(())

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        raise NotImplementedError

    def deviance(self, value: Scalar) -> Scalar:
        return 2 * value

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        raise NotImplementedError


def cohort_counts(integrals: PerCell, cells: Cells) -> Counts:
    """A cohort's deaths in each class, then its survivors, from the classes' integrated hazards."""
    real = cells.weight > 0
    integrals, deaths = integrals * real, cells.deaths * real
    lives = cells.size[0]
    alive = lives * jnp.exp(-jnp.cumsum(jnp.append(0.0, integrals)))
    expected = alive * jnp.append(-jnp.expm1(-integrals), 1.0)
    return Counts(jnp.append(deaths, jnp.maximum(lives - deaths.sum(), 0)), expected, expected)
