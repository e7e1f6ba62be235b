"""Between dates and exact ages."""

from dataclasses import replace

import numpy as np

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import offsets_from
from jaxmort.errors import InputError

INSTANT = 1e-8
"""In years: the time at risk of one who dies as a period starts."""


def age_on(born: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Whole years at each birthday, and the share of the days to the next one."""
    month = born.astype("datetime64[M]")

    def birthday(years: np.ndarray) -> np.ndarray:
        return (month + 12 * years).astype("datetime64[D]") + (born - month)

    years = (day.astype("datetime64[M]") - month).astype(int) // 12
    years -= birthday(years) > day
    return years + (day - birthday(years)) / (birthday(years + 1) - birthday(years))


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
    entry, exit, died, days = (lives.columns[name] for name in ("entry", "exit", "died", "born"))
    born, births = days.astype(int).astype("datetime64[D]"), 1970 + days / 365.2425
    first, last = (
        np.floor(births + age + by).astype(int) for age, by in ((entry, -0.02), (exit, 0.02))
    )
    rows = np.repeat(np.arange(len(born)), last - first + 1)
    year = first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    start, end = (age_on(born[rows], days_of_years(year + later)) for later in (0, 1))
    # A death on 1 January belongs to the year that starts then.
    dies = (died[rows] > 0) & (exit[rows] > start - INSTANT) & (exit[rows] < end - INSTANT)
    start, end = np.maximum(start, entry[rows]), np.minimum(end, exit[rows])
    (kept,) = np.nonzero(dies | (end > start + 2 * INSTANT))
    kept = kept[np.lexsort((year[kept], lives.curve_of_row[rows[kept]]))]
    by_row = {**keying.take(lives.keys, lives.curve_of_row[rows[kept]]), "year": year[kept]}
    curve, keys = keying.group_rows(by_row, len(kept))
    cut = lives.with_rows(rows[kept], offsets_from(np.bincount(curve)), keys)
    times = {
        "entry": np.clip(start, 0, np.maximum(end - INSTANT, 0)),
        "exit": end,
        "died": 1.0 * dies,
    }
    return replace(cut, columns={**cut.columns, **keying.take(times, kept)})
