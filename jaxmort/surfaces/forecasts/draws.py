"""Seeded draws, from which the sample paths are made."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True)
class Draws:
    """Those of some pairs of paths, which deviate from the central one in opposite ways.

    Each purpose has a stream of its own, so a longer forecast starts like a shorter one.
    """

    seed: int
    all_pairs: int
    first: int
    count: int
    _normals: dict[str, Float[np.ndarray, "numbers pairs"]] = field(default_factory=dict)

    @classmethod
    def of(cls, seed: int, pairs: int) -> "Draws":
        return cls(seed, pairs, 0, pairs)

    def parts(self, most: int) -> Iterator["Draws"]:
        for first in range(0, self.all_pairs, most):
            yield replace(self, first=first, count=min(most, self.all_pairs - first))

    def normal(self, purpose: str, count: int) -> Float[np.ndarray, "count pairs"]:
        held = self._normals.get(purpose, np.empty((0, self.all_pairs)))
        if len(held) < count:
            # A stream starts the same whatever its length, and later years need more of it.
            held = self._normals[purpose] = self._standard_normal(
                purpose, max(count, 2 * len(held))
            )
        return held[:count, self._own]

    def spread(self, df: float | None) -> Float[np.ndarray, " pairs"]:
        """True standard deviations, as shares of one estimated on `df` degrees of freedom."""
        if df is None:
            return np.ones(self.count)
        return np.sqrt(df / self._stream("spread").chisquare(df, self.all_pairs))[self._own]

    def scenario(self, count: int) -> Int[np.ndarray, " paths"]:
        """For the first of each pair, and then for the second, which takes the opposite one."""
        first = (count * self._stream("scenario").random(self.all_pairs)[self._own]).astype(int)
        return np.append(first, count - 1 - first)

    def mixture(self, purpose: str) -> Float[np.ndarray, " sources"]:
        """The weights on independent streams that make this one, and other populations' too."""
        return np.ones(1)

    @property
    def _own(self) -> slice:
        return slice(self.first, self.first + self.count)

    def _standard_normal(self, purpose: str, count: int) -> Float[np.ndarray, "count pairs"]:
        return self._stream(purpose).standard_normal((count, self.all_pairs))

    def _stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, crc32(purpose.encode())])
