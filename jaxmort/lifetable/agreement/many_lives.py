"""The null distribution of the tests, for so many lives that drawing each would take minutes.

Given who is at risk, deaths in fine classes are Poisson counts, and a refit is log-linear in them.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxmort.engine.estimates import Estimates
from jaxmort.inference.graduation import Experience, Statistics, statistics
from jaxmort.runtime.kernel import take_rows
from jaxmort.tracing import own_settings

Column = Float[np.ndarray, " classes"]
Samples = Float[np.ndarray, "samples classes"]

DISTANCES = ("kolmogorov_smirnov", "anderson_darling", "area")
_SAMPLES_AT_ONCE, _SCORING_STEPS = 500, 8


def simulated_by_class(
    fitted: Estimates,
    edges: Column,
    cuts: Column,
    by_deaths: bool,
    seen: Experience,
    samples: int,
    random: np.random.Generator,
) -> tuple[Statistics, Statistics]:
    """The statistics of the data in the fine classes between `edges`, and those of samples.

    Where the `cuts` were chosen `by_deaths`, each sample gets its own in the same way.
    """
    size, expected = seen.size[0], (seen.expected * seen.size)[0]
    variance = (
        np.maximum(seen.variance * size**2, 1e-300)[0] if seen.variance is not None else expected
    )
    slopes, penalty = _slopes_of_log_hazard(fitted, (edges[:-1] + edges[1:]) / 2)
    information = slopes.T * expected @ slopes + penalty
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    inverse = np.linalg.pinv(information / np.outer(scale, scale), hermitian=True, rtol=1e-11)
    inverse /= np.outer(scale, scale)
    count, given_cells = len(cuts) + 1, np.searchsorted(cuts, edges[:-1], side="right")

    def of(deaths: np.ndarray, refitted: np.ndarray) -> Statistics:
        spread = refitted * variance / np.maximum(expected, 1e-300)
        fine = _experience(deaths, refitted, spread, size[None], seen.width)
        cell = _cells_of_equal_deaths(deaths, count) if by_deaths else given_cells
        died, due, noise, lived = (
            _summed(each, cell, count)
            for each in np.broadcast_arrays(deaths, refitted, spread, size)
        )
        coarse = _experience(died, due, noise, lived, np.bincount(given_cells, seen.width, count))
        of_fine = statistics(fine._replace(variance=None))
        of_fine["anderson_darling"] *= deaths.sum(axis=1)
        return statistics(coarse) | {name: of_fine[name] for name in DISTANCES}

    def refit_to(deaths: np.ndarray) -> np.ndarray:
        change = np.zeros((len(deaths), len(inverse)))
        for _ in range(_SCORING_STEPS):
            excess = deaths - expected * np.exp(change @ slopes.T)
            change += (excess @ slopes - change @ penalty) @ inverse
        return expected * np.exp(change @ slopes.T)

    each, parts = variance / np.maximum(expected, 1e-300), []
    for at_once in np.diff([*range(0, samples, _SAMPLES_AT_ONCE), samples]):
        deaths = each * random.poisson(expected / each, (at_once, len(expected)))
        parts.append(of(deaths, refit_to(deaths)))
    simulated = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return of(seen.observed * size, expected[None]), simulated


def _cells_of_equal_deaths(deaths: Samples, count: int) -> Int[np.ndarray, "samples classes"]:
    before = np.cumsum(deaths, axis=1) - deaths
    shares = before / np.maximum(deaths.sum(axis=1, keepdims=True), 1e-300)
    return np.minimum(count * shares, count - 1).astype(int)


def _summed(values: Samples, cell: np.ndarray, count: int) -> Float[np.ndarray, "samples cells"]:
    places = cell + count * np.arange(len(values))[:, None]
    return np.bincount(places.ravel(), values.ravel(), count * len(values)).reshape(-1, count)


def _experience(
    deaths: Samples, expected: Samples, variance: Samples, size: Samples, width: Column
) -> Experience:
    size = np.where(size > 0, size, 1.0)
    return Experience(deaths / size, expected / size, size, variance / size**2, width, True)


def _slopes_of_log_hazard(
    fitted: Estimates, ages: Column
) -> tuple[Float[np.ndarray, "classes free"], Float[np.ndarray, "free free"]]:
    """In the parameters that are free, with any penalty on those."""
    mu, slopes = fitted.evaluated(lambda _, curves: curves.hazard_by_formula(ages[None]))
    (free,) = np.nonzero((fitted.lower[0] < fitted.theta[0]) & (fitted.theta[0] < fitted.upper[0]))
    with own_settings():
        root = take_rows(fitted.model, 0).penalty()
        root = np.zeros((0, len(free))) if root is None else np.asarray(root)[:, free]
    return np.nan_to_num(slopes[0][:, free] / np.maximum(mu[0], 1e-300)[:, None]), root.T @ root
