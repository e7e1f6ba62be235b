"""Text files to sheets: the separator and the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.labels.ages import age_of, not_an_age
from jaxmort.io.labels.dates import DATE
from jaxmort.io.log import Log, NoTableError
from jaxmort.io.numbers import is_comment, is_missing, is_number
from jaxmort.io.options import Options
from jaxmort.io.sheets import Sheet

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_NUMERIC = re.compile(r"[\s\"']*[-+<]?[.,]?\d[\d.,eE+\-\s]{0,40}[\"']?")
_SAMPLE_LINES = 150
_CHUNK = 2**21
_LONG = 20_000
_WORTH_ARROW = 300_000
"""In characters. A shorter text is split before Arrow is even imported."""

Row = tuple[int, list[str]]


def text_sheet(name: str, text: str, options: Options, log: Log) -> Sheet:
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text):
        separator, text = separator or declared[1], text[declared.end() :]
    if len(text) > limits.MOST["rows"]:
        limits.check(name, text.count("\n"), "rows")
    filled = (match[0][:20_000] for match in re.finditer(r"[^\n]+", text) if not match[0].isspace())
    sample = list(islice(filled, _SAMPLE_LINES))
    if not sample:
        raise NoTableError(f"{name} is empty. Check that it was saved or downloaded whole.")
    separator = separator or _separator(sample)
    log.understand(name, f"Text separated by {_SEPARATORS.get(separator, repr(separator))}")
    width = _shape(sample, separator)[0]
    if len(text) > _WORTH_ARROW and (
        sheet := _regular_sheet(name, text, separator, width, options)
    ):
        return sheet
    lines = text.split("\n")
    if max(map(len, lines)) > limits.MOST["columns"]:
        limits.check(name, max(line.count(separator) for line in lines) // 8, "columns")
    return Sheet(name, *_grid(name, _rows(name, lines, separator, width)), separator=separator)


def _regular_sheet(
    name: str, text: str, separator: str, width: int, options: Options
) -> Sheet | None:
    from jaxmort.io.formats.long_text import columns_of

    lines = text[:_LONG].split("\n")[:-1]
    first = next((i for i, t in enumerate(lines) if _is_data(_split(t, separator), width)), None)
    if first is None or width > 200 or any(line.count('"') % 2 for line in lines[:first]):
        return None
    start = sum(len(line) + 1 for line in lines[:first])
    top, numbers = _grid(name, _rows(name, lines[: first + 1], separator, width))
    names = [str(cell) for cell in top[-2, :width]] if len(top) > 1 else [""] * width
    tail = columns_of(text[start:], separator, names, options.decimal)
    if tail is None:
        return None
    limits.check_grid(name, first + len(tail[0]), width)
    numbers = np.r_[numbers[:-1], first + 1 : first + 1 + len(tail[0])]
    tail += [np.full(len(tail[0]), "", object)] * (top.shape[1] - width)
    return Sheet(name, top[:-1], numbers, separator=separator, tail=tail)


def _rows(name: str, lines: list[str], separator: str, width: int) -> Iterator[Row]:
    if separator == " ":
        return _spaced_rows(name, lines, width)
    return _delimited_rows(name, lines, separator)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [token.strip('"') for token in re.findall(r'"[^"]*"|\S+', line)]
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))


def _numeric(cells: list[str]) -> int:
    return sum(1 for cell in cells[:50] if _NUMERIC.fullmatch(cell) or DATE.fullmatch(cell))


def _shape(sample: list[str], separator: str) -> tuple[int, int]:
    """The commonest number of cells in rows that hold numbers, and how many rows have it."""
    spread = sample[:: len(sample) // 40 + 1]
    rows = (_split(line, separator) for line in spread if separator == " " or separator in line)
    share = 0.3 if separator == " " else 0
    widths = Counter(len(r) for r in rows if len(r) > 1 and _numeric(r) > share * len(r[:50]))
    return max(widths.items(), key=lambda item: item[::-1], default=(1, 0))


def _separator(sample: list[str]) -> str:
    shapes = {separator: _shape(sample, separator) for separator in _SEPARATORS}
    best = max(count for _, count in shapes.values())
    spread = sample[:: len(sample) // 20 + 1]
    if 2 * sum(map(is_number, spread)) > len(spread) and not any(
        "," in line and not is_number(line) for line in sample
    ):
        return "," if _counts_up(sample) else "\t"  # one column, perhaps with decimal commas
    for separator, (_, count) in shapes.items():
        worded = any(re.search(r"[^\W\deE]", line) for line in sample if separator in line)
        if count > best / 2 and (worded or 2 * shapes[" "][1] <= best or separator != ","):
            return separator if count > 1 or len(sample) < 6 else "\t"
    return ","


def _counts_up(sample: list[str]) -> bool:
    """`0,100000`, `1,99863`, `2,99726` are ages and values, not numbers with decimal commas."""
    found = [re.fullmatch(r"(\d{1,3}),\d+\s*", line) for line in sample]
    ages = [int(one[1]) for one in found if one]
    return len(ages) == len(sample) > 5 and set(np.diff(ages).tolist()) in ({1}, {5}, {1, 4, 5})


def _delimited_rows(name: str, lines: list[str], separator: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            first, last = last + 1, reader.line_num
            if last > first:
                for line in lines[first:last]:
                    inside = line.replace('"', "").split(separator)
                    if 2 * _numeric(inside) >= len(inside[:50]) and '"' not in line:
                        raise csv.Error
            if cells:
                yield first, cells
        return
    except csv.Error:
        place = first if last == reader.line_num else last + 1
    raise InputError(
        f"{name}, line {place}: a quotation mark is not closed, or a cell is far too long. "
        "Correct the line."
    )


def _spaced_rows(name: str, lines: list[str], width: int) -> Iterator[Row]:
    """Rows of a table aligned with spaces. Titles and notes stay whole, as one cell."""
    first = next((i for i, line in enumerate(lines) if _is_data(_split(line, " "), width)), 0)
    above = [i for i in range(first) if re.search(r"\w", lines[i])]
    for index in above:
        line = lines[index]
        yield index + 1, _header(line, width) if index == above[-1] else [line]
    for number, line in enumerate(islice(lines, first, None), first + 1):
        cells = line.split() if '"' not in line else _split(line, " ")
        if len(cells) == width:
            yield number, cells
        elif cells:
            yield number, _uneven(f"{name}, line {number}", line, cells, width)


def _is_data(cells: list[str], width: int) -> bool:
    values = sum(1 for cell in cells[:50] if is_number(cell) or is_missing(cell))
    if not _numeric(cells) or is_comment(cells[0]):
        return False
    if len(cells) == width:
        return values > 0.3 * len(cells[:50]) and (is_number(cells[-1]) or is_missing(cells[-1]))
    mostly_values = len(cells) > 1 and values > 0.6 * len(cells[:50])
    return mostly_values or len(_joined(cells, width)) == width


def _header(line: str, width: int) -> list[str]:
    line = line.lstrip("#% ")
    for cells in (_split(line, " "), re.split(r"\s{2,}|\t", line.strip())):
        if len(cells) == width:
            return cells
    cells = _split(line, " ")
    return ["", *cells] if len(cells) == width - 1 else [line]  # R leaves row names unheaded


def _joined(cells: list[str], width: int) -> list[str]:
    """The cells with an age label of several words, such as `100 and over`, as one."""
    extra = len(cells) - width
    for start in range(min(width - 1, 6) if 0 < extra < 6 else 0):
        label = " ".join(cells[start : start + extra + 1])
        if (age_of(label) or not_an_age(label)) and is_number(cells[-1]):
            return [*cells[:start], label, *cells[start + extra + 1 :]]
    return cells


def _uneven(place: str, line: str, cells: list[str], width: int) -> list[str]:
    for split in (_joined(cells, width), re.split(r"\s{2,}|\t", line.strip())):
        if len(split) == width:
            return split
    if _is_data(cells, width):
        raise InputError(
            f"{place} has {len(cells)} values, but the other rows have {width}. Complete the row, "
            "with '.' for a missing value, or remove it."
        )
    return [line]


def _grid(name: str, rows: Iterable[Row]) -> tuple[np.ndarray, np.ndarray]:
    chunks: list[np.ndarray] = []
    flat: list[str] = []
    lines, lengths = [], []
    for line, cells in rows:
        flat += cells
        lines.append(line)
        lengths.append(len(cells))
        if len(flat) > _CHUNK:
            limits.check_grid(name, len(lines), max(lengths))
            shared: dict[str, str] = {}  # a large file repeats its labels: hold each once
            chunks.append(np.fromiter(map(shared.setdefault, flat, flat), object, len(flat)))
            flat = []
    chunks.append(np.fromiter(flat, object, len(flat)))
    counts = np.array(lengths, int)
    width = int(counts.max(initial=1))
    limits.check_grid(name, len(lines), width)
    grid = np.empty((len(lines), width), object)
    filled = np.arange(width) < counts[:, None]
    grid[filled] = np.concatenate(chunks) if len(chunks) > 1 else chunks[0]
    grid[~filled] = ""
    return grid, np.array(lines, int)
