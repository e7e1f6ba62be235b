"""Between dates and exact ages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import LIFE, offsets_from
from jaxmort.errors import InputError

INSTANT = 1e-8
"""In years: the time at risk of one who dies as a period starts."""


def age_on(born: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Whole years at each birthday, and the share of the days to the next one."""
    month = born.astype("datetime64[M]")
    into_month = born - month

    def birthday(years: np.ndarray) -> np.ndarray:
        return (month + 12 * years).astype("datetime64[D]") + into_month

    # The nearest birthday, and the one on the day's other side.
    years = np.round((day - born).astype(int) / 365.2425).astype(int)
    nearest = birthday(years)
    other = birthday(years + np.where(nearest > day, -1, 1))
    return years + (day - nearest) / np.abs(other - nearest)


def days_of_years(years: np.ndarray) -> np.ndarray:
    """The dates of times such as 1950.5."""
    whole = (np.floor(years).astype(int) - 1970).astype("datetime64[Y]")
    first, following = whole.astype("datetime64[D]"), (whole + 1).astype("datetime64[D]")
    return first + np.round(years % 1 * (following - first).astype(int)).astype(int)


def by_calendar_year(lives: Data) -> Data:
    """Each life cut at every New Year, with the year as one more key."""
    if "born" not in lives.columns or "year" in lives.keys or not lives.traits.placed:
        raise InputError(
            "Calendar years need dates of birth and of death, and no key named year. Name the "
            "column of births with --birth (columns={'birth': ...})."
        )
    parts = map(np.concatenate, zip(*within_each_year(lives), strict=True))
    spells = dict(zip(("row", "year", "entry", "exit", "died"), parts, strict=True))
    order = np.argsort(lives.curve_of_row[spells["row"]], kind="stable")
    for name, column in spells.items():
        spells[name] = column[order]
    rows, year = spells.pop("row"), spells.pop("year")
    curve, found = keying.group_rows({"": lives.curve_of_row[rows], "year": year}, len(rows))
    keys = {**keying.take(lives.keys, found[""]), "year": found["year"].astype(int)}
    columns = {n: spells[n] if n in spells else each[rows] for n, each in lives.columns.items()}
    columns.pop(LIFE, None)  # a life's rows now lie in several curves
    offsets, spare = offsets_from(np.bincount(curve)), keying.take(lives.covariates, rows)
    return replace(
        lives, keys=keys, offsets=offsets, columns=columns, covariates=spare, by_cause={}
    )


def within_each_year(lives: Data) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows that are observed in it, the year, and their entries, exits and deaths."""
    entry, exit, died, days = (lives.columns[name] for name in ("entry", "exit", "died", "born"))
    born, births = days.astype(int).astype("datetime64[D]"), 1970 + days / 365.2425
    first, last = np.floor(births + entry - 0.02), np.floor(births + exit + 0.02)
    for year in range(int(first.min()), int(last.max()) + 1):
        (rows,) = np.nonzero((first <= year) & (year <= last))
        start, end = (age_on(born[rows], days_of_years(np.array(year + n))) for n in (0, 1))
        # A death on 1 January belongs to the year that starts then.
        dies = (died[rows] > 0) & (exit[rows] > start - INSTANT) & (exit[rows] < end - INSTANT)
        start, end = np.maximum(start, entry[rows]), np.minimum(end, exit[rows])
        kept = dies | (end > start + 2 * INSTANT)
        start = np.clip(start, 0, np.maximum(end - INSTANT, 0))
        yield (
            rows[kept],
            np.full(kept.sum(), year, np.int16),
            start[kept],
            end[kept],
            1.0 * dies[kept],
        )
