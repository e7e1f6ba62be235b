"""The actuary's tests of a graduation, on deaths by age class.

Arrays have a first axis of samples, so that the data and their simulations are treated alike.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, ndtr

Rows = Float[np.ndarray, "samples classes"]
Statistics = dict[str, Float[np.ndarray, " samples"]]

# The side on which each statistic speaks against the curve. The others are only descriptions.
TAILS = {
    "chi_square": "upper",
    "standardised_deviations": "upper",
    "signs": "both",
    "runs": "lower",
    "cumulative_deviations": "both",
    "serial_correlation": "upper",
    "qdev": "upper",
    "kolmogorov_smirnov": "upper",
    "anderson_darling": "upper",
    "area": "upper",
}
NAMES = (*TAILS, "qdev_unit", "actual_to_expected", "expected_to_actual")
_BANDS = np.array([-np.inf, -2, -1, 0, 1, 2, np.inf])


class Experience(NamedTuple):
    """Rates are m if `central`, and otherwise q. `size` is the exposure or the number at risk."""

    observed: Rows
    expected: Rows
    size: Rows
    variance: Rows | None
    """That of the difference between the two rates; None where there is no sample size."""
    width: Float[np.ndarray, " classes"]
    central: bool


def rate_variance(rate: np.ndarray, size: np.ndarray, central: bool) -> np.ndarray:
    """That of an observed rate whose mean is `rate`: Poisson if central, and otherwise binomial."""
    return rate / size if central else rate * (1 - rate) / size


def statistics(experience: Experience) -> Statistics:
    observed, expected, size, variance, _, _ = experience
    excess = observed - expected
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if variance is None:
            z, found = excess / expected, {}
        else:
            z = np.where(excess == 0, 0.0, excess / np.sqrt(variance))
            likely = z.shape[1] * np.diff(ndtr(_BANDS))
            seen = np.diff(np.sum(z[..., None] <= _BANDS, axis=1))
            spread = np.sqrt(np.sum(size**2 * variance, axis=1))
            found = {
                "chi_square": np.sum(z**2, axis=1),
                "standardised_deviations": np.sum((seen - likely) ** 2 / likely, axis=1),
                "cumulative_deviations": np.sum(size * excess, axis=1) / spread,
            }
        above, centred = z > 0, z - z.mean(axis=1, keepdims=True)
        lagged = np.sum(centred[:, 1:] * centred[:, :-1], axis=1) / (z.shape[1] - 1)
        squares = np.where(observed > 0, excess**2 / observed, 0.0)
        ratio = np.sum(size * observed, axis=1) / np.sum(size * expected, axis=1)
        return found | {
            "signs": above.sum(axis=1),
            "runs": np.sum(np.diff(1 * above, prepend=0) > 0, axis=1),
            "serial_correlation": lagged / np.mean(centred**2, axis=1),
            "qdev": np.sum(size * squares, axis=1),
            "qdev_unit": squares.sum(axis=1),
            "actual_to_expected": 100 * ratio,
            "expected_to_actual": 100 / ratio,
            **_distances(experience),
        }


def textbook_p(found: Statistics, count: int) -> dict[str, float]:
    """For the first sample. They hold only if the expected rates owe nothing to the data."""
    from scipy import stats

    value = {name: float(column[0]) for name, column in found.items()}
    above = int(value["signs"])
    # Stevens' test: given the signs, the number of positive runs is hypergeometric.
    runs = stats.hypergeom.cdf(value["runs"], count, count - above + 1, above) if above else 1.0
    p = {"signs": stats.binomtest(above, count).pvalue, "runs": runs}
    if "chi_square" in value:
        p["chi_square"] = chdtrc(count, value["chi_square"])
        p["cumulative_deviations"] = 2 * ndtr(-abs(value["cumulative_deviations"]))
    return p


def simulated_p(name: str, value: float, simulated: np.ndarray) -> float:
    """The share of simulations as extreme as the data, the data counted among them."""
    simulated = simulated[np.isfinite(simulated)]
    if name not in TAILS or np.isnan(value) or not len(simulated):
        return np.nan
    if name == "cumulative_deviations" and simulated.std() < 1e-3:
        return np.nan  # the fit itself makes the deviations add up to 0
    tie = 1e-9 * abs(value)
    upper, lower = (
        (1 + np.sum(beyond)) / (1 + len(simulated))
        for beyond in (simulated >= value - tie, simulated <= value + tie)
    )
    return {"upper": upper, "lower": lower, "both": min(1.0, 2 * min(upper, lower))}[TAILS[name]]


def _distances(experience: Experience) -> Statistics:
    """Between the distribution functions that the two sets of rates give, at the classes' ends."""
    observed, expected, size, variance, width, central = experience
    empirical, fitted = (
        -np.expm1(-np.cumsum(rate * width if central else -np.log1p(-rate), axis=1))
        for rate in (observed, expected)
    )
    gap = np.abs(empirical - fitted)
    before = np.pad(gap[:, :-1], ((0, 0), (1, 0)))
    found = {"kolmogorov_smirnov": gap.max(axis=1), "area": (gap + before) @ width / 2}
    steps = np.diff(fitted, prepend=0)
    terms = np.where((fitted > 0) & (fitted < 1), gap**2 * steps / (fitted * (1 - fitted)), 0.0)
    deaths = 1.0 if variance is None else np.sum(size * observed, axis=1)
    return found | {"anderson_darling": deaths * terms.sum(axis=1)}
