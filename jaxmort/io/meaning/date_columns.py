"""Which columns of a block hold dates, what each stands for, and their days."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxmort.data.calendar import days_of_years
from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.labels.dates import DATE, days_of
from jaxmort.io.labels.headings import heading, life_role
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import quoted
from jaxmort.io.meaning.unused import numeric_among
from jaxmort.io.numbers import is_missing, is_number, numbers
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, is_text, text_of

SERIALS = (61, 2_958_465)
_YEARS, _PACKED = (1500, 2200), (15_000_101, 99_991_231)
_EXCEL_ZERO = np.datetime64("1899-12-30")
_NAMES = {
    "birth": re.compile(r"birth|\bborn\b|\bdob\b|nacim|nascim|nascita|naissance|geb(urt|oorte)"),
    "entry": re.compile(r"entr[yaei]|enter|start|join|commence|enrol|issue|ingreso|eintritt|begin"),
    "exit": re.compile(
        r"exit|\bend\b|stop|leav|left|\blast\b|terminat|retiro|salida|sortie|austritt"
    ),
    "died": re.compile(r"death|\bdod\b|\bdied\b"),
}
_LEAVING = re.compile(
    r"withdr[ae]w|laps|surrender|cancel|censor|\blost\b|emigrat|transfer\w* out|drop\w* ?out"
    r"|matur|expir|storno"
)
_OF_TABLES = {"deaths", "exposure", "population", "at_risk", "mx", "qx", "lx", "q", "m", "D", "E"}
AGE_AT_ENTRY = re.compile(r"age( at)? (issue|entry|inception|joining)|(issue|entry) age|age")


class DateRoles(NamedTuple):
    """The columns of dates. It is empty unless they give ages."""

    named: dict[str, int]
    """By `birth`, `entry`, `exit` and `died`."""
    leaving: tuple[int, ...] = ()
    """Those at which a life leaves alive."""
    age_at_entry: int | None = None
    """A column of ages that stands in for the date of birth."""

    @property
    def dates(self) -> list[int]:
        return [*self.named.values(), *self.leaving]

    @property
    def have_an_end(self) -> bool:
        return bool(self.leaving or self.named.keys() & {"exit", "died"})


def dated_columns(block: Block) -> list[int]:
    def has_date(cells: np.ndarray) -> bool:
        top = islice(filter(None, cells), 20) if is_text(cells) else ()
        return any(DATE.fullmatch(text_of(cell)) for cell in top)

    if "dates" not in block.parsed:
        block.parsed["dates"] = [
            at for at, cells in enumerate(block.columns[:200]) if has_date(cells)
        ]
    return block.parsed["dates"]


def date_roles(block: Block, options: Options) -> DateRoles:
    written, roles = dated_columns(block), dict[str, int]()
    given = {column for name in options.columns.values() if name for column in block.matches(name)}
    headed = {at: plain(block.foot(at)) for at in block.names_given()[:200] if at not in given}
    aged = _age_at_entry(block, options, headed) if written else None
    leaving = [at for at, said in headed.items() if _LEAVING.search(said)]
    for role, pattern in _NAMES.items():
        name = options.columns.get(role, "")
        called = [at for at, said in headed.items() if pattern.search(said) and at not in leaving]
        found = block.find(name)[:1] if name else called
        found = [at for at in found if at in written or in_numbers(block, at, role, bool(name))]
        if name is not None and len(found) == 1 and found[0] not in roles.values():
            roles[role] = found[0]
        if "birth" not in roles and aged is None:
            return DateRoles({})
    leaving = [at for at in leaving if at in written or in_numbers(block, at, "exit", False)]
    if "birth" not in roles:
        found_roles = DateRoles(roles, tuple(leaving), aged)
        return found_roles if "entry" in roles and found_roles.have_an_end else DateRoles({})
    several = len({*written, *roles.values(), *leaving}) > 1 or options.columns.get("birth")
    return DateRoles(roles, tuple(leaving)) if several else DateRoles({})


def _age_at_entry(block: Block, options: Options, headed: dict[int, str]) -> int | None:
    """None if the times can be had without dates."""
    written = dated_columns(block)
    timed = [at for at in headed if life_role(block.foot(at)) in ("exit", "duration", "time")]
    timed += [block.find(n)[0] for role in ("exit", "duration") if (n := options.columns.get(role))]
    measures = {heading(block.foot(at)).role for at in headed if not life_role(block.foot(at))}
    measures -= {heading(block.foot(at)).role for at in written}
    if set(timed) - set(written) or options.names_table or measures & _OF_TABLES:
        return None
    stated = [block.find(name)[0] for name in [options.columns.get("entry")] if name]
    called = [at for at, said in headed.items() if AGE_AT_ENTRY.fullmatch(said)]
    called.sort(key=lambda at: headed[at] == "age")
    return next((at for at, _ in numeric_among(block, [*stated, *called])), None)


def in_numbers(block: Block, column: int, role: str, stated: bool) -> tuple[int, int] | None:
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
            if middle > (_YEARS[1] if role == "birth" else 7000) and low < SERIALS[1]:
                return SERIALS
    return None


def is_day_first(block: Block, columns: list[int], options: Options) -> bool:
    if options.date_order:
        return options.date_order == "dmy"
    found = (DATE.fullmatch(label) for i in columns for label in block.coded(i).labels)
    parts = [(int(one["first"]), int(one["second"])) for one in found if one and one["first"]]
    pairs = np.array(parts).reshape(-1, 2)
    if np.any(pairs[:, 0] != pairs[:, 1]) and pairs.max() <= 12:
        raise InputError(
            f"{block.place}: no date shows whether the day or the month comes first. Give "
            "--date-order dmy or --date-order mdy (date_order=)."
        )
    return not np.any(pairs[:, 1] > 12)


def days_in(block: Block, column: int, role: str, day_first: bool) -> np.ndarray:
    labels = block.coded(column)
    days = days_of(labels.labels, day_first)
    if way := in_numbers(block, column, role, True):
        texts = np.array([each if is_number(each) else "" for each in labels.labels], object)
        values = numbers(np.char.replace(texts.astype(str), ",", ".").astype(object), ".", "", str)
        (sound,) = np.nonzero((way[0] <= values) & (values <= way[1]))
        days[sound] = _days_of_numbers(values[sound], way)
    blank = labels.where(lambda label: label == "NaT" or is_missing(label))
    refuse_rows(
        np.isnat(days)[labels.codes] & ~(blank & (role in ("exit", "died"))),
        block.locate,
        lambda row: (
            f"{quoted(block.columns[column][row])} in the column {quoted(block.name(column))} is "
            "not a date. Write it like 1950-12-31."
        ),
    )
    return days[labels.codes]


def _days_of_numbers(values: np.ndarray, way: tuple[int, int]) -> np.ndarray:
    if way == SERIALS:
        return _EXCEL_ZERO + values.astype(int)
    if way == _YEARS:
        return days_of_years(values)
    packed = values.astype(int).tolist()
    return days_of([f"{each // 10000}-{each // 100 % 100}-{each % 100}" for each in packed], True)
