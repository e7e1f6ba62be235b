"""One model on one curve, as the engine computes it. Everything else here is NumPy and SciPy.

A model costs two small compilations, which every check then shares.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxmort.fitting.kernels import Count, Posed, problem_of
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.grouped import Multinomial
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.solve.kernel import Kernel, map_rows, take_rows

Vector = Float[np.ndarray, " theta"]
PerStep = Float[np.ndarray, "sets cells steps"]
_ROWS = 12
_SETS = 21


class Probe(NamedTuple):
    """The objective that the solver sees, and what the tests and standard errors rest on."""

    value: Any
    gradient: Any
    curvature: Any
    reverse_gradient: Any
    hessian: Any
    unit: Any
    predicted: Any
    jacobian: Any
    term_curvature: Any
    information: Any
    expected: Any
    """Expected counts or, for rates, the predictions again."""
    b: Any
    reported: Any


class Hazards(NamedTuple):
    mu: Any
    integrals: Any
    probabilities: Any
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
        return take_rows(self.probes((self.theta if theta is None else theta)[None]), 0)

    def probes(self, thetas: Float[np.ndarray, "points theta"]) -> Probe:
        kernel = _kernel(_probe, jax.tree.structure(self.model))
        rows = _repeated(self.posed, len(thetas)), thetas
        return kernel(rows, _ROWS, objective=self.objective)

    def hazards(self, ages: PerStep, width: PerStep | None = None) -> Hazards:
        """For each set of `ages`: mu there, and the integrals over the steps cut to `width`."""
        count, kernel = len(ages), _kernel(_hazards, jax.tree.structure(self.model))
        width = np.broadcast_to(self.cells.width if width is None else width, ages.shape)
        blocks = -(-count // _SETS)
        chosen = np.minimum(np.arange(blocks * _SETS), count - 1).reshape(blocks, _SETS)
        shared = _repeated((self.model, self.theta, self.cells), blocks)
        found = kernel((*shared, ages[chosen], width[chosen]), 1)
        return jax.tree.map(lambda array: np.concatenate(array)[:count], found)


@lru_cache(maxsize=128)
def _kernel(function: Callable[..., PyTree], _model: Hashable) -> Kernel:
    # A kernel compiles one thing at a time, so each model gets its own.
    return Kernel(function)


def _repeated(tree: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda array: np.asarray(array)[None].repeat(count, axis=0), tree)


def _probe(rows: tuple[Posed, Array], count: Count, *, objective: Objective) -> Probe:
    def one(posed: Posed, theta: Theta) -> Probe:
        model, cells = posed.model, posed.cells
        problem, near = problem_of(objective, posed), objective.linearise(model, theta, cells)
        hessian, reverse = _with_jacobian(jax.grad(problem.value), theta)
        predicted = objective.predict(model, theta, cells)
        b, expected = near.jacobian.T, predicted
        if cells.kind in LIKELIHOODS:
            counts = LIKELIHOODS[cells.kind].counts
            b, expected = _with_jacobian(lambda at: counts(model, at, cells).expected, theta)
        return Probe(
            *(*problem.local(theta), reverse, hessian, problem.unit),
            *(predicted, near.jacobian, near.curvature, near.information()),
            *(expected, b, model.reported(theta)),
        )

    return map_rows(one, rows, count, lanes=None)


def _with_jacobian(function: Callable[[Theta], Array], theta: Theta) -> tuple[Array, Array]:
    return jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True)(theta)


def _hazards(rows: tuple[Model, Array, Cells, Array, Array], count: Count) -> Hazards:
    def one(model: Model, theta: Theta, cells: Cells, *sets: Array) -> Hazards:
        def at(ages: Array, width: Array) -> Hazards:
            lives = jnp.ones_like(cells.size)
            cohort = replace(cells, width=width, size=lives, tail=None, kind="cohort")
            return Hazards(
                model.mu(theta, ages.ravel()).reshape(ages.shape),
                cohort.integrals(model, theta),
                Multinomial().counts(model, theta, cohort).expected,
            )

        return jax.lax.map(lambda pair: at(*pair), sets)

    return map_rows(one, rows, count, lanes=None)
