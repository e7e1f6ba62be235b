"""Dates of birth, entry and exit, to ages."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.calendar import age_on, days_of_years
from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted
from jaxmort.io.meaning.unused import numeric_among
from jaxmort.io.numbers import is_missing
from jaxmort.io.options import DATE_OPTIONS, Options, flag_of
from jaxmort.io.sheets import Block, is_text, text_of

_DATE = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)[-/.](\d\d?)[-/.](\d{4})"
    r"|(\d\d?)[- ]?([A-Za-z]{3})[a-z]*[- ]?(\d{4}))(?:[ T:]\d.*)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EXCEL_ZERO = date(1899, 12, 30)
_YEARS, _SERIALS, _PACKED = (1500, 2200), (61, 2_958_465), (15_000_101, 99_991_231)
_OLDEST = 130
_NAMES = {
    "birth": re.compile(r"birth|\bborn\b|\bdob\b|nacim|nascim|nascita|naissance|geb(urt|oorte)"),
    "entry": re.compile(r"entr[yaei]|enter|start|join|commence|enrol|issue|ingreso|eintritt|begin"),
    "exit": re.compile(r"exit|\bend\b|stop|leav|left|\blast\b|retiro|salida|sortie|austritt"),
    "died": re.compile(r"death|\bdod\b|\bdied\b"),
}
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


def dated_columns(block: Block) -> list[int]:
    def has_date(cells: np.ndarray) -> bool:
        top = cells[cells != ""][:20].tolist() if is_text(cells) else ()
        return any(_DATE.fullmatch(text_of(cell)) for cell in top)

    return [column for column, cells in enumerate(block.columns[:200]) if has_date(cells)]


def dated_roles(block: Block, options: Options) -> dict[str, int]:
    """The columns of dates that are named for a role, if one is the date of birth."""
    written, roles = dated_columns(block), dict[str, int]()
    given = {column for name in options.columns.values() if name for column in block.matches(name)}
    for role, pattern in _NAMES.items():
        name = options.columns.get(role, "")
        named = (i for i in block.names_given()[:200] if pattern.search(plain(block.foot(i))))
        found = block.find(name)[:1] if name else [i for i in named if i not in given]
        found = [i for i in found if i in written or _in_numbers(block, i, role, bool(name))]
        if name is not None and len(found) == 1 and found[0] not in roles.values():
            roles[role] = found[0]
        if "birth" not in roles:
            return {}
    return roles if len({*written, *roles.values()}) > 1 or options.columns.get("birth") else {}


def _in_numbers(block: Block, column: int, role: str, stated: bool) -> tuple[int, int] | None:
    """The range of the way in which a column of numbers writes dates, if it does."""
    headed = re.search(r"date|datum|fecha|\bdo[bde]\b|\bborn\b", plain(block.foot(column)))
    for _, values in numeric_among(block, [column] if stated or headed or role != "birth" else []):
        if len(values := values[np.isfinite(values)]):
            low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
            if _YEARS[0] <= low and high <= _YEARS[1]:
                return _YEARS if stated else None
            if middle > _PACKED[0]:
                return _PACKED
            # Other times are in days too, but have no date of birth, or start near 0.
            if middle > (_YEARS[1] if role == "birth" else 7000) and low < _SERIALS[1]:
                return _SERIALS
    return None


def ages_from_dates(block: Block, options: Options, log: Log) -> Dated:
    roles = dated_roles(block, options)
    in_ages = "exit" not in roles and options.columns.keys() & {"exit", "duration"}
    if not roles or in_ages or {*roles, *dated_columns(block)} <= {"birth", roles["birth"]}:
        for name in filter(partial(getattr, options), DATE_OPTIONS):
            raise InputError(
                f"{block.place}: {flag_of(name)} needs dates of birth and of exit. Name them with "
                "--birth and --exit (columns=), or remove it."
            )
        if not (name := options.columns.get("birth") or ""):
            return Dated(block, options)
        column = block.find(name)[0]
        log.use("birth", block.name(column))
        day_first = _day_first(block, [column], options)
        return Dated(block, options, born=_dates(block, column, "birth", day_first))
    _refuse_unnamed(block, roles, options)
    day_first = _day_first(block, list(roles.values()), options)
    days = {role: _dates(block, column, role, day_first) for role, column in roles.items()}
    born, start, end = days["birth"], *map(_day, (options.study_start, options.study_end))
    left = np.fmin(days.get("exit", _NONE), days.get("died", _NONE))
    refuse_rows(
        np.isnat(left) & np.isnat(end),
        block.locate,
        lambda _: (
            "there is no date of exit. Fill it in, or give the date at which such lives were last "
            "known alive, as in --study-end 2019-12-31 (study_end=)."
        ),
    )
    refuse_rows(
        (left < born) | (days.get("entry", born) < born),
        block.locate,
        lambda row: f"a date comes before the birth, {born[row]}. Correct it.",
    )
    refuse_rows(
        left < days.get("entry", born),
        block.locate,
        lambda row: f"the life ends on {left[row]}, before its entry. Correct the dates.",
    )
    refuse_rows(
        age_on(born, np.fmin(left, end)) > _OLDEST,
        block.locate,
        lambda row: (
            f"a life born on {born[row]} would be over {_OLDEST} on {np.fmin(left, end)[row]}. "
            "Correct it; or, if that date stands for 'still alive', give --study-end (study_end=)."
        ),
    )
    first = np.fmax(days.get("entry", born), start)
    outside = (left < start) | (first > end)
    if outside.all():
        raise InputError(f"{block.place}: no life is observed in the study. Check its dates.")
    log.leave_out(block.locate, np.flatnonzero(outside), "it lies outside the study")
    for role in roles.keys() & {"birth", "died"}:
        log.use(role, block.name(roles[role]))
    log.understand(block.place, "Dates, as exact ages in years")
    if any(_in_numbers(block, column, role, True) == _SERIALS for role, column in roles.items()):
        log.note("Dates written as numbers are taken as Excel's, in days from 30 December 1899.")

    # Each age takes the place of a date. Without a date of entry, that of birth is free.
    places = {
        "entry": roles.get("entry", roles["birth"]),
        "exit": roles.get("exit", roles.get("died", 0)),
    }
    columns, named = list(block.columns), dict(options.columns)
    for role, day in (("entry", first), ("exit", np.fmin(left, end))):
        if role == "exit" or role in roles or options.study_start:
            columns[places[role]], named[role] = age_on(born, day), block.handle(places[role])
    died = days["died"] == left if "died" in roles else ~np.isnat(left)
    if "died" in roles and named.get("died"):
        named["died"] = None
    kept = np.flatnonzero(~outside)
    return Dated(
        replace(block, columns=columns).take(kept),
        replace(options, columns=named),
        tuple(roles.values()),
        died[kept] if "died" in roles or np.isnat(left).any() else None,
        ((left > end) | (days.get("died", _NONE) > left))[kept],
        np.isnat(left)[kept],
        born[kept],
    )


def _refuse_unnamed(block: Block, roles: dict[str, int], options: Options) -> None:
    spare = [column for column in dated_columns(block) if column not in roles.values()]
    lacking = {
        "exit": not roles.keys() & {"exit", "died"},
        "entry": bool(spare) and "entry" not in {*roles, *options.columns},
    }
    for role in filter(lacking.__getitem__, lacking):
        name = block.handle(spare[0]) if spare else "NAME"
        other = ", or give --entry none if lives are seen from birth" * (role == "entry")
        raise InputError(
            f"{block.place} has a row for each life, with dates, but none is known as that of "
            f"{role}. Name one of {block.names(spare)}, as in --{role} {name} (columns=){other}."
        )


def _day(given: date | None) -> np.datetime64:
    return np.datetime64(given, "D") if given else _NONE


def _day_first(block: Block, columns: list[int], options: Options) -> bool:
    if options.date_order:
        return options.date_order == "dmy"
    found = (_DATE.fullmatch(label) for i in columns for label in block.coded(i).labels)
    pairs = np.array([(int(one[4]), int(one[5])) for one in found if one and one[4]]).reshape(-1, 2)
    if np.any(pairs[:, 0] != pairs[:, 1]) and pairs.max() <= 12:
        raise InputError(
            f"{block.place}: no date shows whether the day or the month comes first. Give "
            "--date-order dmy or --date-order mdy (date_order=)."
        )
    return not np.any(pairs[:, 1] > 12)


def _dates(block: Block, column: int, role: str, day_first: bool) -> np.ndarray:
    numbered, may_be_blank = _in_numbers(block, column, role, True), role in ("exit", "died")

    def parsed(label: str) -> date | None:
        with suppress(ValueError, OverflowError):
            if (found := _DATE.fullmatch(label)) and found[7]:
                return date(int(found[9]), 1 + _MONTHS.index(found[8].lower()), int(found[7]))
            if found:
                order = (1, 2, 3) if found[1] else (6, 5, 4) if day_first else (6, 4, 5)
                return date(*(int(found[part]) for part in order))
            if (
                numbered
                and numbered[0] <= (number := float(label.replace(",", "."))) <= numbered[1]
            ):
                if numbered == _SERIALS:
                    return _EXCEL_ZERO + timedelta(int(number))
                if numbered == _YEARS:
                    return days_of_years(np.array([number]))[0].item()
                return date.fromisoformat(label)
        return None

    labels = block.coded(column)
    days = np.array(list(map(parsed, labels.labels)), "datetime64[D]")[labels.codes]
    blank = labels.where(lambda label: label == "NaT" or is_missing(label))
    refuse_rows(
        np.isnat(days) & ~(blank & may_be_blank),
        block.locate,
        lambda row: (
            f"{quoted(block.columns[column][row])} in the column {quoted(block.name(column))} is "
            "not a date. Write it like 1950-12-31."
        ),
    )
    return days
