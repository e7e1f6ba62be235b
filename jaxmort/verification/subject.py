"""One model on one curve, as the engine computes it. Everything else here is NumPy and SciPy.

A model costs two small compilations, which every check then shares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.data import kinds
from jaxmort.engine.kernels import Posed
from jaxmort.models.base import Model, Theta, with_arrays
from jaxmort.objectives.base import Linearised, Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.grouped import Multinomial
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.objectives.penalised import as_solved
from jaxmort.runtime.kernel import stack_rows, take_rows
from jaxmort.verification.compiling import quick_jit

Vector = Float[np.ndarray, " theta"]
PerStep = Float[np.ndarray, "sets cells steps"]
_SETS = 21


class Probe(NamedTuple):
    """The objective that the solver sees, and what the tests and standard errors rest on."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    reverse_gradient: np.ndarray
    hessian: np.ndarray
    unit: np.ndarray
    predicted: np.ndarray
    jacobian: np.ndarray
    term_curvature: np.ndarray
    information: np.ndarray
    expected: np.ndarray
    """Expected counts or, for rates, the predictions again."""
    b: np.ndarray
    reported: np.ndarray


class Hazards(NamedTuple):
    mu: np.ndarray
    integrals: np.ndarray
    probabilities: np.ndarray
    """Of a cohort's dying in each cell, and last of its outliving them all."""


@dataclass(frozen=True)
class Subject:
    objective: Objective
    posed: Posed
    theta: Vector
    at: str = "optimum"
    moving: tuple[int, ...] | None = None
    """The entries of `theta` to difference, if not all the estimated ones."""

    @property
    def model(self) -> Model:
        return self.posed.model

    @property
    def cells(self) -> Any:
        return self.posed.cells

    @property
    def box(self) -> tuple[Vector, Vector]:
        return np.asarray(self.posed.lower), np.asarray(self.posed.upper)

    @property
    def estimated(self) -> np.ndarray:
        return np.flatnonzero(self.posed.lower < self.posed.upper)

    def with_cells(self, **arrays: np.ndarray) -> "Subject":
        return replace(self, posed=self.posed._replace(cells=replace(self.cells, **arrays)))

    def probe(self, theta: Vector | None = None) -> Probe:
        return _probe(self.objective, self.posed, self.theta if theta is None else theta)

    def probes(self, thetas: Float[np.ndarray, "points theta"]) -> Probe:
        return Probe(*map(np.array, zip(*map(self.probe, thetas), strict=True)))

    def hazards(self, ages: PerStep, width: PerStep | None = None) -> Hazards:
        """For each set of `ages`: mu there, and the integrals over the steps cut to `width`."""
        width = np.broadcast_to(self.cells.width if width is None else width, ages.shape)
        chosen = np.minimum(np.arange(-(-len(ages) // _SETS) * _SETS), len(ages) - 1)
        parts = [
            _hazards(self.model, self.theta, self.cells, ages[some], width[some])
            for some in chosen.reshape(-1, _SETS)
        ]
        return take_rows(stack_rows(parts), slice(len(ages)))


@quick_jit
def _probe(objective: Objective, posed: Posed, theta: Theta) -> Probe:
    model, cells = posed.model, posed.cells
    solved = as_solved(objective, model)
    near = solved.linearise(model, theta, cells)
    hessian, reverse = _with_jacobian(jax.grad(lambda at: solved.value(model, at, cells)), theta)
    predicted = objective.predict(model, theta, cells)
    of_data = with_arrays(
        Linearised, near.value, *(part[..., : len(predicted)] for part in near[1:4])
    )
    b, expected = of_data.jacobian.T, predicted
    if cells.kind.counted and len(predicted):
        counts = LIKELIHOODS[cells.kind].counts
        b, expected = _with_jacobian(lambda at: counts(model, at, cells).expected, theta)
    return with_arrays(
        Probe,
        *(near.value, near.gradient(), near.information(), reverse, hessian, solved.unit(cells)),
        *(predicted, of_data.jacobian, of_data.curvature, of_data.information()),
        *(expected, b, model.reported(theta)),
    )


def _with_jacobian(function: Callable[[Theta], Array], theta: Theta) -> tuple[Array, Array]:
    return jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True)(theta)


@quick_jit
def _hazards(model: Model, theta: Theta, cells: Cells, *sets: Array) -> Hazards:
    def at(ages: Array, width: Array) -> tuple[Array, ...]:
        cohort = replace(cells, width=width, size=jnp.ones_like(cells.size), kind=kinds.COHORT)
        return (
            model.mu(theta, ages.ravel()).reshape(ages.shape),
            cohort.integrals(model, theta),
            Multinomial().counts(model, theta, cohort).expected,
        )

    return Hazards._make(jax.vmap(at)(*sets))
