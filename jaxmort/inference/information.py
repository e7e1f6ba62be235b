"""Inverting an information matrix that may be singular, without hiding that it is."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmort.linear import whitening
from jaxmort.models.base import AnyArray, Flags

Square = Float[Array, "theta theta"]

# The share of a parameter's information, left once the others are known, that counts as zero.
_FLAT = 1e-10


class Inverse(NamedTuple):
    """`root @ root.T` inverts the information over the directions that the data identify."""

    root: Float[AnyArray, "theta theta"]
    flat: Float[AnyArray, "theta theta"]
    """The other directions, as columns in the scaled coordinates."""
    scale: Float[AnyArray, " theta"]
    rank: Int[AnyArray, ""]

    def covariance(self) -> Square:
        return jnp.asarray(self.root) @ self.root.T

    def unidentified(self, gradients: Float[AnyArray, "*curves values theta"]) -> AnyArray:
        """Which of the functions with these gradients change along a flat direction."""
        scaled = gradients * self.scale[..., None, :]
        return ((scaled @ self.flat) ** 2).sum(axis=-1) > 1e-8 * (scaled**2).sum(axis=-1)

    def drift(self, gradients: Float[AnyArray, "*curves values theta"]) -> AnyArray:
        """How far each function moves as `theta` moves by 1 along the flat directions."""
        flat = self.scale[..., None] * self.flat
        squared_lengths = (flat**2).sum(axis=-2, keepdims=True) + 1e-300
        return ((gradients @ flat) ** 2 / squared_lengths).sum(axis=-1) ** 0.5


def invert(information: Square, free: Flags) -> Inverse:
    """Parameters that are not `free` are held where they are. Negative curvature counts as flat."""
    diagonal = jnp.diag(information)
    scale = free * jnp.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    scaled = jnp.where(free[:, None] & free[None], information, 0.0) * jnp.outer(scale, scale)
    axes, kept = whitening(scaled, _FLAT)
    return Inverse(scale[:, None] * axes * kept[None], axes * ~kept[None], scale, kept.sum())
