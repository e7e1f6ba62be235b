"""Seeded draws. The last axis is the paths, of which the first is the central one."""

from typing import NamedTuple
from zlib import crc32

import numpy as np
from jaxtyping import Float

Paths = Float[np.ndarray, "years ages paths"]
Times = Float[np.ndarray, " years"]


class Draws(NamedTuple):
    """Each purpose has a stream of its own, so a longer forecast starts like a shorter one."""

    seed: int
    pairs: int

    def normal(self, purpose: str, *shape: int) -> np.ndarray:
        """0, and then pairs of opposite sign."""
        half = self._stream(purpose).standard_normal((*shape, self.pairs))
        return np.concatenate([np.zeros((*shape, 1)), half, -half], axis=-1)

    def spread(self, df: float) -> Float[np.ndarray, " paths"]:
        """True standard deviations, as shares of one that was estimated."""
        half = np.sqrt(df / self._stream("spread").chisquare(df, self.pairs))
        return np.concatenate([[1.0], half, half])

    def walk(self, purpose: str, ahead: Times, count: int, span: float) -> np.ndarray:
        """Standard random walks, with the error of a drift that was estimated over `span` years."""
        steps = np.sqrt(np.diff(ahead, prepend=0))[:, None, None]
        noise = np.cumsum(steps * self.normal(purpose, len(ahead), count), axis=0)
        return noise + ahead[:, None, None] * self.normal(f"{purpose} drift", count) / np.sqrt(span)

    def _stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, crc32(purpose.encode())])


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The symmetric one, which is the same on every machine."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def walked(
    at: np.ndarray, values: Float[np.ndarray, "times series"], time: Times, draws: Draws
) -> Float[np.ndarray, "years series paths"]:
    """Correlated random walks with drift, onward from values at times with any gaps."""
    gaps, ahead = np.diff(at)[:, None], time - at[-1]
    drift = (values[-1] - values[0]) / gaps.sum()
    shocks, df = (np.diff(values, axis=0) - gaps * drift) / np.sqrt(gaps), max(len(at) - 2, 1)
    scale = np.sqrt(np.sum(shocks**2, axis=0) / df) + 1e-300
    root = scale[:, None] * root_of((shocks / scale).T @ (shocks / scale) / df)
    noise = root @ draws.walk("index", ahead, len(drift), gaps.sum()) * draws.spread(df)
    return (values[-1] + ahead[:, None] * drift)[..., None] + noise


def interpolation(wanted: np.ndarray, known: np.ndarray) -> Float[np.ndarray, "wanted known"]:
    """The matrix of linear interpolation, level beyond the ends."""
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))])
