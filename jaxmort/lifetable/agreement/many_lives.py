"""The null distribution of the tests, for so many lives that drawing each would take minutes.

Given who is at risk, deaths in fine classes are Poisson counts, and a refit is one scoring step.
"""

import numpy as np
from jaxtyping import Float

from jaxmort.engine.estimates import Estimates
from jaxmort.inference.graduation import Experience, Statistics, statistics
from jaxmort.runtime.kernel import take_rows
from jaxmort.tracing import own_settings

Column = Float[np.ndarray, " classes"]

DISTANCES = ("kolmogorov_smirnov", "anderson_darling", "area")
_SAMPLES_AT_ONCE = 500


def simulated_by_class(
    fitted: Estimates,
    edges: Column,
    cuts: Column,
    seen: Experience,
    samples: int,
    random: np.random.Generator,
) -> tuple[Statistics, Statistics]:
    """The statistics of the data in the fine classes between `edges`, and those of samples."""
    size, expected = seen.size[0], (seen.expected * seen.size)[0]
    variance = (
        np.maximum(seen.variance * size**2, 1e-300)[0] if seen.variance is not None else expected
    )
    slopes, penalty = _slopes_of_log_hazard(fitted, (edges[:-1] + edges[1:]) / 2)
    information = slopes.T * expected @ slopes + penalty
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    inverse = np.linalg.pinv(information / np.outer(scale, scale), hermitian=True, rtol=1e-11)
    step = slopes / scale @ inverse
    member = np.searchsorted(cuts, edges[:-1], side="right")[:, None] == np.arange(len(cuts) + 1)

    def of(deaths: np.ndarray, refitted: np.ndarray) -> Statistics:
        spread = refitted * variance / np.maximum(expected, 1e-300)
        fine = _experience(deaths, refitted, spread, size, seen.width)
        coarse = _experience(
            *(each @ member for each in (deaths, refitted, spread, size, seen.width))
        )
        of_fine = statistics(fine._replace(variance=None))
        of_fine["anderson_darling"] *= deaths.sum(axis=1)
        return statistics(coarse) | {name: of_fine[name] for name in DISTANCES}

    each, parts = variance / np.maximum(expected, 1e-300), []
    for count in np.diff([*range(0, samples, _SAMPLES_AT_ONCE), samples]):
        deaths = each * random.poisson(expected / each, (count, len(expected)))
        parts.append(of(deaths, expected * np.exp((deaths - expected) @ step @ (slopes / scale).T)))
    simulated = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return of(seen.observed * size, expected[None]), simulated


def _experience(
    deaths: np.ndarray, expected: np.ndarray, variance: np.ndarray, size: Column, width: Column
) -> Experience:
    size = np.where(size > 0, size, 1.0)[None]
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
