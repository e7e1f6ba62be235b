"""Distances between the distribution of a sample of lifetimes and that of a curve."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, " ages"]
Integral = Callable[[np.ndarray], np.ndarray]
"""The curve's integrated hazard, from the first age to each of those given."""


def anderson_darling(integral: Column, lives: Column) -> float:
    """A^2 of a complete sample, from the integrated hazard and the deaths at its distinct ages."""
    total, below = lives.sum(), np.cumsum(lives) - lives / 2
    with np.errstate(divide="ignore"):
        terms = below * np.log(-np.expm1(-integral)) - (total - below) * integral
    return float(-total - 2 * lives @ terms / total)


def kolmogorov_smirnov(integral: Column, reached: Column) -> float:
    """`reached` is the empirical distribution function at each age at death."""
    fitted = -np.expm1(-integral)
    return float(max(np.max(reached - fitted), np.max(fitted - np.append(0, reached[:-1]))))


def area(age: Column, reached: Column, integral: Integral, first: float, end: float) -> float:
    """The area between the two distribution functions, from age `first` to age `end`."""
    graded = first + (age[-1] - first) * np.append(np.linspace(0, 1, 65), 0.5 ** np.arange(7, 24))
    edges = np.unique(np.concatenate([age, graded, np.geomspace(age[-1], end, 49)]))
    level = np.append(0, reached)[np.searchsorted(age, edges[:-1], side="right")]
    nodes, weights = np.polynomial.legendre.leggauss(5 if len(age) < 20_000 else 1)

    def distribution(ages: np.ndarray) -> np.ndarray:
        return -np.expm1(-integral(ages))

    def between(start: Column, stop: Column, level: Column) -> float:
        half = (stop - start) / 2
        gaps = distribution(start + half * (nodes[:, None] + 1)) - level
        return float(np.abs(weights @ gaps) @ half)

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
