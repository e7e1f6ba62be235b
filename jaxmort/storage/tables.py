"""Tables as CSV, TSV, JSON, Parquet or xlsx, at full precision and with text that stays text."""

import io
import json
import math
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

from jaxmort.errors import InputError
from jaxmort.inputs import was_read
from jaxmort.storage.files import FileName, checked_output, replacing
from jaxmort.storage.text import inert

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# Semicolons are quoted too, as many spreadsheets split on them.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_ROWS_AT_ONCE = 20_000
_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_TEXT = 1_048_575, 16_384, 32_767


def write(table: Any, path: FileName, *, overwrite_input: bool = False) -> None:
    """Write a table in the format that the extension names: .csv, .tsv, .json, .parquet or .xlsx.

    Numbers keep their full precision, and no label can run as a spreadsheet formula. If writing
    fails, any earlier file of that name is left as it was.

    Args:
        table: a data frame, whose index is not written, or anything with `to_frame`. A workbook
            also takes a dictionary of them, or an experience study, with a sheet for each table.
        overwrite_input: allow the path to be a file from which this program has read data.
    """
    import pandas as pd

    out = checked_output(path, WRITERS)
    if was_read(out) and not overwrite_input:
        raise InputError(
            f"{out} is an input: data were read from it. Choose another name for the output, or "
            "give overwrite_input=True."
        )
    if out.suffix.lower() == ".xlsx" and hasattr(type(table), "tables"):
        table = table.tables | {"notes": pd.DataFrame({"note": table.notes})}
    frames = {
        str(name): each.to_frame() if hasattr(type(each), "to_frame") else each
        for name, each in (table if isinstance(table, Mapping) else {"jaxmort": table}).items()
    }
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames.values()):
        raise InputError(f"Cannot write a {type(table).__name__}. Give a data frame, fits or data.")
    if isinstance(table, Mapping) and out.suffix.lower() != ".xlsx":
        raise InputError(f"Several tables need a workbook. Name it {out.stem}.xlsx.")
    with replacing(out) as stream:
        if isinstance(table, Mapping):
            _write_xlsx(frames, stream)
        else:
            WRITERS[out.suffix.lower()](frames["jaxmort"], stream)


def write_text(
    frame: "pd.DataFrame", stream: BinaryIO, separator: str = ",", header: bool = True
) -> None:
    import pandas as pd

    if header:
        _write_rows(pd.DataFrame([list(map(str, frame.columns))]), stream, separator)
    for part in _parts(frame):
        _write_rows(part, stream, separator)


def _write_rows(frame: "pd.DataFrame", stream: BinaryIO, separator: str) -> None:
    import pyarrow as pa
    from pyarrow import csv

    columns, quoted = zip(*(_for_arrow(column) for _, column in frame.items()), strict=True)
    table = pa.table(list(columns), names=list(map(str, range(len(columns)))))
    # Arrow quotes every text or none, and line tools read unquoted ones more easily.
    style = "needed" if any(quoted) else "none"
    options = csv.WriteOptions(include_header=False, delimiter=separator, quoting_style=style)
    csv.write_csv(table, stream, options)


def _for_arrow(column: "pd.Series") -> tuple["pa.Array", bool]:
    """Numbers, or texts that cannot run as formulas; and whether any needs quotes."""
    import pyarrow as pa

    if column.dtype == float or column.dtype.kind in "iu":
        return pa.array(column, from_pandas=True), False
    codes, distinct = column.factorize()
    texts = [inert(str(value)) for value in plain_values(distinct)]
    written = pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
    return written, any(map(_NEEDS_QUOTES.search, texts))


def plain_values(column: Any) -> list[Any]:
    """Python's own numbers and text, with None for what is missing and text for infinity."""
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return [None if missing else _plain(value) for value, missing in pairs]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, str | int):
        return value
    return _plain(value.item()) if hasattr(value, "dtype") and not value.ndim else str(value)


