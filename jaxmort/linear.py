"""Small symmetric systems. Under `vmap`, plain elimination beats one LAPACK call per lane."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float


def eliminate(
    matrix: Float[Array, "rows columns"], first: ArrayLike, end: ArrayLike, least: Array
) -> tuple[Float[Array, "rows columns"], Bool[Array, ""]]:
    """Gauss-Jordan steps on the diagonal entries `first:end`, and whether all were usable.

    The row of a pivot that is not above its entry in `least` is zeroed, which drops that unknown.
    """
    rows = jnp.arange(len(matrix))[:, None]

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        current, regular = state
        usable = current[i, i] > least[i]
        row = (current[i] * jnp.where(usable, 1 / current[i, i], 0.0))[None]
        return jnp.where(rows == i, row, current - current[:, i][:, None] * row), regular & usable

    return jax.lax.fori_loop(first, end, step, (matrix, jnp.array(True)))


def solve_positive(matrix: Float[Array, "n n"], rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """The solution of a positive definite system, or NaN if the matrix is not."""
    augmented = jnp.concatenate([matrix, rhs[:, None]], axis=1)
    reduced, regular = eliminate(augmented, 0, len(rhs), jnp.zeros_like(rhs))
    return jnp.where(regular, reduced[:, -1], jnp.nan)
