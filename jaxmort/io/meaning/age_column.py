"""A table's age classes: the column that holds them, and the rows that have none."""

import re
from typing import NamedTuple

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.ages import age_of, classes, looks_like_date, not_an_age, true_ends
from jaxmort.io.labels.headings import (
    class_role,
    heading,
    heads_ages,
    is_period,
    key_name,
    life_role,
    names_key,
)
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, NoTableError, quoted
from jaxmort.io.numbers import is_missing, is_number
from jaxmort.io.options import MEASURE_ROLES, Options
from jaxmort.io.sheets import Block, Coded, text_of

_OLDEST = 130
_FLAG = "--column age=NAME (columns=)"


class AgeColumns(NamedTuple):
    age: int
    width: int | None
    upper: int | None
    open: int | None
    spoken_for: set[int]
    """These, and the other columns that give the ages in another way."""


def age_columns(block: Block, options: Options) -> AgeColumns:
    everything = range(len(block.columns))
    given = {
        column
        for role, name in options.columns.items()
        if name and role != "age"
        for column in block.matches(name)
    }
    given |= {column for name in options.by or () for column in block.matches(name)}
    named = [i for i in everything if i not in given and heads_ages(block.labels[i])]
    if name := options.columns.get("age"):
        age = block.find(name)[0]
    else:
        borne_out = [column for column in named if not _belies_name(block, column)]
        plainly = [i for i in borne_out if not words.BOUND.fullmatch(plain(block.foot(i)))]
        named = plainly or borne_out
        age = _best(block, named) if named else _by_contents(block, given)

    def bound(role: str) -> int | None:
        if role in options.columns:
            name = options.columns[role]
            return block.find(name)[0] if name else None
        fitting = (i for i in everything if i not in given and class_role(block.foot(i)) == role)
        # Beside `age`, a bare `upper` is more likely the end of a confidence interval.
        paired = role != "upper" or plain(block.foot(age)) != "age"
        fitting = (i for i in fitting if paired or "age" in plain(block.foot(i)))
        return next((i for i in fitting if role != "upper" or _ends_classes(block, age, i)), None)

    width, upper, is_open = map(bound, ("width", "upper", "open"))
    if width is None and "width" not in options.columns:
        width = _column_of_steps(block, age, given)
    rivals = {i for i in named if not names_key(block.foot(i))}
    used = {column for column in (age, width, upper, is_open) if column is not None}
    return AgeColumns(age, width, upper, is_open, used | rivals)


def _sample(block: Block, column: int) -> list[str]:
    return [text_of(cell) for cell in block.columns[column][:300].tolist()]


def _belies_name(block: Block, column: int) -> bool:
    """A median age or a lower limit is named like an age, but has no classes for its values."""
    said = plain(block.name(column))
    if not (words.STATISTIC.search(said) or words.BOUND.fullmatch(said)):
        return False
    starts = classes(_sample(block, column))[0]
    return "median" in said or bool(np.mean(starts * 4 > np.floor(starts * 4)) > 0.5)


def _ends_classes(block: Block, age: int, column: int) -> bool:
    """The end of a class lies between its start and the next class's."""
    starts, ends = (classes(_sample(block, i))[0] for i in (age, column))
    beyond = (ends[:-1] > starts[1:]) & (np.diff(starts) > 0)
    return 2 * int(np.count_nonzero(ends < starts) + np.count_nonzero(beyond)) < len(starts)


def _best(block: Block, named: list[int]) -> int:
    """Labels say more than their codes: a code of 1 may stand for `< 1 year`."""
    if len(named) == 1:
        return named[0]
    ages = {column: [age_of(label) for label in _sample(block, column)] for column in named}

    def merit(column: int) -> tuple[int, ...]:
        said, found = plain(block.foot(column)), [age for age in ages[column] if age]
        return (
            2 * len(found) > len(ages[column]),
            not words.CODE.search(said),
            len(found),
            len({age.start for age in found}),
            bool(words.PLAIN_AGE.match(said)),
            any(age.end == age.end for age in found),
        )

    best, second = sorted(named, key=merit, reverse=True)[:2]
    starts = [[age and age.start for age in ages[column]] for column in (best, second)]
    if merit(best) == merit(second) and starts[0] != starts[1]:
        raise InputError(
            f"{block.place}: {block.names([best, second])} could each be the age. Name one with "
            f"{_FLAG}."
        )
    return best


def _by_contents(block: Block, given: set[int]) -> int:
    """Labels such as `1-4` or `62 years`; else rising numbers, headed as a time or coming first."""
    merits = {}
    is_frame = not (block.separator or block.tab)
    for column in sorted(set(range(len(block.columns))) - given):
        foot, labels = block.foot(column), _sample(block, column)
        ages = {label: age for label in labels if not is_period(label) and (age := age_of(label))}
        starts = [ages[label].start for label in labels if label in ages]
        if 2 * len(starts) <= len(labels) or names_key(foot) or heading(foot).sex:
            continue
        rising = np.mean(np.diff(starts, prepend=-1) > 0) > (0.8 if column == 0 else 0.6)
        worded = 2 * sum(not is_number(label) for label in ages) > len(ages)
        if worded and (rising or any(age.end == age.end for age in ages.values())):
            merits[column] = 3
        elif not rising or len(block.columns) == 1 or _belies_name(block, column):
            continue
        elif words.ELAPSED.fullmatch(plain(foot)) or life_role(foot) == "exit":
            merits[column] = 2
        elif heading(foot).role:
            continue
        elif foot and column == int(is_frame and not block.foot(0)):
            merits[column] = 1
        elif column == 0 and not _may_number_rows(block, starts, is_frame):
            merits[column] = 0
    if merits:
        return max(merits, key=merits.__getitem__)
    raise NoTableError(
        f"{block.place} has no column of ages or lifetimes. Its columns are {block.names()}. Say "
        f"which it is, by name or number, with {_FLAG}, or with --exit NAME if each row is a life."
    )


