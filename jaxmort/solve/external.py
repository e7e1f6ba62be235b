"""L-BFGS from Optax and from jaxopt, as second opinions on the default solver.

Both work in coordinates scaled by the curvature, and are restarted with a new scaling a few times.
Their answers face the same check of optimality as any other.
"""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxmort.linear import whitening
from jaxmort.solve import scoring
from jaxmort.solve.problem import Point, Problem, is_optimal, movable

_RESTARTS = 12
_MOST_STEPS = 200
_SMALL_GRADIENT = 1e-6

Value = Callable[[Point], Scalar]


def run_external(solver: str, problem: Problem, start: Point) -> scoring.State:
    descend = {"optax": _optax, "jaxopt": _jaxopt}[solver]

    def restart(state: scoring.State) -> scoring.State:
        point, local = state.point, state.local
        free = movable(problem, point, local.gradient) & (state.scale > 0)
        curvature = jnp.where(free[:, None] & free[None], local.curvature, 0.0)
        ridge = jnp.where(free, 1e-6 * state.scale, 1.0)
        axes = whitening((curvature + jnp.diag(ridge)) / problem.unit, 0.0)[0] * free[:, None]

        def place(step: Point) -> Point:
            wanted = point + axes @ step
            # Unlike a clip, this keeps the whole derivative on a bound.
            inside = (wanted >= problem.lower) & (wanted <= problem.upper)
            return jnp.where(inside, wanted, jnp.clip(wanted, problem.lower, problem.upper))

        def value(step: Point) -> Scalar:
            change = (problem.value(place(step)) - local.value) / problem.unit
            return jnp.where(jnp.isnan(change), jnp.inf, change)

        # The first pass only evaluates the start, so that the objective is compiled once.
        skip = state.steps == 0
        step = jax.lax.cond(skip, jnp.zeros_like, lambda zero: descend(value, zero), 0 * point)
        moved = jnp.where(skip, point, place(step))
        new = problem.local(moved)
        better = new.value <= local.value
        moved, new = jax.tree.map(
            lambda a, b: jnp.where(better, a, b), (moved, new), (point, local)
        )
        scale = jnp.diag(new.curvature)
        finished = ~skip & is_optimal(problem, moved, new, scale)
        done = finished | ~better | (state.steps >= _RESTARTS)
        return state._replace(point=moved, local=new, scale=scale, steps=state.steps + 1, done=done)

    return jax.lax.while_loop(lambda state: ~state.done, restart, scoring.begin(start))


def _optax(value: Value, start: Point) -> Point:
    import optax

    optimiser = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(value)

    def step(carry: tuple[Point, Any, Array]) -> tuple[Point, Any, Array]:
        point, state, count = carry
        now, gradient = value_and_grad(point, state=state)
        change, state = optimiser.update(
            gradient, state, point, value=now, grad=gradient, value_fn=value
        )
        flat = ~(jnp.linalg.norm(gradient) > _SMALL_GRADIENT)
        return (
            jnp.where(flat, point, point + change),
            state,
            jnp.where(flat, _MOST_STEPS, count + 1),
        )

    begun = (start, optimiser.init(start), jnp.zeros((), int))
    return jax.lax.while_loop(lambda carry: carry[2] < _MOST_STEPS, step, begun)[0]


def _jaxopt(value: Value, start: Point) -> Point:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # it announces that it is unmaintained
        import jaxopt

    solver = jaxopt.LBFGS(
        value, maxiter=_MOST_STEPS, tol=_SMALL_GRADIENT, implicit_diff=False, unroll=False
    )
    return solver.run(start).params
