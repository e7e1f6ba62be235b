"""Any objective with a P-spline's roughness penalty added."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxmort.models.base import Model, Theta
from jaxmort.models.pspline import EvenSpline
from jaxmort.objectives.base import Linearised, Objective
from jaxmort.objectives.cells import Cells


class Penalised(Objective):
    """The penalty enters as further squared terms, so the curvature is the posterior's."""

    inner: Objective

    def unit(self, cells: Cells) -> Scalar:
        return self.inner.unit(cells)

    def value(self, model: Model, theta: Theta, cells: Cells) -> Scalar:
        return self.inner.value(model, theta, cells) + jnp.sum((_root(model) @ theta) ** 2) / 2

    def linearise(self, model: Model, theta: Theta, cells: Cells) -> Linearised:
        near, root = self.inner.linearise(model, theta, cells), _root(model)
        roughness = root @ theta
        return Linearised(
            near.value + roughness @ roughness / 2,
            jnp.concatenate([near.slope, roughness]),
            jnp.concatenate([near.curvature, jnp.ones_like(roughness)]),
            jnp.concatenate([near.jacobian, root.T], axis=1),
        )


def as_solved(objective: Objective, model: Model) -> Objective:
    """What is minimised when `model` is fitted under `objective`."""
    return Penalised(objective) if isinstance(model, EvenSpline) else objective


def _root(model: Model) -> Float[Array, "differences theta"]:
    assert isinstance(model, EvenSpline)
    return jnp.sqrt(model.smoothing) * model.differences
