"""A sheet's rows, sorted into titles, headers, data and footers."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.ages import age_of, not_an_age
from jaxmort.io.labels.dates import DATE
from jaxmort.io.labels.headings import heading, is_period, life_role, names_age, names_key
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.layout.headers import Header, Row, header_of, title_of
from jaxmort.io.log import Log, NoTableError, quoted
from jaxmort.io.numbers import is_comment, is_missing, is_number
from jaxmort.io.sheets import Block, Coded, Sheet

_MOST_TITLES = 500
_MOST_CELLS = 60  # of a row, to judge it by


def blocks_of(sheet: Sheet, header_line: int | None, log: Log) -> Iterator[Block]:
    """Each run of data rows, with the header and the titles that apply to it."""
    first = first_data_row(sheet, header_line)
    while first > 1 and not header_line and _dated_like(sheet.row(first - 1), sheet.row(first)):
        first -= 1
    above = [sheet.row(index) for index in range(first)]
    header = header_of(above, sheet.row(first), sheet.separator)
    is_data, is_text = _sort_rows(sheet, first, header)
    data_rows, text_rows = np.flatnonzero(is_data), np.flatnonzero(is_text)
    if _ends_in_total(sheet, data_rows):
        log.leave_out(sheet.locator(data_rows[-1:]), np.zeros(1, int), "a total is not an age")
        data_rows = data_rows[:-1]
    below = text_rows[text_rows > data_rows[-1]][:_MOST_TITLES]
    footer = [title_of(sheet.row(index), sheet.separator) for index in below]
    if header.titles or footer:
        log.understand(
            sheet.place, "Titles above the header and notes below the data are set aside"
        )
    inner = text_rows[text_rows < data_rows[-1]]
    comments = np.array([is_comment(str(cell)) for cell in sheet.column(0, inner)], bool)
    log.leave_out(sheet.locator(inner), np.flatnonzero(comments), "it is a comment")
    breaks = np.unique(np.searchsorted(data_rows, inner[~comments]))
    limits.check(sheet.place, len(breaks), "tables")
    titles, section = header.titles, header.titles[-1:]
    for start, stop in pairwise([0, *breaks.tolist(), len(data_rows)]):
        rows = data_rows[start:stop]
        if start:
            between = np.arange(data_rows[start - 1] + 1, rows[0])
            texts = [sheet.row(index) for index in between]
            if any(map(_is_header, texts)):
                header = header_of(texts, sheet.row(rows[0]), sheet.separator)
                section = header.titles or section
            else:
                section = _section(sheet, between[is_text[between]], log) or section
        columns = [sheet.column(column, rows) for column in range(len(header.labels))]
        block = Block(
            sheet.file, sheet.place, header.labels, columns, sheet.locator(rows),
            titles=titles, section=section, footer=footer, tab=sheet.tab, separator=sheet.separator,
        )  # fmt: skip
        yield _fitted(block) if sheet.separator else block


def _ends_in_total(sheet: Sheet, rows: np.ndarray) -> bool:
    """A spreadsheet's last row may sum every column, ages and all."""
    label = next(filter(None, sheet.row(rows[-1])), "")
    if len(rows) < 3 or plain(label) not in words.TOTALS:
        return False
    cells = sheet.column(sheet.row(rows[-1]).index(label), rows)
    return np.count_nonzero(cells == cells[-1]) == 1


def _section(sheet: Sheet, rows: np.ndarray, log: Log) -> list[str]:
    """Text between rows of data may head the rows below it; if it does not, it is left out."""
    texts = [title_of(sheet.row(index), sheet.separator) for index in rows]
    said = [heading(text) for text in texts]
    idle = np.array([not (one.sex or one.period or one.role) for one in said], bool)
    log.leave_out(sheet.locator(rows), np.flatnonzero(idle), "it is text among the rows of data")
    return texts


def first_data_row(sheet: Sheet, header_line: int | None) -> int:
    start = int(np.searchsorted(sheet.lines, header_line or 0, "right"))
    first = header = None
    for index in range(start, min(start + _MOST_TITLES, len(sheet))):
        row = sheet.row(index)
        lone_value = len(row) == 1 and header is not None and not words.UNIT.fullmatch(row[0])
        if _is_data(row) or (lone_value and not _names_time(row) and header == index - 1):
            if header_line or (header is not None and (first is None or index - header < 8)):
                return index
            first = index if first is None else first
            if index - first > 30:
                break
        elif _names_time(row):
            header = index  # so any numbers above it belong to the titles
    if first is None:
        raise NoTableError(
            f"{sheet.place} has no rows of numbers. Check that it is the right file, saved whole; "
            "if its separator is unusual, give --separator (separator=)."
        )
    return first


def _names_time(row: Row) -> bool:
    cells = [cell for cell in row if cell][:_MOST_CELLS]
    timed = (c for c in cells if len(c) < 40 and (names_age(c) or life_role(c) in ("exit", "time")))
    return len(cells) >= min(2, len(row)) and not cells[0].endswith(":") and any(timed)


def _is_header(row: Row) -> bool:
    cells = [cell for cell in row if cell][:_MOST_CELLS]
    if len(cells) < 2:
        return False
    said = map(heading, cells)
    return _names_time(row) or 2 * sum(bool(h.role or h.sex or h.period) for h in said) > len(cells)


