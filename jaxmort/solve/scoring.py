"""Bounded, damped Fisher scoring, one step at a time.

Where the model fits badly, the Hessian is far from the information and scoring crawls. A secant
estimate of the difference is then added, whenever it foretold the last step's gain better.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Scalar

from jaxmort.solve.problem import Local, Matrix, Point, Problem, most_scale, movable, newton_step

MOST_STEPS = 400
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-11


class State(NamedTuple):
    point: Point
    local: Local
    scale: Point
    correction: Matrix
    corrected: Bool[Array, ""]
    damping: Scalar
    probed: Bool[Array, ""]
    """Whether an undamped step has been tried since the last real gain."""
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def begin(start: Point) -> State:
    """A state whose first step only evaluates `start`. A NaN start is skipped."""
    flat, zero, no = jnp.zeros((len(start),) * 2), jnp.zeros_like(start), jnp.array(False)
    local = Local(jnp.full((), jnp.inf, start.dtype), zero, flat)
    damping, steps = jnp.full((), _FIRST_DAMPING, start.dtype), jnp.zeros((), int)
    return State(start, local, zero, flat, no, damping, no, steps, jnp.isnan(start).any())


def advance(problem: Problem, state: State, branch: bool = True) -> State:
    """One step. Without `branch` it has no loop whose length depends on the data."""
    old, first = state.local, state.steps == 0
    matrix = old.curvature + jnp.where(state.corrected, state.correction, 0.0)
    point = _trial(problem, state, matrix, branch)
    new = problem.local(point)

    step = point - state.point
    gain = old.value - new.value
    plain = -step @ (old.gradient + old.curvature @ step / 2)
    amended = plain - step @ state.correction @ step / 2
    promised = jnp.where(state.corrected, amended, plain)
    tolerance = 1e-10 * problem.unit + 1e-13 * jnp.abs(old.value)
    flat = ~first & (jnp.abs(promised) <= tolerance)
    finite = jnp.isfinite(new.value + new.gradient.sum() + jnp.trace(new.curvature))
    accepted = finite & (gain > jnp.where(flat, -tolerance, 0.0))

    agreement = jnp.where(promised > 0, gain / promised, 0.0)
    factor = jnp.where(accepted, jnp.maximum(0.1, 1 - (2 * agreement - 1) ** 3), 8.0)
    factor = jnp.where(accepted & (jnp.abs(agreement - 1) < 0.02), 0.01, factor)
    damping = jnp.maximum(state.damping * factor, jnp.where(accepted, _LEAST_DAMPING, 1e-6))
    # A step may be flat only because it is damped, so one undamped step comes before stopping.
    settled = flat & (state.probed | (state.damping <= 1e-7))
    damping = jnp.where(first, _FIRST_DAMPING, jnp.where(flat, _LEAST_DAMPING, damping))

    most = most_scale(problem, point, new, 1e4, 1e6)
    learn = accepted & ~first & ~flat
    moved = State(
        point=jnp.where(accepted, point, state.point),
        local=jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old),
        scale=jnp.where(accepted, _rescaled(state.scale, most, new), state.scale),
        correction=jnp.where(learn, _secant(state.correction, step, old, new), state.correction),
        corrected=finite & (jnp.abs(gain - amended) < jnp.abs(gain - plain)),
        damping=damping,
        probed=flat | (state.probed & ~(accepted & (gain > 1e3 * tolerance))),
        steps=state.steps + 1,
        done=settled | (first & ~finite) | (state.steps >= MOST_STEPS) | (damping > 1e20),
    )
    return jax.tree.map(lambda a, b: jnp.where(state.done, a, b), state, moved)


def _trial(problem: Problem, state: State, matrix: Matrix, branch: bool) -> Point:
    point, gradient = state.point, state.local.gradient
    problem = problem._replace(
        lower=jnp.maximum(problem.lower, point - problem.strides),
        upper=jnp.minimum(problem.upper, point + problem.strides),
    )
    ridge = state.damping * state.scale
    free = movable(problem, point, gradient) & (state.scale > 0)
    wanted = point + newton_step(gradient, matrix, ridge, free)
    # Parameters that hit a bound stay there, and the others are solved for again.
    allowed = jnp.clip(wanted, problem.lower, problem.upper)
    stopped = allowed != wanted
    forced = jnp.where(stopped, allowed - point, 0.0)

    def again(_: tuple[Array, Point]) -> tuple[Array, Point]:
        rest = newton_step(gradient + matrix @ forced, matrix, ridge, free & ~stopped)
        moved = jnp.clip(point + rest, problem.lower, problem.upper)
        return jnp.array(False), jnp.where(stopped, allowed, moved)

    # Under vmap a branch always runs, but a loop runs only if some lane needs it.
    needed = stopped.any() & ~state.done
    if not branch:
        return jnp.where(needed, again((needed, allowed))[1], allowed)
    return jax.lax.while_loop(lambda carry: carry[0], again, (needed, allowed))[1]


def _rescaled(scale: Point, most: Point, local: Local) -> Point:
    # A fading memory damps a parameter whose information is vanishing, so it cannot leap away.
    return jnp.maximum(jnp.minimum(scale / 2, most), jnp.diag(local.curvature))


def _secant(correction: Matrix, step: Point, old: Local, new: Local) -> Matrix:
    """The sized update of Dennis, Gay and Welsch, after which the model explains the last step."""
    change = new.gradient - old.gradient
    unexplained = change - (old.curvature + new.curvature) @ step / 2
    size = jnp.abs(step @ unexplained) / jnp.maximum(jnp.abs(step @ correction @ step), 1e-300)
    sized = jnp.minimum(size, 1.0) * correction
    miss = unexplained - sized @ step
    along = change / (change @ step)
    update = jnp.outer(miss, along) + jnp.outer(along, miss - (miss @ step) * along)
    return jnp.where(change @ step > 0, sized + update, sized)
