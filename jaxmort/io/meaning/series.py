"""A table's columns of values, with what their headings say: measure, sex, period and group."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.headings import (
    Heading,
    heading,
    measure_of_title,
    names_key,
    sexes_of_letters,
)
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.numbers import is_missing, is_number, mostly_numbers, numbers
from jaxmort.io.options import MEASURE_ROLES, TABLE_ROLES, Options
from jaxmort.io.sheets import Block, among, is_text, text_of

_COMPOUND = ("other", "px", "qx", "mx", "dx", "lx")
_SIZES = ("population", "exposure", "at_risk")
_LETTER = re.compile(
    r"(?<![^\W_])(?<!['\u2019])[mfwvkhtb](?![^\W_]| ?[(\[] ?x|_x\b)", re.IGNORECASE
)
_SYMBOL = re.compile(r"(?<![a-z])([qmldep][_(]?)([xy])(?![a-z])", re.IGNORECASE)
_FILLERS = {"number", "of", "no", "n", "count"}


@dataclass(eq=False)
class Series:
    """A column of values or, where indicators are stacked, some of its rows."""

    block: Block
    column: int
    labels: tuple[str, ...]
    rows: np.ndarray | None = None
    role: str = ""
    stated: bool = False
    """Whether the user gave the role."""
    is_force: bool = False
    """Whether its rates are the force of mortality at exact ages."""
    group: str = ""
    said: list[Heading] = field(init=False)
    sex: str = field(init=False)
    period: str = field(init=False)

    def __post_init__(self) -> None:
        self.read_as(self.labels)

    def read_as(self, labels: tuple[str, ...]) -> None:
        self.said = [heading(label) for label in labels]
        sexes = [one.sex for one in reversed(self.said) if one.sex]
        self.sex = min(sexes, key="total".__eq__, default="")  # `Men` over `in all` are men
        self.period = next((one.period for one in reversed(self.said) if one.period), "")
        roles = [one.role for one in self.said if one.role]
        # A long heading may be wrapped over rows: `Death` above `probability`.
        joined = heading(" ".join(filter(None, labels))).role
        if symbols := [role for role in roles if len(role) == 1]:
            self.role = "other" if roles[-1] == "other" else symbols[-1]
        else:
            self.role = joined if joined in _COMPOUND or not roles else roles[-1]
        if self.role == "deaths" and self.per:
            self.role = "mx" if self.per > 100 else "other"

    @property
    def name(self) -> str:
        return " ".join(filter(None, self.labels)) or f"column {self.column + 1}"

    @property
    def handle(self) -> str:
        """What a flag can call it."""
        return self.block.handle(self.column) if self.rows is None else shlex.quote(self.labels[-1])

    @property
    def per(self) -> float:
        return next((one.per for one in self.said if one.per), 0)

    def values(self) -> np.ndarray:
        """The numbers as they are written, before any scale."""
        block, name = self.block, self.name
        key = (self.column, name)
        if key not in block.parsed:
            cells, locate = block.columns[self.column], block.locate
            if self.rows is not None:
                cells, locate = cells[self.rows], among(locate, self.rows)
            block.parsed[key] = numbers(cells, block.decimal, name, locate)
        return block.parsed[key]


def series_of(block: Block, free: list[int], options: Options) -> tuple[list[Series], int | None]:
    """The series that may hold a measure, and the column of stacked indicators if there is one."""
    named = {role: name for role, name in options.columns.items() if role in TABLE_ROLES and name}
    forced = {column for name in named.values() for column in block.matches(name)}
    found = [Series(block, i, block.labels[i]) for i in free]
    _letters_as_sexes(found, block)
    found = [one for one in found if one.column in forced or _holds_values(one)]
    indicator = _indicator(block, [i for i in free if i not in forced], found, options)
    if indicator is not None:
        sizes = [one for one in found if one.role in _SIZES or one.column in forced]
        values = valued([one for one in found if one not in sizes] or found, any_column=True)
        found = list(_stacked(block, indicator, values))
        _letters_as_sexes(found, block)
        # A population in a column of its own is written again for each indicator.
        rows = next((one.rows for one in found if one.role in ("deaths", "mx")), None)
        if rows is not None:
            found += [Series(block, one.column, (*one.labels, ""), rows) for one in sizes]
    for role, name in named.items():
        chosen = [s for s in found if s.rows is not None and plain(name) == plain(s.labels[-1])]
        columns = [] if chosen else block.find(name)
        for one in chosen or [one for one in found if one.column in columns]:
            one.role, one.stated = role, True
    if any(words.ULTIMATE.search(one.name) for one in found):
        stated = any(one.stated for one in found)
        select = (s for s in found if words.DURATION.search(s.name) and not stated)
        early = [one for one in select if not words.ULTIMATE.search(one.name)]
        found = [one for one in found if one not in early]
    return found, indicator


def _holds_values(one: Series) -> bool:
    cells = one.block.columns[one.column]
    if not one.role and names_key(one.block.foot(one.column)):
        return False
    if mostly_numbers(cells):
        return True
    if one.role == "other" or not (one.role or one.sex or one.period):
        return False
    # A measure that is empty or mostly damaged is still the measure, and is to be reported.
    sample = [text_of(cell) for cell in cells[:: max(len(cells) // 50, 1)].tolist()]
    if one.role in (*MEASURE_ROLES, "E", "D", "q") and not any(said.rest for said in one.said):
        return True
    filled = any(sample)
    return any(map(is_number, sample)) or (filled and all(map(is_missing, sample)))


def _letters_as_sexes(found: list[Series], block: Block) -> None:
    """A letter is a sex only beside its partner: `qx_m` and `qx_w`, `M` and `F`, `qx` and `qy`."""

    def frame(letter: re.Match[str]) -> tuple[str, str]:
        return letter.string[: letter.start()], letter.string[letter.end() :]

    labels = set().union(*block.beside, *(one.labels for one in found))
    siblings = defaultdict(set)
    for label in labels:
        for letter in _LETTER.finditer(label):
            siblings[frame(letter)].add(letter[0])
    symbols = {match.groups() for label in labels if (match := _SYMBOL.search(label))}
    paired = any((stem, "x") in symbols for stem, age in symbols if age == "y")

    def sex_of(letter: re.Match[str]) -> str:
        return sexes_of_letters(siblings[frame(letter)]).get(letter[0].lower(), letter[0])

    def spelt(label: str) -> str:
        if paired and (symbol := _SYMBOL.search(label)) and not heading(label).sex:
            return _SYMBOL.sub(r"\1x", label) + (" female" if symbol[2] in "yY" else " male")
        return _LETTER.sub(sex_of, label)

    for one in found:
        one.read_as(tuple(map(spelt, one.labels)))


def _indicator(block: Block, free: list[int], found: list[Series], options: Options) -> int | None:
    if "indicator" in options.columns:
        name = options.columns["indicator"]
        return block.find(name)[0] if name else None
    measured = any(one.role in (*MEASURE_ROLES, "q", "D") for one in found)
    if measured and not any(plain(one.name) in words.VALUES for one in found):
        return None
    numeric = {one.column for one in found}
    shares = {}
    for column in free:
        if column not in numeric and is_text(block.columns[column]):
            labels = [label for label in block.coded(column).labels if label][:200]
            roles = [heading(label).role for label in labels if len(label) > 1]
            known, named = set(roles) - {"", "other"}, plain(block.foot(column)) in words.INDICATORS
            if known or named:
                share = 1 if known and named else sum(map(bool, roles)) / max(len(roles), 1)
                shares[column] = len(set(roles) - {""}), share
    likely = [column for column, (_, share) in shares.items() if share >= 0.5]
    return max(likely, key=shares.__getitem__, default=None)


def _stacked(block: Block, indicator: int, columns: list[Series]) -> Iterator[Series]:
    labels = block.coded(indicator)
    order = np.argsort(labels.codes, kind="stable")
    ends = np.cumsum(np.bincount(labels.codes, minlength=len(labels.labels)))
    for label, rows in zip(labels.labels, np.split(order, ends[:-1]), strict=True):
        for one in columns if len(rows) else ():
            yield Series(block, one.column, (*one.labels, label), rows)


def valued(found: list[Series], any_column: bool) -> list[Series]:
    """The series that hold values although their headings name no measure."""
    plainly = [one for one in found if not one.role]
    for fits in (
        lambda one: one.period,
        lambda one: one.sex,
        lambda one: plain(one.block.foot(one.column)) in words.VALUES,
    ):
        if chosen := list(filter(fits, plainly)):
            return chosen if chosen[0].period or chosen[0].sex else chosen[:1]
    return plainly if any_column or len(plainly) == 1 else []


def titled_measure(block: Block) -> tuple[str, str]:
    """The measure that the nearest title names, and that title."""
    for title in (*reversed(block.section), block.tab, *block.titles):
        if (role := measure_of_title(title)) and role != "other":
            return role, title
    return "", ""


def grouped(found: list[Series]) -> list[list[Series]]:
    """The series that describe the same lives: those of one sex, period and group."""
    sexes = {one.sex for one in found}
    if len({one.role for one in found}) == len(found) and not sexes >= {"female", "male"}:
        # `Total deaths` and `Population 2019` are one table.
        sex = max(sexes - {"total"}, default="")
        periods = {one.period for one in found} - {""}
        for one in found:
            one.sex = sex or ("total" if sexes == {"total"} and not one.role else "")
            one.period = min(periods) if len(periods) == 1 else ""
    elif sexes & {"female", "male"}:
        common = _FILLERS.union(*(_words(one) for one in found if one.sex))
        for one in found:
            own = [word for word in _words(one) if word not in common]
            one.sex = one.sex or " ".join(own) or "total"
    groups = defaultdict(list)
    for one in _in_named_groups(found):
        groups[one.sex, one.period, one.group].append(one)
    return list(groups.values())


def _words(one: Series) -> list[str]:
    return " ".join(said.rest for said in one.said).split()


def _in_named_groups(found: list[Series]) -> list[Series]:
    """Other words in the headings, such as `smokers`, name groups if each has all the measures."""
    alike = defaultdict(list)
    for one in found:
        alike[one.sex, one.period, one.role].append(one)
    telling = [
        level
        for level in range(len(found[0].labels))
        if any(len({one.said[level].rest for one in same}) > 1 for same in alike.values())
    ]
    names = [" ".join(filter(None, (_rest(one, level) for level in telling))) for one in found]
    roles: dict[str, Counter[str]] = defaultdict(Counter)
    for one, name in zip(found, names, strict=True):
        roles[name][one.role] += 1
    # A population with no deaths beside it, such as a standard one, is no group.
    whole = {name: set(own) for name, own in roles.items() if set(own) != {"population"}}
    whole = whole if len(whole) > 1 else {name: set(own) for name, own in roles.items()}
    if not all(whole) or len(set(map(frozenset, whole.values()))) > 1:
        return found
    for one, name in zip(found, names, strict=True):
        one.group = name
    return [one for one in found if one.group in whole]


def _rest(one: Series, level: int) -> str:
    said = one.said[level]
    return said.rest if said.role or said.sex or said.period else one.labels[level]
