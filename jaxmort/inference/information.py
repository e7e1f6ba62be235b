"""Inverting an information matrix that may be singular, without hiding that it is."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmort.models.base import Flags

Square = Float[Array, "theta theta"]

# The share of a parameter's information, left once the others are known, that counts as zero.
_FLAT = 1e-10


class Inverse(NamedTuple):
    """`root @ root.T` inverts the information over the directions that the data identify."""

    root: Square
    flat: Square
    """The other directions, as columns in the scaled coordinates."""
    scale: Float[Array, " theta"]
    rank: Int[Array, ""]

    def covariance(self) -> Square:
        return self.root @ self.root.T

    def unidentified(self, gradients: Float[Array, "values theta"]) -> Bool[Array, " values"]:
        """Which of the functions with these gradients change along a flat direction."""
        scaled = gradients * self.scale[None]
        return jnp.sum((scaled @ self.flat) ** 2, axis=1) > 1e-8 * jnp.sum(scaled**2, axis=1)


def invert(information: Square, free: Flags) -> Inverse:
    """Parameters that are not `free` are held where they are. Negative curvature counts as flat."""
    diagonal = jnp.diag(information)
    scale = free * jnp.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    scaled = jnp.where(free[:, None] & free[None], information, 0.0) * jnp.outer(scale, scale)
    axes, kept = whitening(scaled, _FLAT)
    return Inverse(scale[:, None] * axes * kept[None], axes * ~kept[None], scale, kept.sum())


def whitening(matrix: Square, least: float) -> tuple[Square, Bool[Array, " theta"]]:
    """Columns on which `matrix` is the identity, if flagged, and otherwise at most `least`.

    This is Cholesky's method with the largest pivot first, which reveals the rank. LAPACK would
    cost a call per curve, and its batched form can deadlock when every core runs a kernel.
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
