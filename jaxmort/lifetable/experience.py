"""Actual deaths over those that a standard expects, by lives and by amounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.calendar import by_calendar_year
from jaxmort.errors import InputError
from jaxmort.lifetable.agreement.standard import Curve, curve_of
from jaxmort.lifetable.classes import ClassChoice, class_starts
from jaxmort.lifetable.rates import ratio
from jaxmort.lifetable.schedule import Ages
from jaxmort.lifetable.tabulation import weighted_counts

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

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


def experience_cells(
    data: Data, standard: "FitState | Data", classes: ClassChoice
) -> tuple[pd.DataFrame, list[str]]:
    """The keys, age band and `basis`, with sums that add up over any of them; and notes."""
    if not data.traits.counted:
        raise InputError("An experience study needs deaths or lifetimes, and these are rates only.")
    if "born" in data.columns and "year" not in data.keys and data.traits.placed:
        data = by_calendar_year(data)
    keying.check_unused(data.keys, COLUMNS)
    standards = standard if isinstance(standard, Data) else standard.data
    partners = keying.partners(data.keys, len(data), standards.keys, "--standard-where")
    parts, notes = [], [*data.notes]
    for partner in np.unique(partners).tolist():
        own = data.take(np.flatnonzero(partners == partner))
        cells = _of_lives if data.traits.individual else _of_table
        parts.append(cells(own, standard, partner, classes))
    cells_found = pd.concat(parts, ignore_index=True).query("exposure > 0 or actual > 0")
    outside = cells_found["expected"].isna()
    if outside.all():
        raise InputError("The standard has no rate at the ages of the data. Check their units.")
    if len(lost := cells_found[outside].query("basis == 'lives'")):
        notes.append(
            f"The standard has no rate for {lost['actual'].sum():,.6g} deaths and "
            f"{lost['exposure'].sum():,.6g} of the exposure, at ages {lost['exact'].min():g} to "
            f"{lost['exact'].max():g}. They are left out."
        )
    return cells_found[~outside][[*data.keys, "age", "basis", *SUMS]], notes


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


def _bands(classes: ClassChoice, age: Ages) -> Ages:
    """Each age's band. A list of first ages takes any younger ones into a band from 0."""
    starts = np.union1d(0.0, class_starts(classes, 0.0, age.max()))
    return starts[np.searchsorted(starts, age + AGE_TOLERANCE) - 1]


def _hazards(standard: Curve) -> Ages:
    """A constant force within each class."""
    of_q = -np.log1p(-np.where(standard.q < 1, standard.q, np.nan)) / np.diff(standard.edges)
    return standard.m if standard.central else of_q


def _of_lives(
    lives: Data, standard: "FitState | Data", partner: int, classes: ClassChoice
) -> pd.DataFrame:
    oldest = lives.columns.get("upper", lives.columns["exit"]).max()
    grid = class_starts(None, 0.0, 1.02 * oldest + 1)
    rates = curve_of(standard, partner, grid)
    starts = np.union1d(np.append(grid, rates.edges), class_starts(classes, 0.0, oldest))
    counts = [
        weighted_counts(lives, starts.tolist(), power)
        for power in range(3 if lives.by_amounts else 1)
    ]
    age = counts[0].columns["age"]
    hazard = np.pad(_hazards(rates), 1, constant_values=np.nan)
    hazard = hazard[np.searchsorted(rates.edges, age + AGE_TOLERANCE)]
    shared = keying.take(lives.keys, counts[0].curve_of_row)
    frames = []
    for power, basis in enumerate(BASES[: len(counts)]):
        exposure, deaths = (counts[power].columns[name] for name in ("exposure", "deaths"))
        sums = exposure, deaths, hazard * exposure, hazard * counts[2 * power].columns["exposure"]
        columns = {"exact": age, "age": _bands(classes, age), "basis": basis}
        frames.append(pd.DataFrame({**shared, **columns, **dict(zip(SUMS, sums, strict=True))}))
    return pd.concat(frames)


def _of_table(
    data: Data, standard: "FitState | Data", partner: int, classes: ClassChoice
) -> pd.DataFrame:
    age, width, deaths = (data.columns[name] for name in ("age", "width", "deaths"))
    size, closed = (
        data.columns["exposure" if data.traits.central else "at_risk"],
        np.isfinite(width),
    )
    rates = curve_of(standard, partner, np.union1d(age, (age + width)[closed]))
    rate = np.full(len(age), np.nan)
    for start, end in np.unique(np.column_stack([age, age + width])[closed], axis=0):
        if np.abs(rates.edges[:, None] - [start, end]).min(axis=0).max() <= AGE_TOLERANCE:
            own = rates._replace(exposure=np.nan * rates.m).regrouped(np.array([start, end]))
            rate[(age == start) & (age + width == end)] = (own.m if data.traits.central else own.q)[
                0
            ]
    known = np.isfinite(deaths + size)
    variance = rate * size * (1 if data.traits.central else 1 - rate)
    sums = np.where(known, size, 0), np.where(known, deaths, 0), rate * size, variance
    columns = {"exact": age, "age": _bands(classes, age), "basis": "lives"}
    keys = keying.take(data.keys, data.curve_of_row)
    return pd.DataFrame({**keys, **columns, **dict(zip(SUMS, sums, strict=True))})
