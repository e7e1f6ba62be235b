"""Inverting an information matrix that may be singular, without hiding that it is."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmort.linear import whitening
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
