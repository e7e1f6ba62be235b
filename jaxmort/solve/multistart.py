"""Many problems, each from several starts, keeping the best optimum of each."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmort.runtime.kernel import map_rows
from jaxmort.solve import scoring
from jaxmort.solve.external import run_external
from jaxmort.solve.problem import Problem, is_optimal
from jaxmort.tracing import for_card, traced_scale

_ROUND = 8
"""The steps that a card takes before the host looks at which starts are done."""
_CARD_LANES, _LAST_LANES = 32, 1
"""For each unit of a card's scale: while many starts wait, and for the few slow ones at the end."""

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
    wide = for_card()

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
            ended = _score_on_card(together, data, begun, per_row)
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


def _score(
    advance: Advance, data: PyTree, states: scoring.State, per_row: int, lanes: int
) -> scoring.State:
    """Short vmapped rounds over unfinished starts, so that no lane waits long for a slow one."""

    def one_round(states: scoring.State) -> scoring.State:
        # A round lasts while most of its lanes are busy, or to the end if no start is waiting.
        enough = jnp.where(_unfinished(states) > lanes, lanes * 13 // 16, 0)

        def steps(rows: PyTree, active: scoring.State) -> scoring.State:
            return jax.lax.while_loop(
                lambda now: _unfinished(now) > enough, partial(advance, rows), active
            )

        return _in_lanes(steps, data, states, per_row, lanes)

    return jax.lax.while_loop(lambda states: ~states.done.all(), one_round, states)


def _score_on_card(
    advance: Advance, data: PyTree, states: scoring.State, per_row: int
) -> scoring.State:
    """Rounds of fixed length, as the host must read a flag to end a loop. A few starts take many
    times the usual steps, so they finish in narrow rounds."""

    def steps(rows: PyTree, active: scoring.State) -> scoring.State:
        return jax.lax.fori_loop(0, _ROUND, lambda _, now: advance(rows, now), active)

    def rounds(states: scoring.State, lanes: int, left: int) -> scoring.State:
        return jax.lax.while_loop(
            lambda now: _unfinished(now) > left,
            partial(_in_lanes, steps, data, per_row=per_row, lanes=lanes),
            states,
        )

    most, last = (each * traced_scale.value for each in (_CARD_LANES, _LAST_LANES))
    lanes = min(most, len(states.done))
    if lanes <= 8 * last:  # too few to be worth compiling a second form of the step
        return rounds(states, lanes, 0)
    return rounds(rounds(states, lanes, last), last, 0)


def _in_lanes(
    steps: Advance, data: PyTree, states: scoring.State, per_row: int, lanes: int
) -> scoring.State:
    """The states after `steps` on the first `lanes` of those that are unfinished."""
    total = len(states.done)
    chosen = _first_places(~states.done, lanes)
    source = jnp.where(chosen < total, chosen, chosen[0])
    rows = jax.tree.map(lambda a: a[source // per_row], data)
    active = steps(rows, jax.tree.map(lambda a: a[source], states))
    return jax.tree.map(lambda a, b: a.at[chosen].set(b, mode="drop"), states, active)


def _first_places(flags: Bool[Array, " starts"], count: int) -> Int[Array, " count"]:
    """Those of the first true flags, and then the number of flags."""
    if for_card():
        return jnp.nonzero(flags, size=count, fill_value=len(flags))[0]
    # On a CPU `nonzero` would scatter every flag, one at a time.
    so_far = jnp.cumsum(flags, dtype=jnp.int32)
    return jnp.searchsorted(so_far, jnp.arange(1, count + 1), method="scan_unrolled")


def _unfinished(states: scoring.State) -> Int[Array, ""]:
    return jnp.sum(~states.done)
