"""What the user says about the input, which overrides every guess."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from numbers import Real
from typing import Any

from jaxmort.errors import InputError

MEASURE_ROLES = ("deaths", "exposure", "at_risk", "mx", "qx", "lx", "ax")
TABLE_ROLES = (*MEASURE_ROLES, "censored")
LIFE_ROLES = ("entry", "exit", "duration", "died", "censored", "weight", "amounts", "birth")
ROLES = ("age", "width", "upper", *MEASURE_ROLES, "indicator", "cause", *LIFE_ROLES)
TIME_ROLES = ("entry", "exit", "duration", "upper")
DATE_OPTIONS = ("date_order", "study_start", "study_end")
PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25, "hours": 8766.0}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, checked. A role whose column is None is switched off."""

    by: tuple[str, ...] | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    values: tuple[str, ...] = ()
    per: float | None = None
    time_unit: Mapping[str, str] = field(default_factory=dict)
    died_if: tuple[str, ...] = ()
    sheet: tuple[str, ...] = ()
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: tuple[tuple[int, int], ...] = ()
    open_last: bool = False
    completed: bool = False
    width: float | None = None
    date_order: str | None = None
    study_start: date | None = None
    study_end: date | None = None
    selected: tuple[str, ...] = ()
    """Columns that the user selects on: keys too, where the input has them."""

    @property
    def names_lifetimes(self) -> bool:
        """A table may have counts of the censored, so that role alone settles nothing."""
        return any(self.columns.get(role) for role in LIFE_ROLES if role != "censored")

    @property
    def names_table(self) -> bool:
        return bool(self.values) or any(self.columns.get(role) for role in ("age", *MEASURE_ROLES))


def checked_options(**given: Any) -> Options:
    given = {name: value for name, value in given.items() if value is not None}
    for name in ("by", "values", "died_if", "sheet", "selected"):
        if name in given:
            given[name] = _items(given[name])
    for measure in given.get("values", ()):
        _choose("--values (values=)", measure, MEASURE_ROLES)
    given["skip"] = tuple(map(_lines, _items(given.get("skip", ()))))
    given["columns"] = _columns(given.get("columns", {}))
    given["time_unit"] = _units(given.get("time_unit", {}))
    for name, example in (("per", 1000), ("width", 5)):
        if not isinstance(size := given.get(name, 1), Real) or not 0 < float(size) < math.inf:
            raise InputError(
                f"{flag_of(name)} is {size!r}. Give a positive number, such as {example}."
            )
    _choose("--date-order (date_order=)", given.get("date_order", "dmy"), ("dmy", "mdy"))
    given |= {end: _day(end, given[end]) for end in ("study_start", "study_end") if end in given}
    if given.get("study_start", date.min) > given.get("study_end", date.max):
        raise InputError("The study ends before it starts. Check --study-start and --study-end.")
    header = given.get("header", 1)
    if not isinstance(header, int) or header < 1:
        raise InputError(f"--header (header=) is {header!r}. Give a line number, from 1.")
    _choose("--decimal (decimal=)", given.get("decimal", "."), (".", ","))
    if "separator" in given:
        mark = given["separator"] = _SEPARATORS.get(given["separator"], given["separator"])
        if len(mark) != 1 or mark in '"\r\n':
            raise InputError("--separator (separator=) takes one character, 'tab' or 'space'.")
    return Options(**given)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')} ({name}=)"


def _items(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",")
    items = value if isinstance(value, Iterable) else [value]
    return tuple(text for item in items if (text := str(item).strip()))


def _day(name: str, value: object) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(f"{flag_of(name)} is {value!r}. Write it like 2019-12-31.") from None


def _lines(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
    if not found or int(found[1]) > int(found[2] or found[1]):
        raise InputError(f"--skip (skip=) has {text!r}. Give line numbers, such as 7 or 20-25.")
    return int(found[1]), int(found[2] or found[1])


def _choose(what: str, value: Any, choices: Iterable[str]) -> None:
    if value not in choices:
        listed = ", ".join(f"'{choice}'" for choice in choices)
        raise InputError(f"{what} cannot be {value!r}. Choose from: {listed}.")


def _columns(columns: Any) -> dict[str, str | None]:
    if not isinstance(columns, Mapping):
        raise InputError("columns= maps roles to column names, as in {'deaths': 'D'}.")
    for role in columns:
        _choose("The role in --column ROLE=NAME (columns=)", role, ROLES)
    named = {
        role: None if str(name).lower() in ("none", "") else str(name)
        for role, name in columns.items()
    }
    for one, other in (("exit", "duration"), ("died", "censored"), ("width", "upper")):
        if named.get(one) and named.get(other):
            raise InputError(f"Name a column for {one} or for {other}, not both.")
    by_age = [role for role in ("age", "width", *MEASURE_ROLES) if named.get(role)]
    lives = [role for role in LIFE_ROLES if named.get(role) and role != "censored"]
    if by_age and lives:
        raise InputError(
            f"The role {by_age[0]} belongs to a table by age, but {lives[0]} to individual "
            "lifetimes. Name columns of one kind."
        )
    return named


def _units(units: Any) -> dict[str, str]:
    by_role = units if isinstance(units, Mapping) else dict.fromkeys(TIME_ROLES, units)
    plural = {role: str(unit).lower().removesuffix("s") + "s" for role, unit in by_role.items()}
    for role, unit in plural.items():
        _choose("The role in --time-unit ROLE=UNIT (time_unit=)", role, TIME_ROLES)
        _choose("--time-unit (time_unit=)", unit, PER_YEAR)
    return plural
