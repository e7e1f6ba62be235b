"""Any objective with the model's penalty added."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Linearised, Objective
from jaxmort.objectives.cells import Cells


class Penalised(Objective):
    """Its curvature holds the penalty's, and so is the posterior's."""

    inner: Objective
    root: Float[Array, "terms theta"]

    def unit(self, cells: Cells) -> Scalar:
        return self.inner.unit(cells)

    def value(self, model: Model, theta: Theta, cells: Cells) -> Scalar:
        return self.inner.value(model, theta, cells) + jnp.sum((self.root @ theta) ** 2) / 2

    def hessian(self, model: Model, theta: Theta, cells: Cells) -> Float[Array, "theta theta"]:
        return self.inner.hessian(model, theta, cells) + self.root.T @ self.root

    def linearise(self, model: Model, theta: Theta, cells: Cells) -> Linearised:
        near, root = self.inner.linearise(model, theta, cells), self.root
        roughness = root @ theta
        summed = roughness @ root, root.T @ root
        if near.summed:
            summed = summed[0] + near.summed[0], summed[1] + near.summed[1]
        return near._replace(value=near.value + roughness @ roughness / 2, summed=summed)


def as_solved(objective: Objective, model: Model) -> Objective:
    """What is minimised when `model` is fitted under `objective`."""
    return objective if (root := model.penalty()) is None else Penalised(objective, root)
