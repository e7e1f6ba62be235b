"""Many problems, each from several starts, keeping the best optimum of each."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import map_rows
from jaxmort.solve import scoring
from jaxmort.solve.external import run_external
from jaxmort.solve.problem import Problem, is_optimal

_ROUND = 16

Pose = Callable[[PyTree], Problem]
"""Makes the problem of one row of the data."""
Advance = Callable[[PyTree, scoring.State], scoring.State]


class Solution(NamedTuple):
    """JAX's arrays inside a kernel, and NumPy's outside."""

    point: Float[Any, "rows n"]
    value: Float[Any, " rows"]
    optimal: Bool[Any, " rows"]
    steps: Int[Any, " rows"]


def minimise(
    pose: Pose,
    data: PyTree,
    starts: Float[Array, "rows starts n"],
    count: Int[Array, ""],
    *,
    lanes: int,
    solver: str = "scoring",
) -> Solution:
    """Solve the first `count` rows, `lanes` starts at a time. A start holding NaN is skipped."""
    rows, per_row, size = starts.shape
    starts = jnp.where(jnp.arange(rows)[:, None, None] < count, starts, jnp.nan)
    wide = placement().wide

    @jax.jit
    def advance(row: PyTree, state: scoring.State) -> scoring.State:
        return scoring.advance(pose(row), state, branch=not wide)

    def alone(row: PyTree, start: Array) -> scoring.State:
        if solver != "scoring":
            return run_external(solver, pose(row), start)
        return jax.lax.while_loop(
            lambda now: ~now.done, partial(advance, row), scoring.begin(start)
        )

    if solver == "scoring" and (wide or lanes > 1):
        begun, together = jax.vmap(scoring.begin)(starts.reshape(-1, size)), jax.vmap(advance)
        if wide:
            ended = _score_all(together, data, begun, per_row)
        else:
            ended = _score(together, data, begun, per_row, min(lanes, rows * per_row))
        states = jax.tree.map(lambda a: a.reshape(rows, per_row, *a.shape[1:]), ended)
    else:
        states = map_rows(
            lambda row, points: jax.lax.map(partial(alone, row), points), (data, starts), count, 1
        )

    def best(row: PyTree, state: scoring.State) -> Solution:
        problem, value = pose(row), state.local.value
        checked = jax.vmap(jax.jit(lambda s: is_optimal(problem, s.point, s.local, s.scale)))(state)
        # Of starts that reach the same value, one that passed the check is preferred.
        index = jnp.argmin(value - 1e-6 * problem.unit * checked)
        return Solution(state.point[index], value[index], checked[index], state.steps.sum())

    return map_rows(best, (data, states), count, lanes)


def _score_all(
    advance: Advance, data: PyTree, states: scoring.State, per_row: int
) -> scoring.State:
    """Every start at once, in rounds of fixed length: the host reads one flag after each."""
    rows = jax.tree.map(lambda a: jnp.repeat(a, per_row, axis=0), data)
    return jax.lax.while_loop(
        lambda now: ~now.done.all(),
        lambda now: jax.lax.fori_loop(0, _ROUND, lambda _, at: advance(rows, at), now),
        states,
    )


def _score(
    advance: Advance, data: PyTree, states: scoring.State, per_row: int, lanes: int
) -> scoring.State:
    """Short vmapped rounds over unfinished starts, so that no lane waits long for a slow one."""
    total = len(states.done)

    def one_round(states: scoring.State) -> scoring.State:
        (chosen,) = jnp.nonzero(~states.done, size=lanes, fill_value=total)
        source = jnp.where(chosen < total, chosen, chosen[0])
        rows = jax.tree.map(lambda a: a[source // per_row], data)
        active = jax.tree.map(lambda a: a[source], states)
        # A round lasts while most of its lanes are busy, or to the end if no start is waiting.
        enough = jnp.where(jnp.sum(~states.done) > lanes, lanes * 5 // 8, 0)
        active = jax.lax.while_loop(
            lambda now: jnp.sum(~now.done) > enough, lambda now: advance(rows, now), active
        )
        return jax.tree.map(lambda a, b: a.at[chosen].set(b, mode="drop"), states, active)

    return jax.lax.while_loop(lambda states: ~states.done.all(), one_round, states)
