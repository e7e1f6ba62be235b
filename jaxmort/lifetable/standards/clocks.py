"""How a life's own time gives its age and the calendar year, by which a background is matched."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import Data
from jaxmort.data.spells import Column
from jaxmort.errors import InputError
from jaxmort.io.labels.headings import key_name
from jaxmort.io.labels.vocabulary import plain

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
    entry = lives.columns["entry"]
    named = [name for name in lives.covariates if _AGE.fullmatch(plain(name))]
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
    named = [n for n in lives.covariates if key_name(n) == "year" or _YEAR.fullmatch(plain(n))]
    if not named:
        raise InputError(
            "The background has a curve for each year, and the lives have no dates and no column "
            "'year' for that of entry. Add one, or choose a year with --background-where year=... "
            "(sel in Python)."
        )
    at_0 = as_numbers(lives.covariates[named[0]], named[0]) - lives.columns["entry"]
    return Clock(at_0, True, f"Its year is '{named[0]}' plus the time since entry.")


def as_numbers(column: ArrayLike, name: str) -> Column:
    found = pd.to_numeric(pd.Series(np.asarray(column)), errors="coerce").to_numpy(float)
    if lacking := np.count_nonzero(~np.isfinite(found)):
        raise InputError(
            f"'{name}' is not a number in {lacking:,} row(s). Fill it in, or remove them."
        )
    return found
