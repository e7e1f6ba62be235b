"""The covariates of someone who enters at some age, and for whom time then moves on."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxmort.data.design import Design
from jaxmort.data.episodes import SINCE_ENTRY, YEAR
from jaxmort.errors import InputError

_YEARS_FOLLOWED = 130
_MOST_DURATIONS = 500


class Followed(NamedTuple):
    edges: Float[np.ndarray, " pieces-1"]
    """The ages at which a covariate changes."""
    rows: Float[np.ndarray, "pieces columns"]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, design: Design) -> "Followed":
        """The design has the age of `entering`, and is `given` the values at that age."""
        assert design.entering is not None and design.given is not None
        given, variables = design.given, design.variables
        durations = _durations(design) if SINCE_ENTRY in variables else np.zeros(1)
        year = _year(given[YEAR]) if YEAR in variables else 0.0
        new_years = np.arange(1.0, _YEARS_FOLLOWED if YEAR in variables else 0) - year % 1
        # Two edges that change nothing leave every course a whole piece.
        times = np.union1d(np.append(durations, new_years), [1.0, 2.0])
        units = pd.DataFrame(
            {name: [value] * len(times) for name, value in given.items()}, range(len(times))
        )
        if SINCE_ENTRY in variables:
            units[SINCE_ENTRY] = durations[np.searchsorted(durations, times, side="right") - 1]
        rows, notes = _rows(design, units, np.floor(year + times + 1e-9))
        if not np.isfinite(rows).all():
            raise InputError(f"The formula is not finite from {dict(given)} on. Change either.")
        return cls(design.entering + times[1:], rows, notes)


def _rows(
    design: Design, units: pd.DataFrame, years: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    if YEAR not in design.variables:
        return design.rows_for(units), ()
    last = _numbers(design, YEAR).max()
    try:
        rows = design.rows_for(units.assign(**{YEAR: years}))
        return rows, (f"After {last:g}, the last year of the data, the formula's trend goes on.",)
    except InputError:  # a factor has no further levels, and a spline no further knots
        rows = design.rows_for(units.assign(**{YEAR: np.minimum(years, last)}))
        return rows, (f"The formula ends with the data in {last:g}, so later years are like it.",)


def _year(value: object) -> float:
    year = pd.to_numeric(pd.Series([value]), errors="coerce").iloc[0]
    if not np.isfinite(year):
        raise InputError(f"year is {value!r}. Give that of entry, as 2020, or 2020.5 for mid-year.")
    return float(year)


def _durations(design: Design) -> np.ndarray:
    """The times since entry at which its classes start."""
    starts = _numbers(design, SINCE_ENTRY)
    if starts[0] != 0 or len(starts) > _MOST_DURATIONS:
        raise InputError(
            f"{SINCE_ENTRY} has {len(starts):,} value(s) from {starts[0]:g}, but must hold the "
            "starts of classes from 0. Make it with split(durations=...), or --durations."
        )
    return starts


def _numbers(design: Design, name: str) -> np.ndarray:
    """The distinct values of a variable, in order."""
    distinct = pd.Series(design.frame[name].unique()).astype(object)
    values = pd.to_numeric(distinct, errors="coerce").to_numpy(float)
    for label in distinct[np.isnan(values)]:
        raise InputError(f"{name} holds '{label}', which cannot move on. Give it plain numbers.")
    return np.sort(values)
