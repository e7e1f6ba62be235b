"""Linear doubt: how the errors of `theta` reach the values that depend on it."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxmort.inference.information import Inverse
from jaxmort.models.base import AnyArray


class Errors(NamedTuple):
    """Of some values, or of their logs."""

    variance: Float[AnyArray, "*curves values"]
    drift: Float[AnyArray, "*curves values"]
    """How far each moves as `theta` moves by 1 along the directions that the data leave open."""
    unidentified: Bool[AnyArray, "*curves values"]


class Doubt(NamedTuple):
    """It takes JAX's arrays inside a kernel, and NumPy's outside."""

    covariance: Float[AnyArray, "*curves theta theta"]
    inverse: Inverse
    closing: Float[AnyArray, "*curves"] | None = None
    """The standard deviation of the slope of ln mu through a fitted open class. Its rate shows
    how long its lives last only if their ages are as assumed."""

    def errors(
        self,
        values: Float[AnyArray, "*curves values"],
        slopes: Float[AnyArray, "*curves values theta"],
        in_logs: bool,
    ) -> Errors:
        """Only a positive value is taken `in_logs`."""
        xp = slopes.__array_namespace__()
        if in_logs:
            slopes = slopes / xp.where(values > 0, values, 1.0)[..., None]
        variance = xp.maximum(xp.sum(slopes @ self.covariance * slopes, axis=-1), 0)
        return Errors(variance, self.inverse.drift(slopes), self.inverse.unidentified(slopes))

    def root(self) -> Float[np.ndarray, "curves theta variables"]:
        """For a batch: what independent errors do to `theta`. It moves by 1 along each direction
        that the data leave open."""
        known = np.isfinite(self.covariance).all(axis=(1, 2), keepdims=True)
        covariance = np.where(known, self.covariance, 0.0)
        scale = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))[..., None] + 1e-150
        variances, axes = np.linalg.eigh(covariance / scale / scale.mT)
        root = np.where(known, scale * axes * np.sqrt(np.maximum(variances, 0))[:, None], np.nan)
        flat = np.asarray(self.inverse.scale[..., None] * self.inverse.flat)
        flat = np.nan_to_num(flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-150))
        return np.concatenate([root, flat], axis=2)

    def widened(self, size: int) -> "Doubt":
        """For a batch: with further entries of `theta` that have no doubt."""

        def padded(array: AnyArray) -> np.ndarray:
            wide = np.zeros((len(array), *[size] * (array.ndim - 1)))
            wide[tuple(map(slice, array.shape))] = array
            return wide

        return jax.tree.map(padded, self)
