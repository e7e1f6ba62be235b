"""The compiled steps that every fit goes through: solve, then assess."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Shaped

from jaxmort.inference.chisquare import misfit
from jaxmort.inference.covariance import covariance
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.objectives.penalised import as_solved
from jaxmort.runtime.kernel import Count, Kernel, map_rows
from jaxmort.solve.multistart import Solution, minimise
from jaxmort.solve.problem import Local, Problem, movable

TAIL_CEILING = 1.0
"""No human population has a yearly hazard much above this."""


class Posed(NamedTuple):
    """A curve's model, data and bounds."""

    model: Model
    cells: Cells
    lower: Shaped[Any, "*curves theta"]
    upper: Shaped[Any, "*curves theta"]


def problem_of(objective: Objective, posed: Posed) -> Problem:
    model, cells, lower, upper = posed
    objective = as_solved(objective, model)

    def local(theta: Theta) -> Local:
        near = objective.linearise(model, theta, cells)
        gradient = near.gradient()
        return Local(near.value, gradient, near.semidefinite(movable(problem, theta, gradient)))

    def value(theta: Theta) -> Array:
        return objective.value(model, theta, cells)

    problem = Problem(value, local, lower, upper, objective.unit(cells), model.strides)
    return problem


@Kernel
def solve(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective, lanes: int, solver: str
) -> Solution:
    """The best optimum of each curve, from starts of shape (curves, starts, theta)."""
    posed, starts = rows
    starts = jnp.clip(starts, posed.lower[:, None], posed.upper[:, None])
    return minimise(
        lambda row: problem_of(objective, row), posed, starts, count, lanes=lanes, solver=solver
    )


@Kernel
def assess(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective, lanes: int, form: str
) -> dict[str, Any]:
    """Standard errors, likelihood and tests of each curve at its `theta`."""

    def one(posed: Posed, theta: Theta) -> dict[str, Any]:
        model, cells, lower, upper = posed
        free = (theta > lower) & (theta < upper)
        matrix, inverse = covariance(form, objective, model, theta, free, cells)
        gradients = jax.jacfwd(model.reported)(theta)
        estimated = lower < upper
        result: dict[str, Any] = {
            "values": model.reported(theta),
            "errors": jnp.sqrt(jnp.sum(gradients @ matrix * gradients, axis=1)),
            "covariance": matrix,
            "hazard_at_105": _hazard_at_105(model, theta, cells),
            "inverse": inverse,
            "at_bound": model.pinned(theta, ~free) & estimated,
            "unidentified": inverse.unidentified(gradients) & estimated,
        }
        if cells.kind.counted:
            likelihood, seen = LIKELIHOODS[cells.kind], cells.without_prior()
            value = likelihood.value(model, theta, seen)
            result["deviance"] = likelihood.deviance(value)
            result["loglik"] = likelihood.loglik(value, seen)
            if cells.kind.placed:
                result["misfit"] = misfit(likelihood, model, theta, free, cells)
        return result

    return map_rows(one, rows, count, lanes)


def _hazard_at_105(model: Model, theta: Theta, cells: Cells) -> Array | float:
    """That of a spline, which beyond its data levels off."""
    if not model.tail:
        return jnp.nan
    last = jnp.minimum(jnp.max(cells.age + cells.span), 105.0)
    at_last, line = model.mu(theta, jnp.array([last, 105.0]))
    return jnp.minimum(line, jnp.maximum(at_last, TAIL_CEILING))


@Kernel
def rates(rows: tuple[Model, Array, Cells], count: Count, *, lanes: int) -> Array:
    def one(model: Model, theta: Theta, cells: Cells) -> Array:
        return cells.fitted(model, theta)

    return map_rows(one, rows, count, lanes)
