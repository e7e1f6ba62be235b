"""Dates of birth, entry and exit, to ages."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, text_of

_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T].*)?|(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_NAMES = {
    "birth": re.compile(r"birth|\bborn\b|\bdob\b|nacim|nascim|nascita|naissance|geb(urt|oorte)"),
    "entry": re.compile(r"entr[yaei]|enter|start|enrol|issue|ingreso|eintritt|begin"),
    "exit": re.compile(r"exit|\bend\b|stop|death|\bdod\b|retiro|salida|sortie|austritt"),
}


def dated_columns(block: Block) -> list[int]:
    tops = ([text_of(cell) for cell in cells[:20].tolist()] for cells in block.columns[:200])
    return [column for column, top in enumerate(tops) if any(map(_DATE.fullmatch, top))]


def dated_roles(block: Block, options: Options) -> dict[str, int]:
    """The columns of dates that are named for a role, if one is the date of birth."""
    dated, roles = dated_columns(block), {}
    for role, pattern in _NAMES.items():
        name = options.columns.get(role, "")
        named = [i for i in dated if pattern.search(plain(block.foot(i))) and name is not None]
        found = block.find(name)[:1] if name else named
        if len(found) == 1 and found[0] in dated:
            roles[role] = found[0]
    return roles if "birth" in roles and len(dated) > 1 else {}


def ages_from_dates(block: Block, options: Options, log: Log) -> tuple[Block, Options, int | None]:
    """The block with ages in place of dates, options that name them, and the column of births."""
    roles = dated_roles(block, options)
    if not roles or ("exit" not in roles and options.columns.keys() & {"exit", "duration"}):
        return block, options, None
    spare = [column for column in dated_columns(block) if column not in roles.values()]
    for role in ("exit", "entry"):
        if role not in roles and (role == "exit" or (spare and role not in options.columns)):
            name = block.handle(spare[0]) if spare else "NAME"
            other = ", or give --entry none if lives are seen from birth" * (role == "entry")
            raise InputError(
                f"{block.place} has a row for each life, with dates, but none is known as that of "
                f"{role}. Name one of {block.names(spare)}, as in --{role} {name} (columns=)"
                f"{other}."
            )
    day_first = _day_first(block, list(roles.values()))
    days = {role: _dates(block, column, day_first) for role, column in roles.items()}
    born, birth, columns = days.pop("birth"), roles.pop("birth"), list(block.columns)
    for role, column in roles.items():
        columns[column] = _age(born, days[role])
    log.use("birth", block.name(birth))
    log.understand(block.place, "Dates, as exact ages in years")
    named = {**options.columns, **{role: block.handle(column) for role, column in roles.items()}}
    return replace(block, columns=columns), replace(options, columns=named), birth


def _day_first(block: Block, columns: list[int]) -> bool:
    found = (_DATE.fullmatch(label) for i in columns for label in block.coded(i).labels)
    pairs = np.array([(int(one[4]), int(one[5])) for one in found if one and one[4]]).reshape(-1, 2)
    if np.any(pairs[:, 0] != pairs[:, 1]) and pairs.max() <= 12:
        raise InputError(
            f"{block.place}: no date shows whether the day or the month comes first. Write the "
            "dates like 1950-12-31."
        )
    return not np.any(pairs[:, 1] > 12)


def _dates(block: Block, column: int, day_first: bool) -> np.ndarray:
    def parsed(label: str) -> date | None:
        found = _DATE.fullmatch(label)
        order = (1, 2, 3) if found and found[1] else (6, 5, 4) if day_first else (6, 4, 5)
        try:
            return date(*(int(found[part]) for part in order)) if found else None
        except ValueError:
            return None

    labels = block.coded(column)
    days = np.array(list(map(parsed, labels.labels)), "datetime64[D]")[labels.codes]
    refuse_rows(
        np.isnat(days),
        block.locate,
        lambda row: (
            f"{quoted(block.columns[column][row])} in the column {quoted(block.name(column))} is "
            "not a date. Write it like 1950-12-31; a censored life needs the date it was last seen."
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
