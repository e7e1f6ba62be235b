"""Losses between observed and fitted rates, which need no sample size.

The rates are central ones (m) where the data have exposures or mx, and probabilities (q) otherwise.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import InputError
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Objective, Terms
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.tracing import changed_since, fingerprint, own_settings

# The share of a rate below which an absolute error is rounded off into a parabola.
_CORNER = 1e-6

Loss = Callable[[Array, Array, Array], Array]


def _positive_rate(cells: Cells) -> PerCell:
    return jnp.where(cells.deaths > 0, cells.observed, 1.0)


def _rate_slope(predicted: Terms, cells: Cells) -> Terms:
    return jax.jvp(lambda at: cells.rate(at), (predicted,), (jnp.ones_like(predicted),))[1]


class Log(Objective):
    """(ln fitted - ln observed)^2"""

    needs_deaths = True

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return jnp.log(cells.rate(predicted) / _positive_rate(cells)) ** 2


class Relative(Objective):
    """(1 - fitted / observed)^2"""

    needs_deaths = True

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return (1 - cells.rate(predicted) / _positive_rate(cells)) ** 2

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        return 2 * (_rate_slope(predicted, cells) / _positive_rate(cells)) ** 2


class RelativeDeaths(Objective):
    """(1 - fitted d / observed d)^2, on the deaths of life tables that start at the first age."""

    needs_deaths = True
    by_class = False

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        return _table_deaths(cells.rate(cells.intensity(model, theta)), cells)

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return (1 - predicted / self._observed(cells)) ** 2

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        return 2 / self._observed(cells) ** 2

    def unit(self, cells: Cells) -> Array:
        return jnp.full((), 2e-4)

    def _observed(self, cells: Cells) -> PerCell:
        deaths = _table_deaths(cells.observed, cells)
        return jnp.where(deaths > 0, deaths, 1.0)


def _table_deaths(rate: PerCell, cells: Cells) -> PerCell:
    """Central rates are taken as constant hazards within their classes."""
    dying = -jnp.expm1(-rate * cells.span) if cells.central else rate
    if cells.tail is not None:
        dying = dying.at[-1].set(1.0)
    surviving = jnp.where(cells.weight > 0, 1 - dying, 1.0)
    return jnp.cumprod(jnp.append(1.0, surviving[:-1])) * dying


class LeastSquares(Objective):
    """(fitted - observed)^2"""

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return (cells.rate(predicted) - cells.observed) ** 2


class Absolute(Objective):
    """|fitted - observed|, with its corner rounded so that an optimum can be checked."""

    smooth = False

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return self._size(predicted, cells)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        # The parabola that touches the loss from above: iteratively reweighted least squares.
        return _rate_slope(predicted, cells) ** 2 / self._size(predicted, cells)

    def unit(self, cells: Cells) -> Array:
        return 1e-2 * jnp.sum(cells.weight * cells.observed) / jnp.sum(cells.weight > 0)

    def _size(self, predicted: Terms, cells: Cells) -> Terms:
        return jnp.sqrt((cells.rate(predicted) - cells.observed) ** 2 + self._corner(cells) ** 2)

    def _corner(self, cells: Cells) -> PerCell:
        return _CORNER * cells.crude().hazard * (1.0 if cells.central else cells.span)


class OwnLoss(Objective):
    """A user's `loss(observed, fitted, size)`."""

    function: Loss = eqx.field(static=True)
    fingerprint: str = eqx.field(static=True, default="")
    """What it computed when the fit began. Compiled code is kept under it."""

    def confirm(self) -> None:
        if self.fingerprint and self.fingerprint != fingerprint(self.function, *np.ones((3, 3))):
            raise changed_since("The loss")

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return self.function(cells.observed, cells.rate(predicted), cells.size)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        # A loss with a corner or a flat bottom has no useful curvature there, but has a secant.
        smooth = super().curvature(predicted, cells)
        slope = jax.grad(lambda at: jnp.sum(self.loss(at, cells)))(predicted)
        miss = jnp.maximum(jnp.abs(cells.rate(predicted) - cells.observed), 1e-9 * predicted)
        secant = jnp.abs(slope) * _rate_slope(predicted, cells) / miss
        return jnp.where(jnp.isfinite(smooth) & (smooth > 0), smooth, secant)


def own_loss(function: Loss) -> OwnLoss:
    """Check a user's loss on a few rates."""
    remedy = "Write loss(observed, fitted, size) with jax.numpy, giving one number for each class."
    with own_settings():
        rates = jnp.array([0.001, 0.01, 0.1])
        try:
            exact, off = jax.jit(
                lambda r: [function(r, fitted, jnp.full(3, 1e3)) for fitted in (r, 2 * r)]
            )(rates)
        except Exception as error:
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise InputError(f"The loss cannot be traced by JAX: {reason}. {remedy}") from error
        if jnp.shape(exact) != rates.shape:
            raise InputError(f"The loss gives shape {jnp.shape(exact)} for 3 classes. {remedy}")
        if not jnp.all(off > exact):
            raise InputError(
                "The loss is not lower for an exact fit than for one twice too high. It is "
                "minimised: check its sign and the order of (observed, fitted, size)."
            )
    return OwnLoss(function, fingerprint(function, *np.ones((3, 3))))
