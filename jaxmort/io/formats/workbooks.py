"""Spreadsheets (xlsx, xlsb, xls and ods) to sheets."""

import io
import re
import zipfile
from collections.abc import Iterator

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.formats.files import unpacking
from jaxmort.io.formats.gaps import without_gaps
from jaxmort.io.log import quoted, some
from jaxmort.io.sheets import Sheet

_ODS_ELEMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)([\s/>][^<]{0,2000})")


def workbook_sheets(name: str, content: bytes, wanted: tuple[str, ...]) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    with unpacking(name):
        lines = None
        if content.startswith(b"PK"):
            content, lines = _bounded(name, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for tab in chosen(name, workbook.sheet_names, wanted):
        with unpacking(name):
            sheet = workbook.get_sheet_by_name(tab)
            last_row, last_column = sheet.end or (0, 0)
            limits.check_grid(name, last_row + 1, last_column + 1)
            rows = sheet.to_python(skip_empty_area=False)
        if rows and rows[0]:
            numbers = np.arange(len(rows)) + 1 if lines is None else lines[: len(rows)]
            yield Sheet(name, np.array(rows, object), numbers, tab)


def chosen(name: str, tabs: list[str], wanted: tuple[str, ...]) -> list[str]:
    """The sheets asked for, by name or by number from 1; all of them by default."""
    known = {str(number): tab for number, tab in enumerate(tabs, 1)}
    known |= {tab.strip().casefold(): tab for tab in tabs}
    if ",".join(wanted).casefold() in known:
        wanted = (",".join(wanted),)
    for tab in wanted:
        if tab.casefold() not in known:
            listed = some([quoted(tab) for tab in tabs], 20)
            raise InputError(f"{name} has no sheet {quoted(tab)}. Choose from: {listed}.")
    return list(dict.fromkeys(known[tab.casefold()] for tab in wanted)) or tabs


def _ods_extent(content: bytes) -> tuple[int, int]:
    """The last filled row and column of any sheet. One element may stand for a million."""
    row = column = rows = columns = 0
    for tag, attributes in (match.groups() for match in _ODS_ELEMENT.finditer(content)):
        repeated = re.search(rb"-repeated=.(\d{1,18})", attributes)
        times = int(repeated[1]) if repeated else 1
        if tag == b"table":
            row = 0
        elif tag == b"table-row":
            row, column = row + times, 0
        else:
            column += times
            if b"value" in attributes:
                rows, columns = max(rows, row), max(columns, column)
    return rows, columns


def _bounded(name: str, content: bytes) -> tuple[bytes, np.ndarray | None]:
    """A sheet is laid out in full on reading, so one far-off cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check(f"{name}, unpacked,", sum(m.file_size for m in archive.infolist()), "bytes")
        if "content.xml" in archive.namelist():
            limits.check_grid(name, *_ods_extent(archive.read("content.xml")))
        return without_gaps(name, archive) or (content, None)
