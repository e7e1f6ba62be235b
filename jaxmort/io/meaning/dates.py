"""Dates of birth, entry and exit, to ages.

A date stands for the start of its day. A study runs to the end of its last day, so that adjoining
studies add up.
"""

from dataclasses import replace
from datetime import date
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from jaxmort.data.calendar import INSTANT, age_on
from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.labels.dates import has_short_year, years_later
from jaxmort.io.log import Log, joined_places, quoted
from jaxmort.io.meaning.date_columns import (
    SERIALS,
    DateRoles,
    date_roles,
    dated_columns,
    days_in,
    in_numbers,
    is_day_first,
)
from jaxmort.io.numbers import decimal_mark, numbers
from jaxmort.io.options import DATE_OPTIONS, Options, flag_of
from jaxmort.io.sheets import Block

_OLDEST = 130
_NONE = np.datetime64("NaT", "D")


class Dated(NamedTuple):
    """A block with ages in place of its dates, and options that name those columns."""

    block: Block
    options: Options
    spent: tuple[int, ...] = ()
    """The columns of dates that have done their work."""
    died: np.ndarray | None = None
    """Who died, where the dates alone show it."""
    outlived: np.ndarray | bool = False
    """Who is known to have been alive when observation ended."""
    unended: np.ndarray | bool = False
    """Who has no date of exit."""
    born: np.ndarray | None = None
    age_at_entry: np.ndarray | None = None
    """Where the study may start later."""
    dates_of_death: bool = False


class _Days(NamedTuple):
    """Those of each life. NaT is none."""

    born: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    """For any reason."""
    withdrawal: np.ndarray
    death: np.ndarray

    @property
    def left(self) -> np.ndarray:
        return np.fmin(np.fmin(self.exit, self.withdrawal), self.death)


def ages_from_dates(block: Block, options: Options, log: Log) -> Dated:
    roles = date_roles(block, options)
    in_ages = "exit" not in roles.named and options.columns.keys() & {"exit", "duration"}
    if not roles.named or in_ages or {*roles.dates, *dated_columns(block)} == {roles.dates[0]}:
        return _with_births_alone(block, options, log)
    _check_named(block, roles, options, log)
    days = _days(block, roles, options, log)
    start, end = _day(options.study_start), _day(options.study_end) + 1
    _check_order(block, days, end)
    left, first = days.left, np.fmax(days.entry, start)
    outside = (left < start) | (first >= end)
    if outside.all():
        raise InputError(f"{block.place}: no life is observed in the study. Check its dates.")
    log.leave_out(block.locate, np.flatnonzero(outside), "it lies outside the study")
    _tell_of(block, roles, days, log)

    # Each age takes the place of a date. Without a date of entry, that of birth is free.
    named, columns = dict(options.columns), list(block.columns)
    ends = (roles.named.get("exit"), roles.named.get("died"), *roles.leaving)
    at_exit = next(column for column in ends if column is not None)
    columns[at_exit], named["exit"] = age_on(days.born, np.fmin(left, end)), block.handle(at_exit)
    if "entry" in roles.named or options.study_start:
        at_entry, entry = roles.named.get("entry", roles.dates[0]), age_on(days.born, first)
        # One who was there before the study and leaves on its first day is at risk for an instant.
        entry -= INSTANT * ((left == start) & (days.entry < start))
        columns[at_entry], named["entry"] = entry, block.handle(at_entry)
    if "died" in roles.named and named.get("died"):
        named["died"] = None
    died = days.death == left if "died" in roles.named else days.exit == left
    dates_tell = "died" in roles.named or roles.leaving or np.isnat(left).any()
    kept, aged = np.flatnonzero(~outside), roles.age_at_entry is not None
    starts_later = options.study_start and "entry" in roles.named
    return Dated(
        replace(block, columns=columns).take(kept),
        replace(options, columns=named, completed=options.completed and not aged),
        (*roles.dates, *([] if roles.age_at_entry is None else [roles.age_at_entry])),
        died[kept] if dates_tell else None,
        ((left >= end) | (days.death > left) | (days.exit > days.withdrawal) & ~died)[kept],
        np.isnat(left)[kept],
        days.born[kept],
        age_on(days.born, days.entry)[kept] if starts_later else None,
        "died" in roles.named,
    )


def _with_births_alone(block: Block, options: Options, log: Log) -> Dated:
    for name in filter(partial(getattr, options), DATE_OPTIONS):
        raise InputError(
            f"{block.place}: {flag_of(name)} needs dates of birth and of exit. Name them with "
            "--birth and --exit (columns=), or remove it."
        )
    if not (name := options.columns.get("birth") or ""):
        return Dated(block, options)
    column = block.find(name)[0]
    log.use("birth", block.name(column))
    day_first = is_day_first(block, [column], options)
    return Dated(block, options, born=days_in(block, column, "birth", day_first))


