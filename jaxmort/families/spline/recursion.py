"""Proposals for the knots, for every number of them at once, by dynamic programming on a grid.

Each point keeps one form for each number of knots below it, and one for each number above. Joined,
two forms give the best spline that was found with a knot at that point. Keeping one is a heuristic:
an exact recursion would keep the envelope of them all.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxmort.families.spline.forms import Form, added, extended, least, without_highest
from jaxmort.linear import computed_once

_LOOK_BEHIND = 3.3
"""In grid steps. A point's rival forms are ranked with this much of the other side added."""
_LONGEST_RUN = 5
"""Knots at their least gap fit a spike only together, so the recursion would drop the first few."""
_IMPOSSIBLE = 2.0**1000
"""A cost. Unlike infinity it has bits to spare, for `_lowest`."""


class Grid(NamedTuple):
    """In squares the columns are a segment's near ends, and the rows its far ends."""

    segments: Form
    length: Float[Array, "points points"]
    long_enough: Bool[Array, "points points"]

    @property
    def points(self) -> Int[np.ndarray, " points"]:
        return np.arange(len(self.length))

    @property
    def downward(self) -> Bool[np.ndarray, "points points"]:
        return self.points[:, None] < self.points[None]

    @property
    def may_hold_a_knot(self) -> Bool[Array, " points"]:
        return self.long_enough[0] & self.long_enough[-1]

    def reaching(self, far: Int[Array | np.ndarray, "... points"]) -> tuple[Form, Array]:
        """The segment from each point to its entry in `far`, and its length."""
        return jax.tree.map(lambda square: square[far, self.points], (self.segments, self.length))


class Side(NamedTuple):
    """For each point, the best that was found with some number of knots on one side of it."""

    form: Form
    possible: Bool[Array, "... points"]
    knots: Int[Array, "... capacity points"]
    """Their points, from the farthest to the nearest, and then zeros."""


class Allowed(NamedTuple):
    """The points that each knot may take, where some are held."""

    from_youngest: Bool[Array, "capacity points"]
    from_oldest: Bool[Array, "capacity points"]


def best_knots(
    grid: Grid, allowed: Allowed, kept: int, apart: float
) -> Int[Array, "capacity kept capacity"]:
    """For 1, 2, ... knots, the points of the best distinct sets, or -1 where there are no more.

    Two sets of k knots are distinct if some knot differs by over `apart / k` points.
    Entries past a set's number of knots mean nothing.
    """
    capacity = len(allowed.from_youngest)
    below, above = _swept(grid, allowed)
    below = _with_runs(grid, below, allowed.from_youngest)

    def best(n_knots: Int[Array, ""]) -> Array:
        cost, sets = _profile(below, above, n_knots)
        return _lowest_distinct(cost, sets, apart / n_knots, kept)

    return jax.vmap(jax.jit(best))(jnp.arange(1, capacity + 1))


def _swept(grid: Grid, allowed: Allowed) -> tuple[Side, Side]:
    """Below and above each point, with a first axis of 0 to `capacity - 1` knots.

    One triangle of a square looks down and the other up, so one pass serves both sides.
    """
    (capacity, size), downward = allowed.from_youngest.shape, grid.downward
    reach = np.array([-1, 1])[:, None, None] * _LOOK_BEHIND
    nearby = without_highest(grid.reaching(_lowest(1 + jnp.abs(grid.length[None] - reach))[0])[0])
    behind = jax.tree.map(lambda pair: jnp.where(downward, pair[1][None], pair[0][None]), nearby)
    inside = jnp.stack(allowed, axis=1) & grid.may_hold_a_knot[None, None]

    def one_more(sides: Side, n_knots: Array) -> tuple[Side, Side]:
        beyond, possible = jax.tree.map(
            lambda pair: jnp.where(downward, pair[0][:, None], pair[1][:, None]),
            (sides.form, sides.possible),
        )
        cost = least(added(extended(grid.segments, grid.length, beyond), behind))
        cost = _where_possible(possible & grid.long_enough, cost)
        far, lowest = _lowest(jnp.where(np.array([downward, downward.T]), cost[None], _IMPOSSIBLE))
        there = jax.vmap(lambda side, at: jax.tree.map(lambda a: a[..., at], side))(sides, far)
        slot = jnp.arange(capacity)[None, :, None] == n_knots
        form, knots = extended(*grid.reaching(far), there.form), there.knots + slot * far[:, None]
        return Side(form, inside[n_knots + 1] & (lowest < _IMPOSSIBLE), knots), sides

    ends = np.array([[0], [size - 1]]).repeat(size, axis=1)
    no_knots = jnp.zeros((2, capacity, size), int)
    start = Side(without_highest(grid.reaching(ends)[0]), inside[0], no_knots)
    last, earlier = jax.lax.scan(one_more, start, jnp.arange(capacity - 1))
    both = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), earlier, last)
    return jax.tree.map(lambda a: a[:, 0], both), jax.tree.map(lambda a: a[:, 1], both)


