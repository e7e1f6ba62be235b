"""The texts of dates, to days."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

_DAY = r"\d\d?"
DATE = re.compile(
    rf"(?P<date>\d{{4}}[-/.]{_DAY}[-/.]{_DAY}"
    rf"|(?P<first>{_DAY})[-/.](?P<second>{_DAY})[-/.](?P<year>\d{{4}}|\d\d)"
    rf"|{_DAY}[-/ ]?[A-Za-z]{{3,9}}[-/ ]?(?P<named_year>\d{{4}}|\d\d)"
    rf"|[A-Za-z]{{3,9}} {_DAY},? \d{{4}})(?:[ T:]\d.*)?"
)
"""What a date looks like, with any time of day after it."""


def has_short_year(label: str) -> bool:
    found = DATE.fullmatch(label)
    return bool(found and len(found["year"] or found["named_year"] or "") == 2)


def days_of(labels: Sequence[str], day_first: bool) -> np.ndarray:
    """NaT for what is no date. A year of two digits is the latest that is not in the future."""
    import pandas as pd

    dates = pd.Series(
        [(found := DATE.fullmatch(each)) and found["date"] for each in labels], None, str
    )
    # One way to write the parts leaves few formats.
    dates = dates.str.replace(r"[-/., ]*([A-Za-z]{3})[A-Za-z]*[-/., ]*", r"-\1-", regex=True)
    dates = dates.str.replace(r"[/., ]+", "-", regex=True).str.strip("-")
    short = np.array(list(map(has_short_year, labels)), bool)
    days, numbered = np.full(len(labels), "NaT", "M8[D]"), "%d-%m" if day_first else "%m-%d"
    for form in (
        "%Y-%m-%d",
        f"{numbered}-%Y",
        "%d-%b-%Y",
        "%b-%d-%Y",
        f"{numbered}-%y",
        "%d-%b-%y",
    ):
        wanted = np.isnat(days) & (short == form.endswith("%y"))
        days[wanted] = pd.to_datetime(dates[wanted], format=form, errors="coerce").to_numpy("M8[D]")
    today = np.datetime64(date.today())
    days = np.where(short & (years_later(days, 100) <= today), years_later(days, 100), days)
    return np.where(short & (days > today), years_later(days, -100), days)


def years_later(days: np.ndarray, years: np.ndarray | int) -> np.ndarray:
    month = days.astype("M8[M]")
    return (month + 12 * years).astype("M8[D]") + (days - month)
