"""An optimum as a differentiable function of its problem, by the implicit function theorem."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.engine.kernels import Posed, problem_of
from jaxmort.errors import InputError
from jaxmort.inference.information import invert
from jaxmort.models.base import Flags, Theta
from jaxmort.objectives.base import Objective
from jaxmort.solve.multistart import minimise

_NEWTON_STEPS = 2


def require_float64() -> None:
    # Switching it on in here would not do: JAX transposes a gradient after this code returns.
    if jnp.result_type(float) != jnp.float64:
        raise InputError(
            "This function needs float64. Call it, and any jit or grad of it, inside "
            "`with jax.enable_x64(True):`."
        )


def optimum(objective: Objective, posed: Posed, starts: Float[Array, "starts theta"]) -> Theta:
    """The best optimum from these starts, or NaN if none is reached. It carries no derivative."""
    posed, starts = jax.lax.stop_gradient((posed, starts))
    starts = jnp.clip(starts, posed.lower[None], posed.upper[None])
    data, starts = jax.tree.map(lambda array: jnp.asarray(array)[None], (posed, starts))
    found = minimise(partial(problem_of, objective), data, starts, jnp.ones((), int), lanes=1)
    return jnp.where(found.optimal[0], found.point[0], jnp.nan)


def polished(objective: Objective, posed: Posed, theta: Theta) -> Theta:
    """An optimum after Newton steps to rounding error, so that it can even be differenced."""
    posed = jax.lax.stop_gradient(posed)
    problem, free = problem_of(objective, posed), _free(posed, theta)

    def step(_: Array, at: Theta) -> Theta:
        gradient, push = jax.linearize(jax.grad(problem.value), at)
        change = -_solved(push, gradient, free)
        small = jnp.abs(change @ gradient) < 1e-4 * problem.unit
        return jnp.where(small & jnp.all(_free(posed, at + change) == free), at + change, at)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, step, theta)


def with_implicit_derivatives(objective: Objective, posed: Posed, theta: Theta) -> Theta:
    """The optimum `theta`, with derivatives of any order in the arrays of `posed`.

    The gradient stays zero in the free parameters, and a parameter on a bound stays there.
    """
    free = _free(posed, theta)
    gradient = jax.grad(problem_of(objective, posed).value)
    root = jax.lax.custom_root(
        lambda at: jnp.where(free, gradient(jnp.where(free, at, theta)), 0.0),
        theta,
        lambda _, found: found,
        lambda hessian, rhs: jax.lax.custom_linear_solve(
            hessian, rhs, partial(_solved, free=free), symmetric=True
        ),
    )
    # As a factor, a failure reaches the derivatives too.
    return root * jnp.where(jnp.isnan(theta).any(), jnp.nan, 1.0)


def _free(posed: Posed, theta: Theta) -> Flags:
    return (theta > posed.lower) & (theta < posed.upper)


def _solved(hessian: Callable[[Theta], Theta], rhs: Theta, free: Flags) -> Theta:
    """A direction that the data do not identify is left where it is."""
    inverse = invert(jax.vmap(hessian)(jnp.eye(len(rhs))), free)
    return inverse.covariance() @ jnp.where(free, rhs, 0.0)
