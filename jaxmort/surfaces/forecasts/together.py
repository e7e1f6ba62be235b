"""Sample paths of several populations, for a value that depends on them all.

On its own each forecast takes its seed's draws. Taken so, any two would rise and fall as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple
from zlib import crc32

import numpy as np
from jaxtyping import Float

from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.outlook import Surface
from jaxmort.surfaces.forecasts.predictor import ByYear, symmetric_root
from jaxmort.surfaces.level import Level
from jaxmort.surfaces.shocks import calm

_OF_FIT = "parameters"
_YEARS_APART, _FEWEST_CHANGES = 3, 8
_MOST_CORRELATION = 0.9


class Population(NamedTuple):
    source: int
    """The same for the same data and fit."""
    seed: int
    level: Level
    loadings: dict[str, bytes]
    """Those of its yearly noises, by stream."""

    @classmethod
    def of(cls, source: int, surface: Surface, seed: int) -> "Population":
        fit, noises = surface.fit, surface.projection.predictor.noise
        yearly = (each for each in noises if isinstance(each, ByYear) and each.stream != _OF_FIT)
        loadings = {each.stream: each.loadings.tobytes() for each in yearly if each.loadings.any()}
        return cls(source, seed, Level.of(calm(fit.grid, fit.shocks)), loadings)


@dataclass(frozen=True, kw_only=True)
class _Mixed(Draws):
    company: tuple[Population, ...]
    own: int
    _mixtures: dict[str, Float[np.ndarray, " sources"]] = field(default_factory=dict)

    def mixture(self, purpose: str) -> Float[np.ndarray, " sources"]:
        if purpose not in self._mixtures:
            self._mixtures[purpose] = self._weights(purpose)
        return self._mixtures[purpose]

    def _weights(self, purpose: str) -> Float[np.ndarray, " sources"]:
        correlation = np.eye(len(self.company))
        for one, other in combinations(range(len(self.company)), 2):
            found = _correlation(self.company[one], self.company[other], purpose)
            correlation[one, other] = correlation[other, one] = found
        weights = symmetric_root(correlation)[self.own]
        return weights / np.linalg.norm(weights)

    def _standard_normal(self, purpose: str, count: int) -> Float[np.ndarray, "count pairs"]:
        streams = ([self.seed, each.source, crc32(purpose.encode())] for each in self.company)
        normal = (
            np.random.default_rng(s).standard_normal((count, self.all_pairs)) for s in streams
        )
        return np.tensordot(self.mixture(purpose), list(normal), 1)


def draws_together(populations: Sequence[Population], pairs: int) -> dict[int, Draws]:
    """By source. One population alone keeps its forecast's own paths."""
    seed = min(each.seed for each in populations)
    by_source = {each.source: each for each in populations}
    company = tuple(by_source[source] for source in sorted(by_source))
    if len(company) == 1:
        return {company[0].source: Draws.of(seed, pairs)}
    return {
        each.source: _Mixed(seed, pairs, 0, pairs, company=company, own=at)
        for at, each in enumerate(company)
    }


def _correlation(one: Population, other: Population, stream: str) -> float:
    """A model with a common factor says itself what they share. Else their past changes do."""
    if common := {name for name, _ in one.loadings.items() & other.loadings.items()}:
        return float(stream in common)
    if stream == _OF_FIT:
        return 0.0
    years, *places = np.intersect1d(one.level.time, other.level.time, return_indices=True)
    lag = max(round(_YEARS_APART / np.median(np.diff(years))), 1) if len(years) > 1 else 1
    if len(years) - lag < _FEWEST_CHANGES:
        return 0.0
    levels = np.array([each.level.value[at] for each, at in zip((one, other), places, strict=True)])
    changes = (levels[:, lag:] - levels[:, :-lag]) / (years[lag:] - years[:-lag])
    with np.errstate(all="ignore"):
        return float(np.clip(np.nan_to_num(np.corrcoef(changes)[0, 1]), 0, _MOST_CORRELATION))
