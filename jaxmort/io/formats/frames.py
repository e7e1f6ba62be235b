"""Data frames and Parquet files to blocks."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.formats.files import unpacking
from jaxmort.io.log import NoTableError
from jaxmort.io.sheets import Block, text_of


def is_frame(source: Any) -> bool:
    library = type(source).__module__.partition(".")[0]
    return isinstance(source, Mapping) or library in ("pandas", "polars", "pyarrow") or (
        hasattr(source, "columns") and hasattr(source, "index")
    )  # fmt: skip


def frame_block(name: str, frame: Any) -> Block:
    """A pandas or polars frame, an Arrow table, or a mapping of names to columns."""
    if hasattr(frame, "collect") and not hasattr(frame, "index"):
        frame = frame.collect()
    if isinstance(frame, Mapping):
        named = list(frame.items())
    elif hasattr(frame, "index") and hasattr(frame, "iloc"):
        named = _pandas_columns(frame if frame.ndim == 2 else frame.to_frame())
    elif hasattr(frame, "get_columns"):
        named = [(series.name, series) for series in frame.get_columns()]
    elif hasattr(frame, "column_names"):
        named = list(zip(frame.column_names, map(_arrow_cells, frame.columns), strict=True))
    else:
        raise InputError(f"Cannot read a {type(frame).__name__}. Give a data frame.")
    columns = [_cells(column) for _, column in named]
    if len({column.shape for column in columns}) > 1 or any(c.ndim != 1 for c in columns):
        raise InputError(f"The columns of {name} differ in length. Give each one entry per row.")
    if not columns or not len(columns[0]):
        raise NoTableError(f"There are no rows in {name}. Check the input.")
    limits.check_grid(name, len(columns[0]), len(columns))
    levels = [label if isinstance(label, tuple) else (label,) for label, _ in named]
    depth = max(map(len, levels))
    labels = [("",) * (depth - len(label)) + tuple(map(text_of, label)) for label in levels]
    block = Block(name, name, labels, columns, lambda row: f"{name}, row {row + 1}")
    for at, (_, column) in enumerate(named):
        if order := levels_of(column):
            block.levels[block.name(at)] = order
    return block


def levels_of(column: Any) -> tuple[str, ...]:
    """Those of a pandas category, a polars enum or an ordered Arrow dictionary; or none."""
    if isinstance(column, _Labels):
        return column.levels
    order = getattr(getattr(column, "dtype", None), "categories", ())
    return tuple(map(text_of, list(order)))


def _pandas_columns(frame: Any) -> list[tuple[Any, Any]]:
    index = frame.index
    named = [(frame.columns[i], frame.iloc[:, i]) for i in range(frame.shape[1])]
    levels = [
        (level or "", index.get_level_values(i))
        for i, level in enumerate(index.names)
        if level is None or level not in list(frame.columns)
    ]
    return [(label, _pandas_cells(column)) for label, column in levels + named]


class _Labels(NamedTuple):
    """A column as a frame's own library has coded it. The code -1 is a missing value."""

    distinct: list[Any]
    codes: np.ndarray
    levels: tuple[str, ...] = ()


def _pandas_cells(column: Any) -> Any:
    if column.dtype.kind in "iuf":
        numpy = isinstance(column.dtype, np.dtype)
        return column if numpy else column.to_numpy(float, na_value=np.nan)
    try:
        codes, distinct = column.factorize()
    except TypeError:
        raise InputError("A column holds lists. Give one value in each cell.") from None
    return _Labels(distinct.tolist(), codes, levels_of(column))


def _arrow_cells(column: Any) -> Any:
    is_category = str(column.type).startswith("dictionary")
    is_nested = str(column.type).startswith(("list", "struct", "map"))
    if is_nested or not (is_category or "string" in str(column.type)):
        return column
    coded = (column.combine_chunks() if hasattr(column, "chunks") else column).dictionary_encode()
    labels, codes = coded.dictionary.to_pylist(), coded.indices.cast("int64").fill_null(-1)
    ordered = is_category and column.type.ordered
    return _Labels(labels, np.asarray(codes), tuple(map(text_of, labels)) if ordered else ())


def _cells(column: Any) -> np.ndarray:
    if isinstance(column, _Labels):
        return np.fromiter(map(_cell, [*column.distinct, None]), object)[column.codes]
    try:
        cells = np.asarray(column)
    except ValueError:
        raise InputError("A column holds lists. Give one value in each cell.") from None
    if cells.dtype.kind in "iuf" or cells.ndim != 1:
        return cells
    items = cells.astype(str).tolist() if cells.dtype.kind in "MmSc" else cells.tolist()
    return np.fromiter(map(_cell, items), object, len(items))


def _cell(item: Any) -> str | int | float:
    if item is None or (isinstance(item, float) and item != item):
        return ""
    return item if type(item) in (str, int, float, bool) else str(item)


def parquet_block(name: str, content: bytes) -> Block:
    from pyarrow import parquet

    with unpacking(name):
        file = parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        limits.check_grid(name, facts.num_rows, facts.num_columns)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        limits.check(f"{name}, unpacked,", size, "bytes")
        return arrow_block(name, file.read(use_threads=False))


def arrow_block(name: str, table: Any) -> Block:
    names = ["" if n.startswith("__index_level") else n for n in table.column_names]
    return frame_block(name, table.rename_columns(names))
