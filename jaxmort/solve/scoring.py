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
_SLIGHT_DAMPING = 1e-7
_LEAST_DAMPING = 1e-11
_LAST_STEP = 1e-6
"""In a problem's units, the most that a step may promise and yet be taken without a check."""
_LAST_MOVE = 1e-4
"""The most that such a step may move a parameter. It leaves an error of about its square."""


class State(NamedTuple):
    point: Point
    local: Local
    trial: Point
    """The next point to evaluate."""
    scale: Point
    correction: Matrix
    corrected: Bool[Array, ""]
    damping: Scalar
    probed: Bool[Array, ""]
    """Whether an undamped step has been tried since the last real gain."""
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def begin(start: Point) -> State:
    """A state whose first step evaluates `start`. A NaN start is skipped."""
    flat, zero, no = jnp.zeros((len(start),) * 2), jnp.zeros_like(start), jnp.array(False)
    local = Local(jnp.full((), jnp.inf, start.dtype), zero, flat)
    damping, steps = jnp.full((), _FIRST_DAMPING, start.dtype), jnp.zeros((), int)
    skipped = jnp.isnan(start).any()
    return State(start, local, start, zero, flat, no, damping, no, steps, skipped)


def advance(problem: Problem, state: State, branch: bool = True) -> State:
    """One step. Without `branch` it has no loop whose length depends on the data."""
    judged = _judged(problem, state, problem.local(state.trial))
    planned = _planned(problem, judged, state.local, branch)
    return jax.tree.map(lambda a, b: jnp.where(state.done, a, b), state, planned)


def _judged(problem: Problem, state: State, new: Local) -> State:
    """Accept or refuse the trial point, and learn from it."""
    old, first, point = state.local, state.steps == 0, state.trial
    step, gain = point - state.point, old.value - new.value
    plain, amended = _promises(state, step)
    promised, tolerance = jnp.where(state.corrected, amended, plain), _tolerance(problem, old)
    flat = ~first & (jnp.abs(promised) <= tolerance)
    finite = jnp.isfinite(new.value + new.gradient.sum() + jnp.trace(new.curvature))
    accepted = finite & (gain > jnp.where(flat, -tolerance, 0.0))

    agreement = jnp.where(promised > 0, gain / promised, 0.0)
    factor = jnp.where(accepted, jnp.maximum(0.1, 1 - (2 * agreement - 1) ** 3), 8.0)
    factor = jnp.where(accepted & (jnp.abs(agreement - 1) < 0.02), 0.01, factor)
    damping = jnp.maximum(state.damping * factor, jnp.where(accepted, _LEAST_DAMPING, 1e-6))
    # A step may be flat only because it is damped, so one undamped step comes before stopping.
    settled = flat & (state.probed | (state.damping <= _SLIGHT_DAMPING))
    damping = jnp.where(first, _FIRST_DAMPING, jnp.where(flat, _LEAST_DAMPING, damping))

    most = most_scale(problem, point, new, 1e4, 1e6)
    learn = accepted & ~first & ~flat
    hopeless = (first & ~finite) | (state.steps >= MOST_STEPS) | (damping > 1e20)
    return state._replace(
        point=jnp.where(accepted, point, state.point),
        local=jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old),
        scale=jnp.where(accepted, _rescaled(state.scale, most, new), state.scale),
        correction=jnp.where(learn, _secant(state.correction, step, old, new), state.correction),
        corrected=finite & (jnp.abs(gain - amended) < jnp.abs(gain - plain)),
        damping=damping,
        probed=flat | (state.probed & ~(accepted & (gain > 1e3 * tolerance))),
        steps=state.steps + 1,
        done=state.done | settled | hopeless,
    )


def _planned(problem: Problem, state: State, before: Local, branch: bool) -> State:
    """With the next trial point. A short step that will leave nothing to gain is simply taken."""
    matrix = state.local.curvature + jnp.where(state.corrected, state.correction, 0.0)
    trial = _trial(problem, state, matrix, branch)
    step = trial - state.point
    plain, amended = _promises(state, step)
    promised = jnp.where(state.corrected, amended, plain)
    last_gain, diagonal = before.value - state.local.value, jnp.diag(before.curvature)
    # Near a wall or on a plateau the curvature changes fast, and no promise can be trusted.
    steady = jnp.all(jnp.abs(jnp.diag(state.local.curvature) - diagonal) <= 0.1 * diagonal)
    # Gains fall at least geometrically, so the one after this is about promised^2 / last_gain.
    last = (
        ~state.done
        & steady
        & (promised >= 0)
        & (promised < last_gain)
        & (state.damping <= _SLIGHT_DAMPING)
        & (promised <= _LAST_STEP * problem.unit)
        & (promised**2 <= 0.1 * _tolerance(problem, state.local) * last_gain)
        & (state.scale @ step**2 <= 1e3 * _LAST_STEP * problem.unit)
        & jnp.all(jnp.abs(step) <= _LAST_MOVE)
    )
    return state._replace(
        point=jnp.where(last, trial, state.point),
        local=state.local._replace(value=state.local.value - jnp.where(last, promised, 0.0)),
        trial=trial,
        done=state.done | last,
    )


def _promises(state: State, step: Point) -> tuple[Scalar, Scalar]:
    """The gain that a step promises without the secant correction, and with it."""
    plain = -step @ (state.local.gradient + state.local.curvature @ step / 2)
    return plain, plain - step @ state.correction @ step / 2


def _tolerance(problem: Problem, local: Local) -> Scalar:
    return 1e-10 * problem.unit + 1e-13 * jnp.abs(local.value)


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
