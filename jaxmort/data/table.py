"""Deaths or rates by age class."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmort.data import keys as keying
from jaxmort.data import kinds
from jaxmort.data.curves import (
    Curves,
    Locate,
    Note,
    grouped_rows,
    numbered_row,
    offsets_from,
    refuse_rows,
)
from jaxmort.data.kinds import Kind
from jaxmort.data.widths import fill_widths
from jaxmort.errors import InputError

Columns = dict[str, Float[np.ndarray, " rows"]]

MEASURES = ("deaths", "exposure", "at_risk", "mx", "qx", "lx", "ax")
COHORT_NOTE = (
    "There are deaths but no exposure or number at risk, so each curve is taken as one cohort "
    "followed until all have died. For a population's deaths in a period, add its exposures."
)
_AGE_TOLERANCE = 1e-9


class Table(Curves):
    """Curves of age classes `[age, age + width)`, sorted by age.

    An open class has infinite width, and a missing value is NaN. A cohort also has `at_risk`,
    the deaths in each class and all later ones, so that it survives a cut in age. A life table may
    have `ax`, the mean years lived in the class by those who die in it.
    """

    @property
    def traits(self) -> Kind:
        central = self.kind == "rates" and "mx" in self.columns and "qx" not in self.columns
        return kinds.MX if central else kinds.OF_TABLES[self.kind]

    def describe(self) -> str:
        age, width = self.columns["age"], self.columns["width"]
        if not len(age):
            return self.traits.wording
        last = int(np.argmax(age + width))
        return f"{self.traits.wording}, ages {age.min():g} to {age_label(age[last], width[last])}"

    def between(self, youngest: float, oldest: float) -> Self:
        """The classes that start from `youngest` to `oldest`, both included."""
        age = self.columns["age"]
        keep = (age >= youngest - _AGE_TOLERANCE) & (age <= oldest + _AGE_TOLERANCE)
        if not keep.any():
            raise InputError(
                f"No class starts between ages {youngest:g} and {oldest:g}: the data are "
                f"{self.describe()}. Choose ages in that range."
            )
        cuts_survivors = self.kind == "rates" and not self.columns.keys() & {"qx", "mx"}
        if cuts_survivors and np.any(age > oldest + _AGE_TOLERANCE):
            # The last class that is kept needs the survivors of the first that is not.
            return replace(self, columns={**self.columns, "qx": self.qx_of_lx()}).keep_rows(keep)
        return self.keep_rows(keep)

    def qx_of_lx(self) -> Float[np.ndarray, " rows"]:
        age, width, alive = (self.columns[name] for name in ("age", "width", "lx"))
        adjoins = np.abs(np.roll(age, -1) - age - width) < _AGE_TOLERANCE
        adjoins &= np.diff(self.curve_of_row, append=-1) == 0
        return 1 - np.roll(alive, -1) / np.where(adjoins & (alive > 0), alive, np.nan)


def age_label(age: float, width: float) -> str:
    if np.isinf(width):
        return f"{age:g}+"
    return f"{age:g}" if width == 1 else f"[{age:g}, {age + width:g})"


def build_table(
    age: ArrayLike,
    measures: Mapping[str, ArrayLike],
    *,
    width: ArrayLike | None = None,
    keys: keying.Keys | None = None,
    curve: Int[np.ndarray, " rows"] | None = None,
    locate: Locate = numbered_row,
) -> Table:
    """Check rows given in any order, and sort them into curves.

    `measures` holds any of `MEASURES`, and decides the kind of data. A width that is NaN or not
    given is read off the ages. `keys` has one entry per row; or one per curve, if `curve` numbers
    each row's curve from 0.
    """
    ages = np.asarray(age, dtype=float)
    columns = {"age": ages, "width": np.full(ages.shape, np.nan if width is None else width, float)}
    columns |= {name: np.asarray(measures[name], float) for name in MEASURES if name in measures}
    kind = kind_of(columns)
    owner, curve_keys = grouped_rows(keys, curve, columns, locate)
    check_values(columns, locate)

    order = _sorted_order(owner, ages)
    columns = {name: column[order] for name, column in columns.items()}
    owner = owner[order]
    offsets = offsets_from(np.bincount(owner))

    def place(row: int) -> str:
        which = f" ({keying.label(curve_keys, owner[row])})" if curve_keys else ""
        return locate(int(order[row])) + which

    follows = np.append(False, owner[1:] == owner[:-1])
    _check_distinct(columns["age"], follows, place)
    columns["width"], notes = fill_widths(columns["age"], columns["width"], offsets)
    _check_succession(columns, follows, place)
    if kind == "cohort":
        columns["at_risk"] = _cohort_at_risk(columns, offsets, follows, place)
        notes.append(COHORT_NOTE)
    if kind == "exposure":
        notes += unexposed_deaths(columns, place)
    return Table(kind, curve_keys, offsets, columns, tuple(notes))


def kind_of(columns: Columns) -> str:
    has_rates = any(name in columns for name in ("mx", "qx", "lx"))
    if "deaths" in columns:
        for kind in ("exposure", "at_risk"):
            if kind in columns:
                return kind
        # Deaths beside a life table's columns are those of its radix, not of a sample.
        return "rates" if has_rates else "cohort"
    if has_rates:
        return "rates"
    raise InputError("There are no deaths and no rates. Give deaths, mx, qx or lx for each age.")


def _sorted_order(curve: Int[np.ndarray, " rows"], age: np.ndarray) -> Int[np.ndarray, " rows"]:
    next_curve = np.diff(curve)
    if np.all((next_curve > 0) | ((next_curve == 0) & (np.diff(age) > 0))):
        return np.arange(len(age))
    return np.lexsort((age, curve))


def check_values(columns: Columns, locate: Locate) -> None:
    def refuse(bad: Bool[np.ndarray, " rows"], name: str, fault: str) -> None:
        refuse_rows(bad, locate, lambda row: f"{name} is {columns[name][row]:g}{fault}")

    if "age" in columns:
        bad = ~np.isfinite(columns["age"]) | (columns["age"] < 0)
        refuse(bad, "age", ". Give an age of 0 or more, or remove the row.")
        refuse(columns["width"] <= 0, "width", ". A class must end after it starts: correct it.")
    remedy = "Correct it, or leave the cell empty if the value is unknown."
    for name in MEASURES:
        if name in columns:
            refuse(columns[name] < 0, name, f", but it cannot be negative. {remedy}")
            refuse(np.isinf(columns[name]), name, f", but it must be finite. {remedy}")
    if "qx" in columns:
        fault = (
            ", but a probability cannot be above 1. If the column is per 1,000 or per 100,000, "
            "give --per (per=); if it holds central rates, name it mx."
        )
        refuse(columns["qx"] > 1, "qx", fault)
    if "at_risk" in columns and "deaths" in columns:
        fault = (
            ", more than the number at risk. Correct it; or, if that column holds person-years, "
            "name it exposure."
        )
        refuse(columns["deaths"] > columns["at_risk"], "deaths", fault)


def _check_distinct(age: np.ndarray, follows: Bool[np.ndarray, " rows"], place: Locate) -> None:
    refuse_rows(
        follows & (age == np.roll(age, 1)),
        place,
        lambda row: (
            f"age {age[row]:g} is a duplicate of {place(row - 1)}. Remove one of the rows, or "
            "name the columns that tell the curves apart with --by (by= in Python)."
        ),
    )


def _check_succession(columns: Columns, follows: Bool[np.ndarray, " rows"], place: Locate) -> None:
    age, width = columns["age"], columns["width"]
    refuse_rows(
        follows & (age < np.roll(age + width, 1) - _AGE_TOLERANCE),
        place,
        lambda row: (
            f"age {age[row]:g} overlaps the class {age_label(age[row - 1], width[row - 1])} of "
            f"{place(row - 1)}. Remove one of the rows, or correct the ages."
        ),
    )
    if "lx" in columns:
        alive = columns["lx"]
        refuse_rows(
            follows & (alive > np.roll(alive, 1)),
            place,
            lambda row: (
                f"lx rises from {alive[row - 1]:g} to {alive[row]:g}, but survivors cannot "
                "increase. Correct it; or, if the column holds a population, name it exposure."
            ),
        )


def _cohort_at_risk(
    columns: Columns, offsets: np.ndarray, follows: Bool[np.ndarray, " rows"], place: Locate
) -> Float[np.ndarray, " rows"]:
    age, deaths = columns["age"], columns["deaths"]
    after_gap = follows & (age > np.roll(age + columns["width"], 1) + _AGE_TOLERANCE)
    refuse_rows(
        np.isnan(deaths) | after_gap,
        place,
        lambda row: (
            f"deaths are missing {'before' if after_gap[row] else 'at'} age {age[row]:g}. Deaths "
            "alone are read as a cohort, which needs every class: fill them in (0 if there were "
            "none), or add an exposure or at_risk column."
        ),
    )
    # Summed curve by curve, so that rounding cannot carry from one curve into another.
    return np.concatenate([np.cumsum(part[::-1])[::-1] for part in np.split(deaths, offsets[1:-1])])


def unexposed_deaths(columns: Columns, place: Locate) -> list[str]:
    rows = np.flatnonzero((columns["exposure"] == 0) & (columns["deaths"] > 0))
    if not len(rows):
        return []
    first = int(rows[0])
    others = f" The same holds for {len(rows) - 1} more cell(s)." if len(rows) > 1 else ""
    text = (
        f"{place(first)}: {columns['deaths'][first]:g} deaths at age {columns['age'][first]:g} "
        f"have zero exposure, so fits leave the cell out. Correct the exposure to use it.{others}"
    )
    return [Note.on(_has_unexposed_deaths, text)]


def _has_unexposed_deaths(data: Curves) -> object:
    return np.any((data.columns["exposure"] == 0) & (data.columns["deaths"] > 0))
