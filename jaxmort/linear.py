"""Small systems, for use inside kernels.

Under `vmap`, plain elimination beats one LAPACK call per lane. JAX's batched LAPACK also waits on
the threads that run kernels, and so can deadlock when every core runs one.
"""

from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmort.tracing import for_card

Tree = TypeVar("Tree")

_UNROLLED_SIZES = range(7, 11)
"""Their time goes into the turns of the loop. XLA compiles a smaller system's loop whole, and
fails there on `computed_once`."""
_PIVOTS_IN_A_LAUNCH = 2
"""XLA recomputes what it fuses, so each further pivot in a launch repeats more work."""


def computed_once(arrays: Tree) -> Tree:
    """XLA would otherwise repeat a long formula inside every loop that reads its result.

    The extra axis keeps XLA from writing a result over an operand of the same shape. Such a loop
    fails LLVM's check for overlap, and runs one number at a time.
    """
    widened = jax.tree.map(lambda array: jnp.expand_dims(array, 0), arrays)
    return jax.tree.map(lambda array: array[0], jax.lax.optimization_barrier(widened))


def eliminate(
    matrix: Float[Array, "rows columns"], end: ArrayLike, least: Array | None = None
) -> Float[Array, "rows columns"]:
    """Gauss-Jordan steps on the first `end` diagonal entries.

    The row of a pivot that is not above its entry in `least` is zeroed, which drops that unknown.
    Without `least`, a pivot that is not positive gives NaN.
    For a card the steps are written out, so `end` must be a Python number there.
    """
    rows = jnp.arange(len(matrix))[:, None]

    def step(i: Array | int, current: Array) -> Array:
        pivot = current[i, i]
        if least is None:
            row = (current[i] / jnp.where(pivot > 0, pivot, jnp.nan))[None]
        else:
            row = (current[i] * jnp.where(pivot > least[i], 1 / pivot, 0.0))[None]
        return jnp.where(rows == i, row, current - current[:, i][:, None] * row)

    if not for_card():
        if isinstance(end, int) and end in _UNROLLED_SIZES:
            return jax.lax.fori_loop(0, end, lambda *at: computed_once(step(*at)), matrix, unroll=3)
        return jax.lax.fori_loop(0, end, step, matrix)
    for i in range(cast(int, end)):
        matrix = step(i, matrix)
        if (i + 1) % _PIVOTS_IN_A_LAUNCH == 0:
            matrix = computed_once(matrix)
    return matrix


def solve_positive(matrix: Float[Array, "n n"], rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """The solution of a positive definite system, or NaN if the matrix is not."""
    augmented = jnp.concatenate([matrix, rhs[:, None]], axis=1)
    return eliminate(augmented, len(rhs))[:, -1]


def is_semidefinite(matrix: Float[Array, "n n"], among: Bool[Array, " n"]) -> Bool[Array, ""]:
    """Up to rounding, in the chosen rows and columns."""
    chosen = jnp.where(among[:, None] & among[None], matrix, 0.0)
    ridge = jnp.where(jnp.diag(chosen) == 0, 1.0, 1e-9 * jnp.diag(chosen))
    return jnp.isfinite(eliminate(chosen + jnp.diag(ridge), len(matrix))).all()


def running_sums(rows: Float[Array, "n ..."], reverse: bool = False) -> Float[Array, "n ..."]:
    """Over long rows. On a CPU `cumsum` would turn the array round, and take five times as long."""
    if for_card():
        return jax.lax.cumsum(rows, reverse=reverse)
    start = jnp.zeros_like(rows[0])
    return jax.lax.scan(lambda total, row: (total + row,) * 2, start, rows, reverse=reverse)[1]


def whitening(
    matrix: Float[Array, "n n"], least: float
) -> tuple[Float[Array, "n n"], Bool[Array, " n"]]:
    """Columns on which `matrix` is the identity, if flagged, and otherwise at most `least`.

    This is Cholesky's method with the largest pivot first, which reveals the rank.
    """
    size = len(matrix)
    index = jnp.arange(size)

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # The top half is what remains of the matrix, and the bottom half the columns so far.
        both, kept = state
        diagonal = jnp.where(kept, -jnp.inf, jnp.diag(both[:size]))
        pivot = jnp.argmax(diagonal)
        usable = diagonal[pivot] > least
        root = jnp.where(usable, jax.lax.rsqrt(diagonal[pivot]), 0.0)
        column, taken = both[:, pivot] * root, usable & (index == pivot)
        rest = both - jnp.outer(column, jnp.where(kept, 0.0, column[:size]))
        return jnp.where(taken[None], column[:, None], rest), kept | taken

    start = jnp.concatenate([matrix, jnp.eye(size)]), jnp.zeros(size, bool)
    both, kept = jax.lax.fori_loop(0, size, step, start)
    return both[size:], kept
