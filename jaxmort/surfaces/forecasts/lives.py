"""Lives that go through projected tables, in one year or along their cohorts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.curves.from_table import Tables
from jaxmort.surfaces.forecasts.closing import LAST_AGE, Whole
from jaxmort.surfaces.forecasts.predictor import Paths


class Lives(NamedTuple):
    """Those of one age, one for each of some years, through the ages that they may reach."""

    year: Int[np.ndarray, "starts ages"]
    age: Int[np.ndarray, " ages"]
    """Both are positions in the whole tables."""
    tables: Tables

    @classmethod
    def of(
        cls, whole: Whole, starts: Int[np.ndarray, " starts"], age: float, cohort: bool
    ) -> "Lives":
        (ages,) = np.nonzero(whole.age >= age)
        years = starts[:, None] + cohort * (ages - ages[0])
        edges, lived = np.append(whole.age[ages], LAST_AGE + 1), whole.lived[years, ages]
        return cls(
            years, ages, Tables(edges, whole.q[years, ages], lived, np.full(len(starts), np.inf))
        )

    def shifts(
        self, whole: Whole, deviations: Paths, years: slice
    ) -> Float[np.ndarray, "starts ages paths"]:
        """From the deviations of ln m in those years."""
        own = deviations[self.year - years.start, whole.source[self.age]]
        return own * whole.follows[self.year, self.age, None]

    def slopes_in_rates(
        self, whole: Whole, by_shift: Float[np.ndarray, "starts ages"], classes: int
    ) -> tuple[slice, Float[np.ndarray, "starts years classes"]]:
        """The years that they live through, and derivatives in ln m. It is `shifts` in reverse."""
        first, last = self.year.min(), self.year.max()
        slopes = np.zeros((len(self.year), last - first + 1, classes))
        cells = np.arange(len(self.year))[:, None], self.year - first, whole.source[self.age]
        np.add.at(slopes, cells, np.nan_to_num(by_shift) * whole.follows[self.year, self.age])
        return slice(first, last + 1), slopes
