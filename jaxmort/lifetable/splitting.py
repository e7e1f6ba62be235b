"""Lives cut by calendar year and by time since entry, so that a formula can name both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.calendar import within_each_year
from jaxmort.data.curves import LIFE
from jaxmort.data.episodes import SINCE_ENTRY, YEAR, unsplit_rows
from jaxmort.data.histories import previous_by_id
from jaxmort.data.lifetimes import AGE_AT_ENTRY
from jaxmort.data.spells import Column, Spells
from jaxmort.errors import InputError
from jaxmort.io import read
from jaxmort.lifetable.standards.clocks import ages_at_selection, calendar_clock, entry_years

_OLDEST = 130


def split(
    data: object, *, by_year: bool = False, durations: float | Sequence[float] | None = None
) -> Data:
    """Cut each life into rows, so that covariates can change as it ages. No total changes.

    Args:
        data: lifetimes, as `read` returns them, or anything that it takes.
        by_year: cut at every New Year, and add the covariate `year`. It needs dates of birth, or
            a column with the year of entry, in which 2020 means the first day of 2020.
        durations: cut at these times after entry, and add `since_entry`. That holds the start of
            each row's class: 0, 1, 2 or 5 for `[1, 2, 5]`. Rows with one `id` share their entry.

    Returns:
        The same lives, for `fit` with a formula such as `"year + C(since_entry)"`.
    """
    lives: Data = read(data)
    _check(lives, by_year, durations)
    entry, exit, died = (lives.columns[name] for name in ("entry", "exit", "died"))
    spells, times, notes = Spells(np.arange(len(exit)), entry, exit, died), {}, list[str]()
    spare = dict(lives.covariates)
    if by_year:
        spells, times[YEAR] = _by_year(lives, spells, notes)
        kept = "year_as_read" if "born" in lives.columns else "year_at_entry"
        if YEAR in spare and kept not in spare:
            spare[kept] = spare[YEAR]
            notes.append(f"The data's own column '{YEAR}' is now called '{kept}'.")
    if durations is not None:
        starts, rows = _starts(durations), spells.life
        numbered = spells._replace(life=np.arange(len(rows)))
        parts, at = numbered.cut(starts, _entered(lives)[rows])
        times = {**keying.take(times, parts.life), SINCE_ENTRY: starts[at]}
        spells = parts._replace(life=rows[parts.life])
    spare.setdefault(AGE_AT_ENTRY, entry)
    whole = replace(
        lives, columns={**lives.columns, LIFE: 1.0 * unsplit_rows(lives.columns)}, covariates=spare
    )
    cut = whole.with_rows(spells.life, np.searchsorted(spells.life, lives.offsets), lives.keys)
    columns = {**cut.columns, "entry": spells.start, "exit": spells.end, "died": spells.died}
    levels = {name: each for name, each in cut.levels.items() if name not in times}
    cut = replace(cut, columns=columns, covariates={**cut.covariates, **times}, levels=levels)
    return cut.with_notes(*notes)


def _check(lives: Data, by_year: bool, durations: object) -> None:
    if not lives.traits.individual:
        raise InputError(f"Only individual lifetimes can be split, not {lives.describe()}.")
    if not by_year and durations is None:
        raise InputError("Say where to split: by_year=True, durations=[1, 2, 5], or both.")
    if not lives.traits.placed:
        raise InputError(
            "A death in an interval may lie on either side of a cut. Give exact ages, or fit "
            "the lives as they are."
        )
    if lives.has_background:
        raise InputError("These lives have a background. Split them first, and then fit with it.")
    for name in {*[YEAR] * by_year, *[SINCE_ENTRY] * (durations is not None)} & {*lives.keys}:
        raise InputError(f"The data have a key named {name} already. Leave it out of --by (by=).")


def _by_year(lives: Data, whole: Spells, notes: list[str]) -> tuple[Spells, np.ndarray]:
    if (oldest := whole.end.max()) > _OLDEST:
        raise InputError(
            f"Times run to {oldest:g}, but calendar years need ages in years. Convert them with "
            "--time-unit (time_unit=)."
        )
    if "born" in lives.columns:
        rows, year, *times = map(np.concatenate, zip(*within_each_year(lives), strict=True))
        order = np.argsort(rows, kind="stable")
        return Spells(rows[order], *(each[order] for each in times)), year[order].astype(np.int64)
    if not entry_years(lives):
        raise InputError(
            "Calendar years need dates. Name the column of births with --birth "
            "(columns={'birth': ...}), or add a column 'year' with that of entry."
        )
    at_0, _, wording = calendar_clock(lives)
    years = np.arange(np.floor(np.min(at_0 + whole.start)), np.ceil(np.max(at_0 + whole.end)) + 1)
    notes.append(
        wording.replace("Its year", "A life's year") + " A whole year means its first day."
    )
    spells, at = whole.cut(years, -at_0)
    return spells, years[at].astype(np.int64)


def _starts(durations: float | Sequence[float]) -> np.ndarray:
    try:
        cuts = np.asarray(durations, float).ravel()
    except (TypeError, ValueError):
        cuts = np.zeros(0)
    if not cuts.any() or not np.all(np.isfinite(cuts) & (cuts >= 0)):
        raise InputError(f"durations is {durations!r}. Give times after entry, such as [1, 2, 5].")
    starts = np.union1d(0.0, cuts)
    return starts if np.any(starts % 1) else starts.astype(np.int64)  # for plain labels


def _entered(lives: Data) -> Column:
    """The age at which each row's life first entered."""
    entered = ages_at_selection(lives)
    if (previous := previous_by_id(lives)) is None:
        return entered
    first = np.where(previous < 0, np.arange(len(previous)), previous)
    while np.any(first != first[first]):
        first = first[first]
    return entered[first]
