"""The rows of a long table, split and converted by Arrow."""

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from jaxmort.io.labels.headings import heading, life_role

_THOUSANDS_OR_DECIMALS = r"^[^.,]*[1-9]\d{0,2}[.,]\d{3}$"


def columns_of(
    text: str, separator: str, names: list[str], decimal: str | None
) -> list[np.ndarray] | None:
    """None unless each line is one row with a cell for each name. A column is text unless numbers
    would lose nothing of it."""
    columns = _split(text.rstrip("\n"), separator, len(names))
    if columns is None:
        return None
    # Such cells leave the decimal mark to be judged from the text of the others.
    in_doubt = decimal == "," or any(_all_in_doubt(column) for column in columns)
    return [_cells(column, name, in_doubt) for column, name in zip(columns, names, strict=True)]


def _split(text: str, separator: str, width: int) -> list[pa.Array] | None:
    spaced = separator == " "
    if not separator.isascii() or (spaced and '"' in text) or f'{separator} "' in text:
        return None
    if spaced:
        lines = compute.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
        rows = compute.ascii_split_whitespace(compute.ascii_trim_whitespace(lines))
        regular = compute.list_value_length(rows).unique().to_pylist() == [width]
        return [compute.list_element(rows, at) for at in range(width)] if regular else None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    one_a_line = len(table) == text.count("\n") + 1
    return [column.combine_chunks() for column in table.columns] if one_a_line else None


def _all_in_doubt(column: pa.Array) -> bool:
    sample = column[:1000]
    marked = sample.filter(compute.match_substring_regex(sample, r"\d[.,]\d"))
    return (
        compute.all(compute.match_substring_regex(marked, _THOUSANDS_OR_DECIMALS)).as_py() is True
    )


def _cells(column: pa.Array, name: str, mark_in_doubt: bool) -> np.ndarray:
    said = heading(name)
    is_measure = bool((said.role or said.sex or life_role(name)) and not said.rest)
    for kind in (pa.int64(), *[pa.float64()] * (not mark_in_doubt)):
        try:
            column[:100].cast(kind)  # which fails far sooner
            numbers = column.cast(kind)
        except pa.ArrowInvalid:
            continue
        values = np.from_dlpack(numbers).copy()
        only_a_number = is_measure and kind == pa.float64()
        if np.isfinite(values).all() and (only_a_number or numbers.cast(column.type) == column):
            return values
    # Equal texts share one string.
    coded = column.dictionary_encode()
    codes = np.from_dlpack(coded.indices).astype(np.intp)
    return np.array(coded.dictionary.to_pylist(), object)[codes]
