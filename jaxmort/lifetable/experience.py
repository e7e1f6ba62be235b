"""Actual deaths over those that a standard expects, by lives and by amounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from jaxmort.data import keys as keying
from jaxmort.lifetable.rates import ratio

SUMS = ["exposure", "actual", "expected", "variance"]
COLUMNS = ("age", "basis", *SUMS, "ratio", "lower", "upper")
BASES = ("lives", "amounts")


@dataclass(frozen=True, eq=False)
class Study:
    cells: pd.DataFrame
    """As `experience_cells` gives them."""
    level: float
    notes: tuple[str, ...]

    @cached_property
    def groups(self) -> tuple[np.ndarray, keying.Keys]:
        """The number of each cell's combination of the keys, and those combinations."""
        keys = {str(n): each.to_numpy() for n, each in self.cells.items() if n not in COLUMNS}
        return keying.group_rows(keys, len(self.cells))

    def take(self, groups: np.ndarray) -> "Study":
        rows = np.concatenate([np.flatnonzero(self.groups[0] == each) for each in groups])
        return replace(self, cells=self.cells.iloc[pd.unique(rows)])

    def expected(self) -> np.ndarray:
        """For each group."""
        return np.bincount(self.groups[0], self.cells["expected"])


def summed(cells: pd.DataFrame, by: Sequence[str], level: float) -> pd.DataFrame:
    """The interval is the exact one for the Poisson count that would be as precise."""
    sums = cells.groupby([*by, "basis"], as_index=False)[SUMS].sum()
    sums = sums.sort_values("basis", ascending=False, kind="stable", ignore_index=True)
    actual, expected, variance = (sums[name].to_numpy() for name in SUMS[1:])
    unit = ratio(variance, expected)
    lower = np.where(actual > 0, gammaincinv(actual / unit, (1 - level) / 2), 0)
    upper = gammaincinv(actual / unit + 1, (1 + level) / 2)
    ends = {"lower": ratio(lower * unit, expected), "upper": ratio(upper * unit, expected)}
    return sums.drop(columns="variance").assign(ratio=ratio(actual, expected), **ends)
