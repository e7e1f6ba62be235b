"""Distances between the distribution of a sample of lifetimes and that of a curve."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxmort.gauss import unit_rule

Column = Float[np.ndarray, " ages"]
Integral = Callable[[np.ndarray], np.ndarray]
"""The curve's integrated hazard, from the first age to each of those given."""


def anderson_darling(integral: Column, reached: Column, at_end: float = np.inf) -> float:
    """A^2 per death. `integral` is the curve's integrated hazard at the distinct ages at death,
    `reached` the empirical distribution function there, and `at_end` the integral at the age where
    observation stops."""
    integral = np.append(integral, at_end)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(-np.expm1(-integral))
        above = np.where(reached < 1, (1 - reached) ** 2 * np.diff(integral), 0.0)
        total = integral[0] + reached**2 @ np.diff(logs) + above.sum() + np.expm1(-at_end)
    return float(total) if np.isfinite(logs[0]) else np.inf


def kolmogorov_smirnov(integral: Column, reached: Column, at_end: float = np.inf) -> float:
    """The widest gap between the two distribution functions."""
    fitted = -np.expm1(-np.append(integral, at_end))
    return float(max(np.max(reached - fitted[:-1]), np.max(fitted - np.append(0, reached))))


def area(age: Column, reached: Column, integral: Integral, first: float, end: float) -> float:
    """The area between the two distribution functions, from age `first` to age `end`."""
    graded = first + (age[-1] - first) * np.append(np.linspace(0, 1, 65), 0.5 ** np.arange(7, 24))
    edges = np.unique(np.concatenate([age, graded, np.geomspace(age[-1], end, 49)]))
    level = np.append(0, reached)[np.searchsorted(age, edges[:-1], side="right")]
    nodes, weights = unit_rule(5 if len(age) < 20_000 else 1)

    def distribution(ages: np.ndarray) -> np.ndarray:
        return -np.expm1(-integral(ages))

    def between(start: Column, stop: Column, level: Column) -> float:
        gaps = distribution(start + (stop - start) * nodes[:, None]) - level
        return float(np.abs(weights @ gaps) @ (stop - start))

    # Where the curve crosses a step, the two sides are integrated apart.
    fitted = distribution(edges)
    below, above = fitted[:-1] - level, fitted[1:] - level
    crosses = (below < 0) & (above > 0)
    start, stop, height = edges[:-1][crosses], edges[1:][crosses], level[crosses]
    slope = (above - below)[crosses] / (stop - start)
    meeting = start - below[crosses] / slope
    for _ in range(2):
        meeting = np.clip(meeting - (distribution(meeting) - height) / slope, start, stop)
    whole = between(edges[:-1][~crosses], edges[1:][~crosses], level[~crosses])
    return whole + between(start, meeting, height) + between(meeting, stop, height)
