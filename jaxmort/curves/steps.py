"""Short steps of age, on which every curve is laid out. No JAX here."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmort.errors import InputError

PerAge = Float[np.ndarray, " ages"]

AGE_TOLERANCE = 1e-9
EVEN_STEPS = 150
_INFANCY = 0.4 ** np.arange(1, 11)  # where a hazard may be steep or infinite
_DISTANT = 1.1 ** np.cumsum(np.linspace(0.3, 2.5, 88))
_INSTANT = 1e-9
_FEWEST_STEPS = 64
FEWEST_CLASSES = 72
"""Twice this holds the single years of a whole life."""


def checked_ages(ages: ArrayLike, since: float = 0.0) -> PerAge:
    try:
        flat = np.asarray(ages, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The ages are {ages!r}. Give a number or a list of numbers.") from None
    if not len(flat) or not np.all(np.isfinite(flat) & (flat >= since)) or not since >= 0:
        raise InputError(f"Give one or more finite ages, none of them below {max(since, 0):g}.")
    return flat


def step_length(oldest: PerAge, yearly: bool) -> PerAge:
    """For each oldest fitted age: a year where ages may be years, or else about a hundredth."""
    years = yearly | ~((oldest < 20) | (oldest > EVEN_STEPS))
    return np.where(years, 1.0, 2 ** np.round(np.log2(oldest / 100)))


def spare_places(count: int, fewest: int = _FEWEST_STEPS) -> int:
    """What fills an array up to `fewest` times a power of two, so that other ages share the
    compiled code."""
    return (fewest << ((count - 1) // fewest).bit_length()) - count


class Steps(NamedTuple):
    """Shared by all curves, or with a first axis of curves."""

    start: Float[np.ndarray, "*curves steps"]
    width: Float[np.ndarray, "*curves steps"]

    @classmethod
    def through(cls, ages: PerAge, length: float, to_the_end: bool) -> "Steps":
        """For a formula. A step starts at each age. They are even through a lifetime, and then
        ever longer."""
        ages = np.unique(ages)
        even = length * (np.floor(ages[0] / length) + np.arange(1, EVEN_STEPS + 1))
        edges = np.concatenate([length * _INFANCY, even, even[-1] * _DISTANT])
        edges = edges[(edges > ages[0]) & (to_the_end | (edges < ages[-1]))]
        below, above = (np.searchsorted(ages, edges * (1 + hair)) for hair in (-1e-11, 1e-11))
        start = np.union1d(ages, edges[below == above])
        if not to_the_end:
            return cls(start, np.append(np.diff(start), _INSTANT * length)).filled()
        # The spare steps divide the last but one, which hardly anybody reaches.
        divided = np.linspace(start[-2], start[-1], spare_places(len(start)) + 2)
        start = np.append(start[:-2], divided)
        return cls(start, np.append(np.diff(start), 0.25 * start[-1]))

    @classmethod
    def across(cls, edges: PerAge, ages: PerAge, to_the_end: bool) -> "Steps":
        """For a table: its classes from the youngest of the ages on, cut at each of the others."""
        below, above = (np.searchsorted(edges, ages + by * AGE_TOLERANCE) for by in (-1, 1))
        wanted = edges >= ages.min() - AGE_TOLERANCE
        wanted &= to_the_end | (edges <= ages.max() + AGE_TOLERANCE)
        start = np.union1d(edges[wanted], ages[below == above])
        start = np.pad(start, (0, spare_places(len(start), FEWEST_CLASSES)), "edge")
        return cls(start, np.append(np.diff(start), np.inf if to_the_end else 0.0))

    @classmethod
    def at(cls, ages: Float[np.ndarray, "*curves steps"]) -> "Steps":
        """Mere points, for the hazard alone."""
        return cls(ages, np.full(ages.shape, _INSTANT))

    def filled(self) -> "Steps":
        """With copies of the last step in the spare places."""
        spare = spare_places(len(self.start))
        return Steps(*(np.append(each, np.full(spare, each[-1])) for each in self))

    def starting_at(self, ages: PerAge | float) -> np.ndarray:
        """The position of the first step that starts at or after each age."""
        return np.searchsorted(self.start, np.asarray(ages) - AGE_TOLERANCE)
