"""The rows above a table, split into its titles and each column's labels."""

import re
from itertools import pairwise
from typing import NamedTuple

from jaxmort.io.labels.headings import heading, is_period, life_role, names_age
from jaxmort.io.labels.vocabulary import UNIT
from jaxmort.io.numbers import is_number

Row = list[str]
_MOST_LEVELS = 8


class Header(NamedTuple):
    labels: list[tuple[str, ...]]
    """For each column, one label per row of the header, from the top. A label may be empty."""
    titles: list[str]


def title_of(row: Row, separator: str) -> str:
    text = (", " if separator == "," else " ").join(filter(None, row))
    return re.sub(r"(?<=\d), (?=000\b)", ",", text)


def header_of(above: list[Row], first_data: Row, separator: str) -> Header:
    numeric = [column for column, cell in enumerate(first_data) if is_number(cell)]
    levels: list[Row] = []
    titles: list[str] = []
    adjacent = True
    for row in reversed(above):
        filled = [column for column, cell in enumerate(row) if cell]
        if not filled:
            adjacent = not levels
        elif len(levels) < _MOST_LEVELS and _belongs(row, filled, levels, numeric, adjacent):
            row = [row[0].lstrip("#% "), *row[1:]]
            levels.insert(0, _spread(row, levels) if levels else row)
        else:
            titles.insert(0, title_of(row, separator))
    if len(levels) > 1 and len(numeric) > 1 and _is_caption(levels[-1], levels[-2], numeric):
        titles.append(title_of(levels.pop(), separator))
    return Header(list(zip(*levels, strict=True)) or [("",)] * len(first_data), titles)


def _is_caption(row: Row, above: Row, numeric: list[int]) -> bool:
    """One label under a row of years speaks of them all."""
    return sum(map(bool, row)) == 1 and all(is_period(above[column]) for column in numeric)


def _belongs(
    row: Row, filled: list[int], below: list[Row], numeric: list[int], adjacent: bool
) -> bool:
    """Whether a row is part of the header. A title with commas in it also fills several cells."""
    if not below:
        lone_column = len(row) == 1 or (len(numeric) == 1 and filled == numeric)
        if len(filled) == 1:
            label = row[filled[0]]
            return lone_column or (filled[0] > 0 and bool(heading(label).role or life_role(label)))
        return not (row[0].startswith("#") and len(filled) < len(numeric))
    if len(filled) == 1 and len(row) > 1:
        return adjacent and filled == numeric[-1:] and filled[0] > 0 and _heads_unit(row, below)
    if len(filled) == 1:
        return len(row) == len(below) == 1 and bool(
            UNIT.fullmatch(below[0][0]) and life_role(row[0])
        )
    labels = [tuple(level[column] for level in below) for column in numeric]
    named = [label for label in labels if any(label)]
    if len(set(named)) < len(named) or 2 * len(named) < len(labels):
        return True
    cells = [cell for level in below for cell in level[:60] if cell]
    if not any(map(names_age, cells)) and any(len(c) < 30 and names_age(c) for c in row[:60]):
        return True
    unnamed = {column for column, label in zip(numeric, labels, strict=True) if not any(label)}
    completes = bool(unnamed) and len(filled) > 2 and set(filled) >= set(numeric)
    return adjacent and (completes or filled[-1] >= len(filled))


def _heads_unit(row: Row, below: list[Row]) -> bool:
    """A measure's name may stand above its unit: `q(x)` over `rate`."""
    lone = all(sum(map(bool, level[1:])) == 1 for level in below)
    return lone and bool(heading("".join(row)).role)


def _spread(row: Row, below: list[Row]) -> Row:
    """Give a label that spans columns, as a merged cell does, to each of them."""
    under = list(zip(*below, strict=True))
    spread = list(row)
    groups = _repeats(under)
    spans = [[cell for cell in row[start:stop] if cell] for start, stop in groups]
    if groups and all(len(cells) == 1 for cells in spans):
        for (start, stop), cells in zip(groups, spans, strict=True):
            spread[start:stop] = cells * (stop - start)  # wherever in its group the label stands
        return spread
    starts, source = {start for start, _ in groups}, 0
    for column in range(1, len(row)):
        leaves_group = column in starts and source > min(starts) and source not in starts
        if row[column]:
            source = column
        elif any(under[column]) and not (leaves_group or names_age(spread[column - 1])):
            spread[column] = spread[column - 1]
    return spread


def _repeats(labels: list[tuple[str, ...]]) -> list[tuple[int, int]]:
    """The groups of columns that start with the first label that comes again."""
    columns: dict[tuple[str, ...], list[int]] = {}
    for column, label in enumerate(labels):
        if any(label) and not (column == len(labels) - 1 and any(map(names_age, label))):
            columns.setdefault(label, []).append(column)
    starts = next((found for found in columns.values() if len(found) > 1), None)
    return (
        list(pairwise([*starts, min(2 * starts[-1] - starts[-2], len(labels))])) if starts else []
    )
