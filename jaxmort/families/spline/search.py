"""One generation of the search: change the best knot vectors so far, descend, keep the best."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.engine.kernels import Count
from jaxmort.families.spline.moves import POOL, SEPARATIONS, STEPS, Move, plan_for
from jaxmort.families.spline.surrogate import COLLINEAR, Candidate, Surrogate
from jaxmort.linear import eliminate
from jaxmort.models.bspline import BSpline, Knots
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows

_POSITIONS = 110
_DEEPEST_RANK = 12


@Kernel
def breed(
    rows: tuple[BSpline, Cells, tuple[Candidate, ...], Array], count: Count, *, objective: Objective
) -> Candidate:
    """Each curve's new pool for its present knot count, after the generation of this number.

    It gets three pools: for this count, for one fewer and for two fewer.
    """

    def one(
        spline: BSpline, cells: Cells, three: tuple[Candidate, ...], number: Array
    ) -> Candidate:
        surrogate = Surrogate.of(objective, spline, cells)
        pools = jax.tree.map(lambda *parts: jnp.concatenate(parts), *three)
        moves = jax.tree.map(lambda a: jnp.asarray(a)[number], plan_for(spline.capacity).moves)

        def child(move: Move) -> Candidate:
            # A pool with too few members lends its best.
            exists = jnp.isfinite(pools.value[move.parent])
            parent = take_rows(pools, jnp.where(exists, move.parent, move.parent // POOL * POOL))
            knots = jnp.where(move.remove, 1.0, parent.knots)
            added = _insertions(surrogate, knots, parent, move)
            knots = _sorted(jnp.concatenate([knots, added]))[: len(knots)]
            return surrogate.descend(surrogate.feasible(knots), parent.log_hazard, STEPS)

        children = jax.vmap(jax.jit(child))(moves)
        rivals = jax.tree.map(lambda a, b: jnp.concatenate([a[:POOL], b]), pools, children)
        return _best_distinct(rivals, surrogate.gap)

    return map_rows(one, rows, count, lanes=None)  # one curve's moves fill a CPU's cache


def _insertions(
    surrogate: Surrogate, knots: Knots, parent: Candidate, move: Move
) -> Float[Array, " 2"]:
    """Where the score test puts the move's new knots; 1 stands for none."""
    grid = jnp.linspace(surrogate.gap, 1 - surrogate.gap, _POSITIONS)
    least_apart = jnp.ceil(surrogate.gap / (grid[1] - grid[0]) - 1e-6)
    apart = jnp.clip(jnp.nan_to_num(least_apart), 1, _POSITIONS).astype(int) * jnp.array(
        SEPARATIONS
    )
    single, pair = _scores(surrogate, knots, parent.log_hazard, grid, apart, move)
    score = jnp.where(move.insert == 2, pair, single)

    removed = jnp.where(move.remove & (move.insert == 1), parent.knots, jnp.inf)
    revisits = jnp.any(jnp.abs(grid[None] - removed[:, None]) < 0.025, axis=0)
    allowed = (grid >= move.window[0]) & (grid <= move.window[1])
    score = jnp.where(allowed, score, -1.0)
    padded = jnp.pad(score, 1, constant_values=-1.0)
    peak = (score >= padded[:-2]) & (score > padded[2:]) & ~revisits
    # Where the peaks run out, the move's own random position serves.
    fallback = 1e-30 * (1 - jnp.abs(grid - move.fallback))
    merit = jnp.where(peak & (score > 0), score, fallback)
    chosen = jax.lax.top_k(merit.astype(jnp.float32), _DEEPEST_RANK)[1][move.rank]
    second = jnp.minimum(chosen + apart[move.separation], _POSITIONS - 1)
    return jnp.where(jnp.arange(2) < move.insert, grid[jnp.stack([chosen, second])], 1.0)


def _scores(
    surrogate: Surrogate, knots: Knots, log_hazard: PerCell, grid: Array, apart: Array, move: Move
) -> tuple[Array, Array]:
    """The gain promised by one new knot at each grid point, and by a pair that starts there."""
    rows, root = surrogate.regression(knots, log_hazard)
    kinks, size, weight = surrogate.kinks(grid), len(rows) - 1, root**2
    gram, cross = rows @ rows.T, jnp.inner(rows * root[None], kinks)
    is_shift = jnp.arange(size) >= surrogate.order + len(knots)
    least = jnp.where(is_shift & ~move.flexible, jnp.inf, 1e2 * COLLINEAR * jnp.diag(gram)[:-1])
    steps = eliminate(jnp.concatenate([gram, jnp.eye(size + 1)], axis=1), size, least)
    reduced = steps[:, size + 1 :] @ cross
    solved, score = reduced[:-1], reduced[-1]

    own = kinks**2 @ weight
    variance = own - jnp.sum(cross[:-1] * solved, axis=0)
    variance = jnp.where(variance > 1e-11 * own, variance, jnp.inf)
    partner = jnp.minimum(jnp.arange(_POSITIONS)[None] + apart[:, None], _POSITIONS - 1)
    shared = ((kinks[None] * kinks[partner]) @ weight)[move.separation]
    other = partner[move.separation]
    shared -= jnp.sum(cross[:-1] * solved[:, other], axis=0)
    single = score**2 / variance
    rest = variance[other] - shared**2 / variance
    extra = (score[other] - score * shared / variance) ** 2 / rest
    return single, single + jnp.where(rest > 1e-11 * own[other], extra, 0.0)


def _sorted(values: Array) -> Array:
    index = jnp.arange(len(values))
    before = (values[None] < values[:, None]) | (
        (values[None] == values[:, None]) & (index[None] < index[:, None])
    )
    return jnp.sum(jnp.where(before.sum(axis=1)[None] == index[:, None], values[None], 0.0), axis=1)


def _best_distinct(rivals: Candidate, gap: Array) -> Candidate:
    """The best candidates, leaving out any that is close to a better one."""
    distance = jnp.max(jnp.abs(rivals.knots[:, None] - rivals.knots[None]), axis=2)
    close = distance < jnp.clip(gap, 0.009, 0.02)

    def pick(values: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        index = jnp.argmin(values)
        return jnp.where(close[index], jnp.inf, values), (index, values[index])

    _, (chosen, values) = jax.lax.scan(pick, rivals.value, length=POOL)
    return take_rows(rivals, chosen)._replace(value=values)
