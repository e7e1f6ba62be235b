"""A minimisation inside a box, and the check that every solver's answer must pass."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar

from jaxmort.linear import solve_positive

Point = Float[Array, " n"]
Matrix = Float[Array, "n n"]


class Local(NamedTuple):
    """An objective near a point. `curvature` stands in for the Hessian, and is semidefinite."""

    value: Scalar
    gradient: Point
    curvature: Matrix


class Problem(NamedTuple):
    """A parameter whose bounds are equal is fixed. `unit` is a change in value that matters."""

    value: Callable[[Point], Scalar]
    local: Callable[[Point], Local]
    lower: Point
    upper: Point
    unit: Scalar
    strides: ArrayLike = jnp.inf
    """The most that one step may move each parameter, lest it leap onto a plateau."""


def movable(problem: Problem, point: Point, gradient: Point) -> Bool[Array, " n"]:
    """The parameters that a step downhill would not push out of the box."""
    held_below = (point <= problem.lower) & (gradient >= 0)
    held_above = (point >= problem.upper) & (gradient <= 0)
    return ~held_below & ~held_above & (problem.lower < problem.upper)


def newton_step(gradient: Point, matrix: Matrix, ridge: Point, free: Bool[Array, " n"]) -> Point:
    """The step to the minimum of a quadratic over the `free` parameters."""
    system = jnp.where(free[:, None] & free[None], matrix, 0.0)
    return solve_positive(system + jnp.diag(jnp.where(free, ridge, 1.0)), -gradient * free)


def most_scale(problem: Problem, point: Point, local: Local, share: float, floor: float) -> Point:
    """A limit on any remembered curvature. From a wild start the memory is so much too large that
    it would forbid every step, even one as small as the parameter itself."""
    return share * jnp.diag(local.curvature) + floor * problem.unit / point**2


def is_optimal(problem: Problem, point: Point, local: Local, scale: Point) -> Bool[Array, ""]:
    """Whether no step inside the box promises a gain that matters.

    This is the first-order condition in the metric of the curvature, so it does not depend on the
    parameters' units. `scale` is the curvature's usual diagonal; a sliver of it bounds the steps
    along directions that are flat to rounding.
    """
    free = movable(problem, point, local.gradient) & (scale > 0)
    ridge = jnp.minimum(1e-8 * scale, most_scale(problem, point, local, 1e-8, 1e-2))
    step = newton_step(local.gradient, local.curvature, ridge, free)
    promised = -local.gradient @ step / 2
    enough = 1e-5 * problem.unit + 1e-10 * jnp.abs(local.value)
    return jnp.isfinite(local.value + jnp.trace(local.curvature)) & (promised <= enough)
