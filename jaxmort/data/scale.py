"""Improvement scales: the yearly fall in mortality by age, or by age and year."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.data import keys as keying


class Improvements(NamedTuple):
    """They are linear between their ages and years, and level beyond them."""

    ages: Float[np.ndarray, " ages"]
    years: Float[np.ndarray, " years"]
    """The fall is from the year before to this one. One that holds in every year has -inf."""
    values: Float[np.ndarray, "years ages"]

    def at(self, years: np.ndarray, ages: np.ndarray) -> Float[np.ndarray, "wanted_years wanted"]:
        by_age = np.array([np.interp(ages, self.ages, each) for each in self.values])
        return np.column_stack([np.interp(years, self.years, each) for each in by_age.T])


class Scale(NamedTuple):
    name: str
    keys: keying.Keys
    members: tuple[Improvements, ...]
    """One for each combination of the keys."""
    notes: tuple[str, ...] = ()
    acts_on: str | None = None
    """`q`, where its publisher settles that; `unknown`, where it may well be m."""