def _is_data(row: Row) -> bool:
    """Whether a row holds values. Years or ages that head columns are not values."""
    cells = [cell for cell in row if cell][:_MOST_CELLS]
    numeric = [cell for cell in cells if is_number(cell)]
    if not cells or is_comment(cells[0]) or cells[0].endswith(":"):
        return False
    if len(row) == 1 or (len(cells) > 1 and is_number(row[0])):
        return bool(numeric)
    if len(cells) == 1:
        return bool(numeric) and not is_period(cells[0])
    if not numeric:
        aged = any(age_of(cell) and not is_period(cell) for cell in cells)
        return sum(map(_is_date, cells)) > 1 or (aged and is_missing(cells[-1]))
    stub = row[0]
    if age_of(stub) and not is_period(stub):
        return True
    if len(stub) < 12 and names_age(stub) and not is_missing(stub):
        return False
    worded = not stub or any(names_age(c) or names_key(c) for c in cells[: cells.index(numeric[0])])
    if all(map(is_period, numeric)):
        if any(age_of(cell) and not is_period(cell) for cell in cells):
            return True
        return not worded and len(cells) == len(row) == 2 and " " not in stub
    return not (worded and _ascending_ages(cells[cells.index(numeric[0]) :]))


def _is_date(cell: str) -> bool:
    return len(cell) >= 6 and bool(DATE.fullmatch(cell))


def _dated_like(row: Row, model: Row) -> bool:
    """A life that has not ended may have no other entry than its date of birth."""
    return any(_is_date(cell) and _is_date(other) for cell, other in zip(row, model, strict=True))


def _ascending_ages(cells: Row) -> bool:
    starts = [age.start for age in map(age_of, cells) if age]
    whole = all(0 <= start <= 130 and start % 1 == 0 for start in starts)
    return len(starts) > 3 and whole and all(0 < b - a <= 10 for a, b in pairwise(starts))


def _sort_rows(sheet: Sheet, first: int, header: Header) -> tuple[np.ndarray, np.ndarray]:
    """Which rows hold data, and which text. Only rows unlike the first are looked at one by one."""
    model, body = sheet.row(first), np.arange(first, len(sheet))
    numeric = [column for column, cell in enumerate(model) if is_number(cell)]
    dated = [column for column, cell in enumerate(model) if _is_date(cell)][:1] * (not numeric)
    numeric = numeric or dated or [0]
    unlike = np.zeros(len(body), bool)
    if (first_cells := sheet.column(numeric[0], body)).dtype == object:
        unlike = ~Coded.of(first_cells).where(_is_date if dated else is_number)
    unlike |= sheet.column(numeric[-1], body) == ""
    for column, labels in list(enumerate(header.labels))[:3]:
        if any(labels):
            unlike |= sheet.column(column, body) == labels[-1]
    is_data, is_text = np.arange(len(sheet)) >= first, np.zeros(len(sheet), bool)
    for index in (np.flatnonzero(unlike[1:]) + first + 1).tolist():
        row = sheet.row(index)
        is_data[index] = _is_data(row) or _is_damaged(row, model) or _dated_like(row, model)
        is_text[index] = not is_data[index] and any(row)
    for index in range(len(sheet) - 1, first, -1):
        if is_data[index]:
            if not _is_footnote(sheet.row(index), model):
                break
            is_data[index], is_text[index] = False, True
    return is_data, is_text


def _is_damaged(row: Row, model: Row) -> bool:
    """A row shaped like the data, but without its numbers, must not pass for a title."""
    cells = [cell for cell in row if cell]
    if len(model) == 1 or not cells:
        return (
            bool(cells) and " " not in cells[0] and not is_comment(cells[0]) and cells[0] != "```"
        )
    shaped = [bool(cell) for cell in row] == [bool(cell) for cell in model]
    if not shaped or is_comment(row[0]):
        return False
    titled = max(map(len, cells)) >= 30 or (" " in cells[0] and any(map(is_period, cells)))
    return any(map(is_missing, cells)) or not (titled or _is_header(row))


def _is_footnote(row: Row, model: Row) -> bool:
    cells = [cell for cell in row if cell]
    values = sum(1 for cell in cells if is_number(cell) or is_missing(cell))
    if len(model) == 1 or 2 * values > sum(map(is_number, model)):
        return False
    prose = [c for c in cells if c not in model and " " in c and not (age_of(c) or not_an_age(c))]
    return any(len(cell) > 25 for cell in prose) or bool(words.FOOTER.match(plain(cells[0])))


def _fitted(block: Block) -> Block:
    """Numbers beyond the header mean that a separator has split a cell."""
    named = [column for column, labels in enumerate(block.labels) if any(labels)]
    if not named or named[-1] + 1 == len(block.columns):
        return block
    beyond = block.columns[named[-1] + 1]
    counting = [str(row + 1) for row in range(min(len(block), 50))]
    if list(map(str, block.columns[0][:50].tolist())) == counting and np.all(beyond != ""):
        block.labels = [("",) * len(block.labels[0]), *block.labels[:-1]]  # R's row names
        return block
    rows = np.flatnonzero(Coded.of(beyond).where(is_number))
    if len(rows):
        raise InputError(
            f"{block.locate(rows[0])} has more cells than the header: {quoted(beyond[rows[0]])} is "
            "under no name. Name the column; or, if a number or a label holds the separator "
            f"{quoted(block.separator)}, put it in quotation marks."
        )
    return block