def _days(block: Block, roles: DateRoles, options: Options, log: Log) -> _Days:
    day_first, none = is_day_first(block, roles.dates, options), np.full(len(block), _NONE)
    days = {role: days_in(block, at, role, day_first) for role, at in roles.named.items()}
    withdrawal = reduce(
        np.fmin, (days_in(block, at, "exit", day_first) for at in roles.leaving), none
    )
    if roles.age_at_entry is not None:
        born = _births(block, roles.age_at_entry, days["entry"], options, log)
    else:
        later = reduce(np.fmin, (days[role] for role in days if role != "birth"), withdrawal)
        short = block.coded(roles.named["birth"]).where(has_short_year)
        too_late = days["birth"] > np.fmin(later, _day(options.study_end))
        born = np.where(short & too_late, years_later(days["birth"], -100), days["birth"])
    if any(any(map(has_short_year, block.coded(at).labels)) for at in roles.dates):
        log.note(
            "A year of two digits is the latest that is not in the future, nor for a birth after "
            "the life's other dates. So anyone who entered aged 100 or more needs four digits."
        )
    return _Days(
        born, days.get("entry", born), days.get("exit", none), withdrawal, days.get("died", none)
    )


def _births(block: Block, column: int, entry: np.ndarray, options: Options, log: Log) -> np.ndarray:
    name, decimal = block.name(column), options.decimal or decimal_mark(block, [column])
    age = numbers(block.columns[column], decimal, name, block.locate) + 0.5 * options.completed
    refuse_rows(
        ~((age >= 0) & (age <= _OLDEST)),
        block.locate,
        lambda row: f"{quoted(name)} is {age[row]:g}. Give the age at entry, in years.",
    )
    log.use("age at entry", name)
    if not options.completed:
        log.note(
            f"{quoted(name)} is taken as the exact age at entry. If it is the age last birthday, "
            "give --completed (completed=) to add half a year."
        )
    return years_later(entry - np.round(365.25 * (age % 1)).astype(int), -age.astype(int))


def _check_order(block: Block, days: _Days, end: np.datetime64) -> None:
    born, left = days.born, days.left
    refuse_rows(
        np.isnat(left) & np.isnat(end),
        block.locate,
        lambda _: (
            "there is no date of exit. Fill it in, or give the date at which such lives were last "
            "known alive, as in --study-end 2019-12-31 (study_end=)."
        ),
    )
    refuse_rows(
        (left < born) | (days.entry < born),
        block.locate,
        lambda row: f"a date comes before the birth, {born[row]}. Correct it.",
    )
    refuse_rows(
        left < days.entry,
        block.locate,
        lambda row: f"the life ends on {left[row]}, before its entry. Correct the dates.",
    )
    refuse_rows(
        (np.fmin(left, end) - born).astype(int) > 365.25 * _OLDEST,
        block.locate,
        lambda row: (
            f"a life born on {born[row]} would be over {_OLDEST} on {np.fmin(left, end)[row]}. "
            "Correct it; or, if that date stands for 'still alive', give --study-end (study_end=)."
        ),
    )


def _check_named(block: Block, roles: DateRoles, options: Options, log: Log) -> None:
    spare = [column for column in dated_columns(block) if column not in roles.dates]
    lacking = {
        "exit": not roles.have_an_end,
        "entry": bool(spare) and "entry" not in {*roles.named, *options.columns},
    }
    for role in filter(lacking.__getitem__, lacking):
        name = block.handle(spare[0]) if spare else "NAME"
        other = ", or give --entry none if lives are seen from birth" * (role == "entry")
        raise InputError(
            f"{block.place} has a row for each life, with dates, but none is known as that of "
            f"{role}. Name one of {block.names(spare)}, as in --{role} {name} (columns=){other}."
        )
    if spare:
        log.note(
            f"The dates in {block.names(spare)} are not used. If lives leave the study then, name "
            f"the column, as in --exit {block.handle(spare[0])} (columns=)."
        )


def _tell_of(block: Block, roles: DateRoles, days: _Days, log: Log) -> None:
    for role in sorted(roles.named.keys() & {"birth", "died"}):
        log.use(role, block.name(roles.named[role]))
    for column in roles.leaving:
        log.use("withdrawal", block.name(column))
    log.understand(block.place, "Dates, as exact ages in years")
    if any(in_numbers(block, at, role, True) == SERIALS for role, at in roles.named.items()):
        log.note("Dates written as numbers are taken as Excel's, in days from 30 December 1899.")
    if len(late := np.flatnonzero(days.death > days.left)):
        places = joined_places([block.locate(row) for row in late[:5].tolist()])
        log.note(
            f"{len(late):,} death(s) come after the life has left, and are not counted: {places}"
            f"{' and others' * (len(late) > 5)}."
        )


def _day(given: date | None) -> np.datetime64:
    return np.datetime64(given, "D") if given else _NONE
