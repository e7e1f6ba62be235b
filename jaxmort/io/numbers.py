"""Cells to numbers: decimal commas, thousands separators, flags and missing-value marks."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from jaxmort.data.curves import Locate, refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.log import quoted
from jaxmort.io.sheets import Block, is_text, text_of

_MISSING = re.compile(
    r"[-.:*?/x_\u2013\u2014\u2026\u00b7\u2020]*|n[./]?[ad]\.?|#n/?[av]|<na>|nan|null|none|nil|\\n"
    r"|missing|suppressed|unreliable|unknown|not (applicable|available|stated)|< ?\d+|\[[a-z]\]"
    r"|: [a-z]{1,3}|#(div/0|value|ref|num|name|null)[!?]",
    re.IGNORECASE,
)
_COMMON_MARKS = dict.fromkeys(("", ".", "NA"), "nan")
_FLAG = re.compile(r"( [bdepru]{1,3}| ?\((unreliable|[a-z])\)| ?\[[a-z]\]| ?[*\u2020]+)$", re.I)
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = {
    point: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2}})*(?:[{group} '\u2019]\d{{3}})+|\d+)"
        rf"(?:[{point}](?:\d{{3}} )*\d*)?|[{point}]\d+){_EXPONENT}|[-+]?[iI]nf"
    )
    for point, group in (".,", ",.")
}
_SAMPLE = 200


def _trimmed(cell: str) -> tuple[str, float]:
    text = _FLAG.sub("", text_of(cell)[:100]).replace("\u2212", "-").lstrip("'")
    return (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 1)


def _parsed(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    text, divisor = _trimmed(cell)
    if len(text) < 100 and _NUMBER[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\w{decimal}]", "", text).replace(",", ".")) / divisor
    return np.nan if is_missing(text_of(cell)) else None


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def is_comment(text: str) -> bool:
    return text.startswith("#") and not is_missing(text)


@lru_cache(maxsize=4096)
def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and cell == cell
    if cell.isdecimal():
        return True
    text = _trimmed(cell)[0]
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def mostly_numbers(cells: np.ndarray) -> bool:
    """Whether a column holds numbers rather than labels, going by cells spread along it."""
    if not is_text(cells):
        return bool(np.any(cells == cells))
    for sample in (cells[:: max(len(cells) // 12, 1)], cells):
        filled = [cell for cell in set(sample.tolist()) if not is_missing(text_of(cell))]
        if filled:
            return 2 * sum(map(is_number, filled)) >= len(filled)
    return False


def _punctuated(cells: np.ndarray) -> Iterator[tuple[int, str]]:
    for row, cell in enumerate(cells.tolist()):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            yield row, cell


def shown_mark(
    block: Block, columns: Iterable[int]
) -> tuple[str | None, dict[int, tuple[int, str]]]:
    """The decimal mark that the numbers show, and each column's first cell such as `1,234`, which
    does not show it."""
    texts = [column for column in columns if is_text(block.columns[column])]
    doubts: dict[int, tuple[int, str]] = {}
    for most in (_SAMPLE, None):
        votes = {".": 0, ",": 0}
        for column in texts:
            for row, cell in _punctuated(block.columns[column][:most]):
                fits = [mark for mark in votes if _NUMBER[mark].fullmatch(_trimmed(cell)[0])]
                if len(fits) == 2:
                    doubts.setdefault(column, (row, cell))
                elif fits:
                    votes[fits[0]] += 1
                    if sum(votes.values()) >= 15:
                        return max(votes, key=votes.__getitem__), doubts
        if any(votes.values()):
            return max(votes, key=votes.__getitem__), doubts
    return None, doubts


def decimal_mark(block: Block, columns: Iterable[int]) -> str:
    mark, doubts = shown_mark(block, columns)
    if mark:
        return mark
    for column, (row, cell) in doubts.items():
        # Beside commas as separators, a quoted comma groups thousands and a lone point is decimal.
        pointed = all("." in str(other) for other in block.columns[column].tolist())
        if not (pointed if "." in cell else block.separator == ",") or block.separator == ";":
            raise InputError(
                f"{block.locate(row)}: {quoted(cell)} may have decimals or thousands, and no other "
                "number shows which. Give the decimal mark: --decimal . or --decimal , (decimal=)."
            )
    return "."


def numbers(cells: np.ndarray, decimal: str, name: str, locate: Locate) -> np.ndarray:
    """The cells as floats, with NaN where a value is marked as missing."""
    if not is_text(cells):
        return cells.astype(float)
    if decimal == ".":
        with suppress(ValueError, TypeError, OverflowError):
            return cells.astype(float)
    items = cells.tolist()
    if decimal == ".":
        with suppress(ValueError, TypeError, OverflowError):
            return np.array(list(map(_COMMON_MARKS.get, items, items)), object).astype(float)
    known = {cell: _parsed(cell, decimal) for cell in set(items)}
    found = [known[cell] for cell in items]
    refuse_rows(
        np.array([value is None for value in found], bool),
        locate,
        lambda row: (
            f"{quoted(items[row])} in the column {quoted(name)} is not a number"
            + (
                f" with the decimal mark '{decimal}'. Write all numbers one way, or give --decimal."
                if is_number(items[row])
                else ". Correct it, or leave the cell empty if the value is unknown."
            )
        ),
    )
    return np.array(found, float)
