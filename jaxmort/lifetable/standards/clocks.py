"""How a life's own time gives its age and the calendar year, by which a background is matched."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import Data
from jaxmort.data.calendar import INSTANT
from jaxmort.data.curves import LIFE
from jaxmort.data.episodes import YEAR, first_entries
from jaxmort.data.lifetimes import AGE_AT_ENTRY
from jaxmort.data.spells import Column
from jaxmort.errors import InputError
from jaxmort.io.labels.headings import key_name
from jaxmort.io.labels.vocabulary import plain
from jaxmort.lifetable.standards.counts import ISSUE_AGE

_AT_START = "(entry|diagnosis|diag|dx|baseline|start|onset|sample|inclusion)"
_AGE = re.compile(rf"age( at)? ?{_AT_START}?( years)?")
_YEAR = re.compile(rf"(year|yr)( of| at)? ?{_AT_START}|{_AT_START} (year|yr)")


class Clock(NamedTuple):
    at_0: Column
    """What it reads when each life's own time is 0."""
    advances: bool
    wording: str


def age_clock(lives: Data) -> Clock:
    """Where all start at 0, a column of ages shows that the time is that since a diagnosis."""
    entry = _entered(lives, AGE_AT_ENTRY)
    named = [name for name in lives.covariates if _AGE.fullmatch(plain(name))]
    # The column that keeps the entries of lives that were cut gives way to the user's own.
    named.sort(key=lambda name: name == AGE_AT_ENTRY and not np.any(lives.covariates[name]))
    if not named or entry.any():
        return Clock(np.zeros(len(entry)), True, "A life's time is its age.")
    at_0 = as_numbers(lives.covariates[named[0]], named[0])
    return Clock(at_0, True, f"A life's age is '{named[0]}' plus its time.")


def calendar_clock(lives: Data) -> Clock:
    if "born" in lives.columns:
        births = 1970 + lives.columns["born"] / 365.2425
        return Clock(births, True, "Its year follows from its dates.")
    if "year" in lives.keys:
        years = as_numbers([str(label)[:4] for label in lives.keys["year"]], "year")
        return Clock(years[lives.curve_of_row] + 0.5, False, "Its year is that of its curve.")
    if not (named := entry_years(lives)):
        raise InputError(
            "The background has a curve for each year, and the lives have no dates and no column "
            "'year' for that of entry. Add one, or choose a year with --background-where year=... "
            "(sel in Python)."
        )
    at_0 = as_numbers(lives.covariates[named[0]], named[0]) - _entered(lives, AGE_AT_ENTRY)
    return Clock(at_0, True, f"Its year is '{named[0]}' plus the time since entry.")


def entry_years(lives: Data) -> list[str]:
    """The columns that may hold the year of entry. After a split, `year` is the last choice."""
    named = [n for n in lives.covariates if key_name(n) == "year" or _YEAR.fullmatch(plain(n))]
    return sorted(named, key=lambda name: name == YEAR and LIFE in lives.columns)


def ages_at_selection(lives: Data) -> Column:
    """Those of a spare column, such as the age at issue; or else those at entry."""
    named = [name for name in lives.covariates if ISSUE_AGE.fullmatch(plain(name))]
    return _entered(lives, next(iter(named), AGE_AT_ENTRY))


def _entered(lives: Data, column: str) -> Column:
    """Each row's age at entry before it was cut, or any younger one in this spare column."""
    entry = first_entries(lives)
    given = pd.to_numeric(lives.covariates.get(column, entry), errors="coerce")
    return np.fmin(np.asarray(given, float), entry + 2 * INSTANT * (entry > 0))


def as_numbers(column: ArrayLike, name: str) -> Column:
    found = pd.to_numeric(pd.Series(np.asarray(column)), errors="coerce").to_numpy(float)
    if lacking := np.count_nonzero(~np.isfinite(found)):
        raise InputError(
            f"'{name}' is not a number in {lacking:,} row(s). Fill it in, or remove them."
        )
    return found
