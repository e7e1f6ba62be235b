"""A very large Parquet or text file, as one block after another."""

import re
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.formats.encoding import decoded
from jaxmort.io.formats.files import unpacked_stream, unpacking
from jaxmort.io.formats.frames import arrow_block
from jaxmort.io.formats.text import text_sheet
from jaxmort.io.layout.rows import blocks_of, first_data_row
from jaxmort.io.log import Log
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block

LONG_ROWS = 500_000
"""From here on, the cells of a whole file would take more memory than JAX does."""
LARGE_ROWS = 5_000_000
"""And from here on, so would its numbers."""
CHUNK_ROWS = 125_000
_BYTES_PER_ROW = 32
_PACKING = 5  # about how much smaller a compressed table is
_LONGEST_ROW = limits.MOST["columns"] * 50
# A quotation mark opens a cell only at its start.
_CLOSED_CELLS = re.compile(rb"""(?:[^"]++|(?<=[^,;\t|\n ])"|"(?:[^"]++|"")*+")*+""")


def rows_in(path: Path) -> int:
    """The number of rows, or for text an estimate; 0 for a file that cannot be read in chunks."""
    name = path.name.lower()
    if name.endswith(".parquet"):
        from pyarrow import parquet

        with unpacking(str(path)):
            return parquet.read_metadata(path).num_rows
    if not name.removesuffix(".gz").endswith((".csv", ".tsv")):
        return 0
    return path.stat().st_size * (_PACKING if name.endswith(".gz") else 1) // _BYTES_PER_ROW


def chunks_of(
    path: Path, options: Options, log: Log, times: int = 1
) -> Generator[Block, None, None]:
    is_parquet = path.name.lower().endswith(".parquet")
    rows = CHUNK_ROWS * times
    return _parquet_chunks(path, rows) if is_parquet else _text_chunks(path, rows, options, log)


def _parquet_chunks(path: Path, rows: int) -> Generator[Block, None, None]:
    from pyarrow import parquet

    name, first = str(path), 1
    with unpacking(name):
        file = parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20)
    with file:
        batches = file.iter_batches(rows, use_threads=False)
        while True:
            with unpacking(name):
                batch = next(batches, None)
            if batch is None:
                return
            yield replace(arrow_block(name, batch), locate=partial(_row, name, first))
            first += len(batch)


def _row(name: str, first: int, row: int) -> str:
    return f"{name}, row {first + row}"


def _rest_of_quoted(content: bytes, stream: IO[bytes]) -> bytes:
    """The lines that finish a quoted cell in which the content ends."""
    unclosed, rest = _CLOSED_CELLS.sub(b"", content, 1), b""
    while unclosed and len(rest) < _LONGEST_ROW and (line := stream.readline(_LONGEST_ROW)):
        unclosed, rest = _CLOSED_CELLS.sub(b"", unclosed + line, 1), rest + line
    return rest


def _text_chunks(path: Path, rows: int, options: Options, log: Log) -> Generator[Block, None, None]:
    """Each chunk is read below a copy of the file's titles and header. None if it is UTF-16."""
    name, header, lines_before = str(path), "", 0
    size = rows * _BYTES_PER_ROW
    with unpacked_stream(path) as stream:
        while True:
            with unpacking(name):
                content = stream.read(size) + stream.readline(_LONGEST_ROW)
                content += _rest_of_quoted(content, stream)
            if not content.strip() or (not header and (b"\0" in content or b"\n" not in content)):
                return
            text = header + decoded(name, content, options.encoding, log)
            sheet = text_sheet(name, text, options, log)
            if not header:
                above = int(sheet.lines[first_data_row(sheet, options.header)]) - 1
                header = "".join(line + "\n" for line in text.split("\n", above)[:above]) or "\n"
                options = replace(options, separator=sheet.separator)
            sheet.lines = sheet.lines + lines_before * (sheet.lines > header.count("\n"))
            lines_before += text.count("\n") - header.count("\n")
            block, *others = blocks_of(sheet, options.header, log)
            if others:
                raise InputError(
                    f"{others[0].locate(0)} follows a line of text. A file this large must be one "
                    "table under one header: remove the line."
                )
            yield block
