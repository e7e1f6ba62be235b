"""Dates of birth, entry and exit, to ages."""

import re
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted
from jaxmort.io.numbers import is_missing
from jaxmort.io.options import DATE_OPTIONS, Options, flag_of
from jaxmort.io.sheets import Block, is_text, text_of

_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T].*)?|(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_NAMES = {
    "birth": re.compile(r"birth|\bborn\b|\bdob\b|nacim|nascim|nascita|naissance|geb(urt|oorte)"),
    "entry": re.compile(r"entr[yaei]|enter|start|enrol|issue|ingreso|eintritt|begin"),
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


def dated_columns(block: Block) -> list[int]:
    def has_date(cells: np.ndarray) -> bool:
        top = cells[cells != ""][:20].tolist() if is_text(cells) else ()
        return any(_DATE.fullmatch(text_of(cell)) for cell in top)

    return [column for column, cells in enumerate(block.columns[:200]) if has_date(cells)]


def dated_roles(block: Block, options: Options) -> dict[str, int]:
    """The columns of dates that are named for a role, if one is the date of birth."""
    dated, roles = dated_columns(block), dict[str, int]()
    given = {column for name in options.columns.values() if name for column in block.matches(name)}
    for role, pattern in _NAMES.items():
        name = options.columns.get(role, "")
        named = [i for i in dated if pattern.search(plain(block.foot(i))) and i not in given]
        found = block.find(name)[:1] if name else named
        if name is not None and len(found) == 1 and found[0] in set(dated) - {*roles.values()}:
            roles[role] = found[0]
    return roles if "birth" in roles and len(dated) > 1 else {}


def ages_from_dates(block: Block, options: Options, log: Log) -> Dated:
    roles = dated_roles(block, options)
    if not roles or ("exit" not in roles and options.columns.keys() & {"exit", "duration"}):
        for name in filter(partial(getattr, options), DATE_OPTIONS):
            raise InputError(
                f"{block.place}: {flag_of(name)} needs dates of birth and of exit. Name them with "
                "--birth and --exit (columns=), or remove it."
            )
        return Dated(block, options)
    _refuse_unnamed(block, roles, options)
    day_first = _day_first(block, list(roles.values()), options)
    days = {
        role: _dates(block, column, day_first, may_be_blank=role in ("exit", "died"))
        for role, column in roles.items()
    }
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
    first = np.fmax(days.get("entry", born), start)
    outside = (left < start) | (first > end)
    if outside.all():
        raise InputError(f"{block.place}: no life is observed in the study. Check its dates.")
    log.leave_out(block.locate, np.flatnonzero(outside), "it lies outside the study")
    for role in roles.keys() & {"birth", "died"}:
        log.use(role, block.name(roles[role]))
    log.understand(block.place, "Dates, as exact ages in years")

    # Each age takes the place of a date. Without a date of entry, that of birth is free.
    places = {
        "entry": roles.get("entry", roles["birth"]),
        "exit": roles.get("exit", roles.get("died", 0)),
    }
    columns, named = list(block.columns), dict(options.columns)
    for role, day in (("entry", first), ("exit", np.fmin(left, end))):
        if role == "exit" or role in roles or options.study_start:
            columns[places[role]], named[role] = _age(born, day), block.handle(places[role])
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


def _dates(block: Block, column: int, day_first: bool, may_be_blank: bool) -> np.ndarray:
    def parsed(label: str) -> date | None:
        found = _DATE.fullmatch(label)
        order = (1, 2, 3) if found and found[1] else (6, 5, 4) if day_first else (6, 4, 5)
        try:
            return date(*(int(found[part]) for part in order)) if found else None
        except ValueError:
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


def _age(born: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Whole years at each birthday, and the share of the days to the next one."""
    month = born.astype("datetime64[M]")

    def birthday(years: np.ndarray) -> np.ndarray:
        return (month + 12 * years).astype("datetime64[D]") + (born - month)

    years = (day.astype("datetime64[M]") - month).astype(int) // 12
    years -= birthday(years) > day
    return years + (day - birthday(years)) / (birthday(years + 1) - birthday(years))
