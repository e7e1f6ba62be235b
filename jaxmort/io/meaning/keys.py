"""The columns that tell a table's curves apart."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from jaxmort.data.curves import Note, has_keys, missing_key, refuse_rows
from jaxmort.data.keys import group_rows
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.headings import (
    is_period,
    key_name,
    names_key,
    period_of,
    sex_of_label,
    sexes_of_letters,
)
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted
from jaxmort.io.numbers import is_missing, is_number, mostly_numbers
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, Coded

Keys = dict[str, Coded]
_LEAST_CLASSES = 2.5  # on average: a column that leaves a curve fewer varies with age


def named_columns(block: Block, names: Iterable[str]) -> list[int]:
    """The columns of these names, where `sex` also finds `Gender`."""
    keyed = [key_name(block.foot(column)) for column in range(len(block.columns))]
    found = (
        block.matches(name) or [i for i, key in enumerate(keyed) if key == key_name(name)]
        for name in names
    )
    return [columns[0] for columns in found if columns]


def key_columns(block: Block, free: list[int], cell: np.ndarray, options: Options) -> list[int]:
    """The known keys, and as few others as leave no `cell` (an age, say) twice in a curve."""
    names = (*(options.by or ()), *options.selected, options.columns.get("cause"))
    asked = [i for i in named_columns(block, filter(None, names)) if i in free]
    chosen = list(dict.fromkeys(asked))
    if options.by is not None:
        return chosen
    others = [column for column in free if column not in chosen and _may_be_key(block, column)]
    known = [column for column in others if _is_known(block, column)]
    for column in sorted(known, key=lambda i: _name(block, i) not in ("sex", "year")):
        taken = {_name(block, i) for i in chosen}
        if _name(block, column) not in taken and not _shatters(block, chosen, column, cell):
            chosen.append(column)
    rest = sorted((i for i in others if i not in chosen), key=partial(_doubt, block))
    distinct = _count(block, chosen, cell) if rest else len(block)
    added: list[int] = []
    for column in rest:
        if distinct == len(block):
            break
        more = _count(block, [*chosen, *added, column], cell)
        enough = more - distinct >= min(3, distinct / 2)
        if enough and not _shatters(block, chosen + added, column, cell):
            added.append(column)
            distinct = more
    for column in reversed(added[:-1]):
        if _count(block, chosen + [i for i in added if i != column], cell) == distinct:
            added.remove(column)
    return sorted(chosen + added)


def _may_be_key(block: Block, column: int) -> bool:
    cells, foot = block.columns[column], block.foot(column)
    if words.REMARKS.fullmatch(plain(foot)):
        return False
    return names_key(foot) or len(set(cells[:1000].tolist())) > 1 or len(cells) > 1000


def _is_known(block: Block, column: int) -> bool:
    if names_key(block.foot(column)):
        return any(block.coded(column).labels)
    return _name(block, column) in ("sex", "year")


def _doubt(block: Block, column: int) -> tuple[bool, bool]:
    """Names make better keys than their codes."""
    coded = bool(words.CODE.search(plain(block.foot(column))))
    return mostly_numbers(block.columns[column]), coded


def _name(block: Block, column: int) -> str:
    foot = block.foot(column)
    if not names_key(foot):
        labels = {str(cell).strip() for cell in block.columns[column][:1000].tolist()} - {""}
        if {"female", "male"} <= set(map(sex_of_label, labels)) and len(labels) <= 4:
            return "sex"
        if not foot and labels and all(map(is_period, labels)):
            return "year"
    return key_name(foot) or f"column {column + 1}"


def _count(block: Block, columns: list[int], cell: np.ndarray | None = None) -> int:
    codes = {str(column): _labels(block, column).codes for column in columns}
    curve = group_rows(codes, len(block))[0]
    if cell is None:
        return int(curve.max()) + 1
    combined = np.sort(curve * (int(cell.max()) + 1) + cell)
    return int(np.count_nonzero(np.diff(combined))) + 1


def _shatters(block: Block, chosen: list[int], column: int, cell: np.ndarray) -> bool:
    curves = _count(block, [*chosen, column])
    least = min(_LEAST_CLASSES, 0.75 * (cell.max() + 1))
    if len(block) >= least * curves or _name(block, column) == "sex":
        return False
    return curves > _count(block, chosen)


def _labels(block: Block, column: int) -> Coded:
    """A key's labels. A pivot table writes each only on the first of its rows."""
    labels = block.coded(column)
    if "" not in labels.labels:
        return labels
    filled = labels.where(bool)
    if not filled[0] or np.any(filled[1:] & filled[:-1]):
        return labels
    return labels.take(np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0)))


def keys_of(block: Block, columns: list[int], log: Log, by_age: bool = True) -> Keys:
    keys: Keys = {}
    for column in columns:
        name = _name(block, column)
        if name in keys:
            name = f"{block.foot(column)} ({column + 1})"
        labels = (_labels(block, column) if by_age else block.coded(column)).mapped(_unguarded)
        if name == "sex":
            labels = _sexes(block, labels, log)
        elif name == "year":
            labels = labels.mapped(partial(_year, log=log))
        if name in ("sex", "year") and by_age:
            refuse_rows(
                labels.where(lambda label: not label),
                block.locate,
                missing_key(name),
            )
        keys[name] = labels if by_age else labels.mapped(lambda label: label or "missing")
        log.use(f"key {name}", block.name(column))
    return keys


def _unguarded(label: str) -> str:
    """A label that starts like a formula is written behind a quote, for spreadsheets."""
    return label[1:] if label.startswith(("'-", "'=", "'+", "'@")) else label


def _sexes(block: Block, labels: Coded, log: Log) -> Coded:
    if any(is_number(label) for label in labels.labels):
        log.note("Sex is coded in numbers, which are kept: publishers differ on what they mean.")
    known = {label.lower() for label in labels.labels}
    if "m" in known and "h" in known:  # hombre and mujer
        return labels
    letters = sexes_of_letters(label for label in known if len(label) == 1)
    return labels.mapped(lambda label: letters.get(label.lower()) or sex_of_label(label) or label)


def _year(label: str, log: Log) -> str:
    """`2022 (provisional and partial)` is 2022, but the remark matters."""
    if label.isdecimal():
        return label
    if is_missing(label):
        return ""
    year = period_of(label)
    if is_period(label):
        return year
    remark = re.fullmatch(r"[\d/-]+ ?(\(\D+\)|\*+|[a-z])", label)
    if not year or not remark:
        return label
    partial_year = (
        " If its deaths cover only part of the year and its exposure the whole, its rates are too "
        "low: leave it out with --where."
    )
    text = f"The year {year} is marked {quoted(label)}.{partial_year * ('partial' in label)}"
    log.note(Note.on(partial(has_keys, {"year": year}), text))
    return year