def _parts(frame: "pd.DataFrame") -> Iterator["pd.DataFrame"]:
    frame = type(frame)(frame)  # without its `attrs`, which pandas would copy for every column
    return (frame.iloc[row : row + _ROWS_AT_ONCE] for row in range(0, len(frame), _ROWS_AT_ONCE))


def _rows(frame: "pd.DataFrame") -> Iterator[tuple[Any, ...]]:
    for part in _parts(frame):
        yield from zip(*(plain_values(column) for _, column in part.items()), strict=True)


def _write_json(frame: "pd.DataFrame", stream: BinaryIO) -> None:
    # pandas' own writer keeps at most 15 decimals, which loses small parameters.
    names, encode = [str(name) for name in frame.columns], json.JSONEncoder(ensure_ascii=False)
    stream.write(b"[")
    for number, row in enumerate(_rows(frame)):
        record = encode.encode(dict(zip(names, row, strict=True)))
        stream.write(f"{',' if number else ''}\n{record}".encode())
    stream.write(b"\n]\n")


def _write_parquet(frame: "pd.DataFrame", stream: BinaryIO) -> None:
    # A Parquet column has one type, while a key may mix years with periods such as 2022-2024.
    objects = frame.columns[frame.dtypes == "object"]
    mixed = [name for name in objects if len(set(map(type, frame[name].dropna()))) > 1]
    frame = frame.astype(dict.fromkeys(mixed, "string")) if mixed else frame
    repeating = [str(name) for name in frame.columns[frame.dtypes != "float64"]]
    frame.to_parquet(stream, index=False, use_dictionary=repeating)


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, one short of what a float needs."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def _write_xlsx(frames: Mapping[str, "pd.DataFrame"], stream: BinaryIO) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    for rows, columns in (frame.shape for frame in frames.values()):
        if rows > _SHEET_ROWS or columns > _SHEET_COLUMNS:
            raise InputError(
                f"The table has {rows:,} rows and {columns:,} columns, more than a sheet holds. "
                "Write .csv or .parquet, or select fewer curves."
            )
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            with Workbook(packed, {"constant_memory": True, "tmpdir": scratch}) as book:
                for name, frame in frames.items():
                    _write_sheet(book, name, frame)
        except FileCreateError as error:
            raise error.args[0] from None
    stream.write(packed.getbuffer())


def _write_sheet(book: Any, name: str, frame: "pd.DataFrame") -> None:
    name = re.sub(r"[^\w -]", " ", name)[:27].strip()
    if name.lower() in (each.get_name().lower() for each in book.worksheets()):
        name += f" {len(book.worksheets()) + 1}"
    sheet = book.add_worksheet(name)
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(frame.columns) - 1, 13)
    sheet.set_row(0, None, book.add_format({"bold": True}))
    _write_row(sheet, 0, tuple(map(str, frame.columns)))
    for number, row in enumerate(_rows(frame), 1):
        _write_row(sheet, number, row)


def _write_row(sheet: Any, row: int, values: tuple[Any, ...]) -> None:
    """Each cell is written by its type, since `sheet.write` makes formulas and links of text."""
    for column, value in enumerate(values):
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
            sheet.write_number(row, column, _Exact(value) if isinstance(value, float) else value)
        elif value is not None and (text := str(value)):
            if len(text) > _SHEET_TEXT:
                raise InputError(f"'{text[:30]}...' is too long for a sheet's cell. Write .csv.")
            if text.startswith("<r>"):  # XlsxWriter would take it for markup of its own
                sheet.write_rich_string(row, column, "<", "r", text[2:])
            else:
                sheet.write_string(row, column, text)


WRITERS: dict[str, Callable[["pd.DataFrame", BinaryIO], None]] = {
    ".csv": write_text,
    ".tsv": lambda frame, stream: write_text(frame, stream, "\t"),
    ".json": _write_json,
    ".parquet": _write_parquet,
    ".xlsx": lambda frame, stream: _write_xlsx({"jaxmort": frame}, stream),
}