def _may_number_rows(block: Block, starts: list[float], is_frame: bool) -> bool:
    """Filtering a frame leaves any rising whole numbers in its index, and as a rule leaves the
    column that was filtered on. So an unnamed index is ages only beside measures alone."""
    if any(starts == list(range(first, first + len(starts))) for first in {1, 1 - is_frame}):
        return True
    if not is_frame or block.columns[0].dtype.kind not in "iu":
        return False
    others = (block.foot(column) for column in range(1, len(block.columns)))
    only_measures = len(block.columns) == 2 or all(
        heading(foot).role in (*MEASURE_ROLES, "q") or heading(foot).sex or is_period(foot)
        for foot in others
    )
    return block.columns[0].max() > _OLDEST or not only_measures


def _column_of_steps(block: Block, age: int, given: set[int]) -> int | None:
    """`n` is the width in a life table, but may be a number of lives elsewhere."""
    for column in set(block.matches("n")) - given:
        ages, widths = (classes(_sample(block, i)[:4])[0] for i in (age, column))
        if len(ages) > 1 and np.allclose(np.diff(ages), widths[:-1]):
            return column
    return None


def age_classes(block: Block, columns: AgeColumns, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Each row's age and width. The age is NaN in a row that is left out."""
    labels = block.coded(columns.age)
    limits.check(block.place, len(labels.labels), "different ages")
    starts, widths = classes(labels.labels)
    age, width = starts[labels.codes], widths[labels.codes]
    if np.isnan(starts).any():
        _leave_out_ageless(block, labels, np.isnan(age), log)
    _refuse_codes(block, starts, age)
    if np.all(starts % 1 == 0.5) and np.isnan(widths).all() and columns.upper is None:
        log.note("Ages are the starts of classes. If these are midpoints, give the starts instead.")
    if columns.upper is not None:
        end = _bounds(block, columns.upper)
        end[np.isnan(end) & (age == np.fmax.reduce(age))] = np.inf
        width = np.where(np.isinf(width), width, true_ends(age, end, np.isfinite(end)) - age)
    if columns.width is not None:
        stated = _bounds(block, columns.width)
        width = np.where(np.isnan(stated) | np.isinf(width), width, stated)
    if columns.open is not None:
        width[block.coded(columns.open).where(lambda text: plain(text) in words.DIED)] = np.inf
    return age, width


def _bounds(block: Block, column: int) -> np.ndarray:
    def bound(label: str) -> float:
        if label.lower() in ("-1", "+", "inf", "infinity", "\u221e", "open", "w", "\u03c9"):
            return np.inf
        if age := age_of(label):
            return np.inf if age.end == np.inf else age.start
        return np.nan if is_missing(label) else -np.inf

    labels = block.coded(column)
    values = np.array([bound(label) for label in labels.labels])[labels.codes]
    refuse_rows(
        values == -np.inf,
        block.locate,
        lambda row: (
            f"{quoted(block.columns[column][row])} in the column {quoted(block.name(column))} is "
            "not a number. Correct it; write inf for an open class."
        ),
    )
    return values


def _leave_out_ageless(block: Block, labels: Coded, ageless: np.ndarray, log: Log) -> None:
    reasons: dict[str, list[int]] = {}
    for row in np.flatnonzero(ageless).tolist():
        label = labels.labels[labels.codes[row]]
        reason = not_an_age(label)
        if not reason:
            cells = [text_of(column[row]) for column in block.columns]
            if not label and all(map(is_missing, cells)):
                continue
            marks = (c for i, c in enumerate(cells) if key_name(block.foot(i)) != "sex")
            if is_missing(label) and any(plain(mark) in words.TOTALS for mark in marks):
                reason = not_an_age("total")
            elif not label and row == len(block) - 1:
                reason = "the last row has no age, and is taken for a total"
            else:
                raise InputError(f"{block.locate(row)}: {_fault(label, block.locate(row))}")
        reasons.setdefault(reason, []).append(row)
    for reason, rows in reasons.items():
        log.leave_out(block.locate, np.array(rows), reason)


def _fault(label: str, place: str) -> str:
    line = re.search(r"(?:, line|', row) (\d+)$", place)
    remove = f"leave the row out with --skip {line[1]} (skip=)" if line else "remove the row"
    if is_missing(label):
        return f"the age is missing. Fill it in, or {remove}."
    if looks_like_date(label):
        return (
            f"the age {quoted(label)} is a date. A spreadsheet turns labels such as 1-4 into "
            "dates: format the column as text, and type them again."
        )
    return (
        f"{quoted(label)} is not an age. Write it like 5, 5-9, <1 or 85+, {remove}, or "
        f"name another column with {_FLAG}."
    )


def _refuse_codes(block: Block, starts: np.ndarray, age: np.ndarray) -> None:
    """999 for an unknown age, or a date's serial number, stands far beyond the real ages."""
    human, beyond = np.unique(starts[starts <= _OLDEST]), starts[starts > _OLDEST]
    if len(human) >= 8 and len(beyond) and beyond.min() > max(2 * human[-1], 2 * _OLDEST):
        refuse_rows(
            age > _OLDEST,
            block.locate,
            lambda row: (
                f"the age {age[row]:g} is far beyond the others. It may be a code for an unknown "
                "age, or a label such as 1-4 that became a date: correct it, or remove the row."
            ),
        )
