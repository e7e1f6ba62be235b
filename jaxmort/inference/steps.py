"""The one quadrature: short steps of age through a fitted curve."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

PerAge = Float[np.ndarray, " ages"]

EVEN_STEPS = 150
_INFANCY = 0.4 ** np.arange(1, 11)  # where a hazard may be steep or infinite
_DISTANT = 1.1 ** np.cumsum(np.linspace(0.3, 2.5, 88))


def step_length(oldest: PerAge, yearly: bool) -> PerAge:
    """For each oldest fitted age: a year where ages may be years, or else about a hundredth."""
    years = yearly | ~((oldest < 20) | (oldest > EVEN_STEPS))
    return np.where(years, 1.0, 2 ** np.round(np.log2(oldest / 100)))


class Steps(NamedTuple):
    """Shared by all curves, or with a first axis of curves."""

    start: Float[np.ndarray, "*curves steps"]
    width: Float[np.ndarray, "*curves steps"]

    @classmethod
    def through(cls, ages: PerAge, length: float, to_the_end: bool) -> "Steps":
        """A step starts at each age. They are even through a lifetime, then ever longer."""
        ages = np.unique(ages)
        even = length * (np.floor(ages[0] / length) + np.arange(1, EVEN_STEPS + 1))
        edges = np.concatenate([length * _INFANCY, even, even[-1] * _DISTANT])
        edges = edges[(edges > ages[0]) & (to_the_end | (edges < ages[-1]))]
        below, above = (np.searchsorted(ages, edges * (1 + hair)) for hair in (-1e-11, 1e-11))
        start = np.union1d(ages, edges[below == above])
        last = 0.25 * start[-1] if to_the_end else 1e-9 * length
        return cls(start, np.append(np.diff(start), last))

    @classmethod
    def at(cls, ages: Float[np.ndarray, "*curves steps"]) -> "Steps":
        """Mere points, for the hazard alone."""
        return cls(ages, np.full(ages.shape, 1e-9))
