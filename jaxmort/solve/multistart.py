"""Many problems, each from several starts, keeping the best optimum of each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmort.runtime.kernel import map_rows
from jaxmort.solve import scoring
from jaxmort.solve.problem import Problem, is_optimal

Pose = Callable[[PyTree], Problem]
"""Makes the problem of one row of the data."""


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
    if solver == "scoring":
        begun = jax.vmap(scoring.begin)(starts.reshape(-1, size))
        ended = _score(pose, data, begun, per_row, min(lanes, rows * per_row))
        states = jax.tree.map(lambda a: a.reshape(rows, per_row, *a.shape[1:]), ended)
    else:
        from jaxmort.solve.external import run_external

        def from_each(row: PyTree, points: Array) -> scoring.State:
            return jax.lax.map(lambda start: run_external(solver, pose(row), start), points)

        states = map_rows(from_each, (data, starts), count, lanes=1)

    def best(row: PyTree, state: scoring.State) -> Solution:
        problem, value = pose(row), state.local.value
        checked = jax.vmap(lambda s: is_optimal(problem, s.point, s.local, s.scale))(state)
        # Of starts that reach the same value, one that passed the check is preferred.
        index = jnp.argmin(value - 1e-6 * problem.unit * checked)
        return Solution(state.point[index], value[index], checked[index], state.steps.sum())

    return map_rows(best, (data, states), count, lanes)


def _score(
    pose: Pose, data: PyTree, states: scoring.State, per_row: int, lanes: int
) -> scoring.State:
    """Short vmapped rounds over unfinished starts, so that no lane waits long for a slow one."""
    total = len(states.done)
    advance = jax.vmap(lambda row, state: scoring.advance(pose(row), state))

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