def _with_runs(grid: Grid, below: Side, allowed: Bool[Array, "capacity points"]) -> Side:
    """With a further first axis: the point ends a run of at least 1, 2, ... adjacent knots."""
    capacity = len(below.possible)
    adjacent = jnp.max(jnp.where(grid.downward & grid.long_enough, grid.points[:, None], 0), axis=0)
    step = grid.reaching(jnp.tile(adjacent, (capacity, 1)))
    allowed &= (np.arange(capacity) > 0)[:, None] & grid.may_hold_a_knot[None]
    new_knot = np.eye(capacity, k=-1, dtype=int)[..., None] * adjacent[None, None]

    def one_longer(side: Side, _: None) -> tuple[Side, Side]:
        there = jax.tree.map(lambda a: jnp.roll(a, 1, axis=0)[..., adjacent], side)
        longer = Side(extended(*step, there.form), there.possible & allowed, there.knots + new_knot)
        return longer, side

    return jax.lax.scan(one_longer, below, length=_LONGEST_RUN)[1]


def _profile(
    below: Side, above: Side, n_knots: Int[Array, ""]
) -> tuple[Float[Array, " points"], Int[Array, "capacity points"]]:
    """The least cost of a spline with one of its knots at each point, and all its knots."""
    _, capacity, size = below.possible.shape
    slots, points = jnp.arange(capacity), jnp.arange(size)
    from_top = (n_knots - 1 - slots) % capacity
    rest, possible = jax.tree.map(lambda a: a[from_top], (above.form, above.possible))
    possible = below.possible & (possible & (slots < n_knots)[:, None])[None]
    cost = _where_possible(possible, least(added(below.form, rest)))
    best, cost = _lowest(cost.reshape(-1, size))
    run, slot = jnp.divmod(best[None], capacity)
    lower = below.knots[run, slot, slots[:, None], points[None]]
    higher = above.knots[from_top[slot], from_top[:, None], points[None]]
    return cost, lower + (slots[:, None] == slot) * points[None] + higher


def _lowest_distinct(
    cost: Float[Array, " sets"], sets: Int[Array, "capacity sets"], apart: Scalar, kept: int
) -> Int[Array, "kept capacity"]:
    def pick(cost: Array, _: None) -> tuple[Array, Array]:
        (best,), (lowest,) = _lowest(cost[:, None])
        differs = jnp.abs(sets - sets[:, best, None]).max(axis=0) > apart
        return jnp.where(differs, cost, _IMPOSSIBLE), jnp.where(
            lowest < _IMPOSSIBLE, sets[:, best], -1
        )

    return jax.lax.scan(pick, cost, length=kept)[1]


def _where_possible(possible: Array, cost: Array) -> Array:
    """A cost is at most 0. The 1 keeps it normal, as XLA reads the smallest numbers as 0."""
    return computed_once(jnp.where(possible & (jnp.abs(cost) < _IMPOSSIBLE), cost - 1, _IMPOSSIBLE))


def _lowest(cost: Float[Array, "... rows columns"]) -> tuple[Array, Array]:
    """Each column's least row, and its cost. XLA's `argmin` is several times slower than `min`,
    so a row's number rides in the last bits of its costs."""
    mask = (1 << (cost.shape[-2] - 1).bit_length()) - 1
    rows = jax.lax.broadcasted_iota(np.int64, cost.shape, cost.ndim - 2)
    numbered = computed_once(((cost.view(np.int64) & ~mask) | rows).view(np.float64))
    lowest = numbered.min(axis=-2).view(np.int64)
    return lowest & mask, (lowest & ~mask).view(np.float64)
