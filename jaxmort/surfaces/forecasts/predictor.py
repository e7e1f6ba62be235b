"""A future as plain numbers: a central path, and roots that turn draws into deviations from it.

Its columns are ages, or the parameters of a law. Noises that name one stream share its draws.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.surfaces.forecasts.draws import Draws

Times = Float[np.ndarray, " years"]
Future = Float[np.ndarray, "years columns"]
Paths = Float[np.ndarray, "years columns paths"]
"""The first path is the central one."""
Deviations = Float[np.ndarray, "years columns pairs"]
Slopes = Float[np.ndarray, "values years columns"]
Pull = Float[np.ndarray, "values draws"]
"""The derivatives of some values in the draws of one stream."""
Pulls = dict[tuple[str, float | None], Pull]
"""By stream and degrees of freedom."""


class ByYear(NamedTuple):
    """Independent random series over the years, each of which moves the columns by its loadings."""

    stream: str
    root: Float[np.ndarray, "years draws"]
    loadings: Float[np.ndarray, "columns series"]
    df: float | None = None
    """The degrees of freedom of the estimate of its size, if that is in doubt."""

    def deviations(self, years: slice, draws: Draws) -> Deviations:
        root, series = _needed(self.root[years]), self.loadings.shape[1]
        normal = draws.normal(self.stream, root.shape[1] * series)
        moved = np.tensordot(root, normal.reshape(root.shape[1], series, draws.count), 1)
        return self.loadings @ (moved * draws.spread(self.df))

    def pull(self, years: slice, slopes: Slopes) -> Pull:
        by_series = slopes @ np.nan_to_num(self.loadings)
        return (_needed(self.root[years]).T @ by_series).reshape(len(slopes), -1)


class ByCohort(NamedTuple):
    """One random series over the cohorts."""

    stream: str
    root: Float[np.ndarray, "cohorts draws"]
    cohort: Int[np.ndarray, "years columns"]
    loadings: Float[np.ndarray, "columns 1"]
    df: float | None = None

    def deviations(self, years: slice, draws: Draws) -> Deviations:
        root = _needed(self.root[: self.cohort[years].max() + 1])
        moved = root @ draws.normal(self.stream, root.shape[1]) * draws.spread(self.df)
        return self.loadings * moved[self.cohort[years]]

    def pull(self, years: slice, slopes: Slopes) -> Pull:
        cohort, weighted = self.cohort[years].ravel(), slopes * np.nan_to_num(self.loadings.T)
        by_cohort = np.array([np.bincount(cohort, each.ravel()) for each in weighted])
        return by_cohort @ _needed(self.root[: cohort.max() + 1])


class ByAge(NamedTuple):
    """An error in each column, which counts in each year by its multiplier."""

    stream: str
    root: Float[np.ndarray, "columns draws"]
    multiplier: Future

    def deviations(self, years: slice, draws: Draws) -> Deviations:
        errors = self.root @ draws.normal(self.stream, self.root.shape[1])
        return self.multiplier[years, :, None] * errors

    def pull(self, years: slice, slopes: Slopes) -> Pull:
        multiplier = np.broadcast_to(np.nan_to_num(self.multiplier[years]), slopes.shape[1:])
        return np.einsum("vyc,yc->vc", slopes, multiplier) @ np.nan_to_num(self.root)

    @property
    def df(self) -> None:
        return None


Noise = ByYear | ByCohort | ByAge


class Predictor(NamedTuple):
    central: Future
    noise: tuple[Noise, ...] = ()

    def plus(self, other: "Predictor") -> "Predictor":
        return Predictor(self.central + other.central, self.noise + other.noise)

    def paths(self, years: slice, draws: Draws | None) -> Paths:
        """Without draws, the central one alone."""
        central = self.central[years, :, None]
        if draws is None:
            return central.copy()
        deviations = np.zeros((*central.shape[:2], draws.count))
        for each in self.noise:
            deviations += each.deviations(years, draws)
        return np.concatenate([central, central + deviations, central - deviations], axis=2)

    def pulls(self, years: slice, slopes: Slopes) -> Pulls:
        """Of values with these derivatives in the predictor. It is `paths` in reverse."""
        found: Pulls = {}
        for each in self.noise:
            key, pull = (each.stream, each.df), each.pull(years, slopes)
            shorter, longer = sorted([found.get(key, pull[:, :0]), pull], key=np.shape)
            longer[:, : shorter.shape[1]] += shorter
            found[key] = longer
        return found


def random_walks(
    stream: str,
    ahead: Times,
    loadings: Float[np.ndarray, "columns series"],
    drift_years: float,
    df: float | None = None,
) -> tuple[ByYear, ByYear]:
    """Their steps, and the error of a drift that was estimated over `drift_years`."""
    steps = np.tri(len(ahead)) * np.sqrt(np.diff(ahead, prepend=0))
    drift = ahead[:, None] / np.sqrt(drift_years)
    return ByYear(stream, steps, loadings, df), ByYear(f"{stream} drift", drift, loadings, df)


def walked(
    at: Times, values: Float[np.ndarray, "times columns"], time: Times
) -> tuple[Future, tuple[ByYear, ByYear]]:
    """Correlated random walks with drift, onward from values at times with any gaps."""
    gaps, ahead = np.diff(at)[:, None], time - at[-1]
    drift = (values[-1] - values[0]) / gaps.sum()
    shocks, df = (np.diff(values, axis=0) - gaps * drift) / np.sqrt(gaps), max(len(at) - 2, 1)
    scale = np.sqrt(np.sum(shocks**2, axis=0) / df) + 1e-300
    correlation = (shocks / scale).T @ (shocks / scale) / df
    loadings = scale[:, None] * symmetric_root(correlation)
    central = values[-1] + ahead[:, None] * drift
    return central, random_walks("index", ahead, loadings, gaps.sum(), df)


def interpolation(wanted: np.ndarray, known: np.ndarray) -> Float[np.ndarray, "wanted known"]:
    """The matrix of linear interpolation, level beyond the ends."""
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))])


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    """Unlike other roots, it is the same on every machine."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _needed(root: Float[np.ndarray, "rows draws"]) -> Float[np.ndarray, "rows draws"]:
    """Without the last draws, which only later years need."""
    (used,) = np.nonzero(root.any(axis=0))
    return root[:, : used.max(initial=0) + 1]
