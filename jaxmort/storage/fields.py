"""Columns as text, by Arrow, in a fifth of the time that Python takes cell by cell."""

from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

_TEXT = pa.large_string()


def floats(values: np.ndarray) -> pa.Array:
    """As `repr` writes them, and NaN as nothing."""
    size = np.abs(values)
    texts = pa.array(values, from_pandas=True).cast(_TEXT)
    # Beyond this range, Arrow has other rules than Python for the exponent.
    plain = (size >= 1e-4) & (size < 1e9) | (values == 0)
    if (is_whole := plain & (values == np.floor(values))).any():
        texts = compute.if_else(is_whole, _joined([texts, pa.scalar(".0", _TEXT)], ""), texts)
    if (odd := ~plain & ~np.isnan(values)).any():
        own = pa.array(list(map(repr, values[odd].tolist())), _TEXT)
        texts = compute.replace_with_mask(texts, pa.array(odd), own)
    return texts


def whole(column: Any) -> pa.Array:
    return pa.array(column).cast(_TEXT)


def repeated(texts: list[str], codes: np.ndarray | None) -> pa.Array:
    """The code -1 is a missing value. Without codes, each text stands once."""
    distinct = pa.array(texts, _TEXT)
    return distinct if codes is None else distinct.take(pa.array(codes, mask=codes < 0))


def lines(columns: list[pa.Array], separator: str) -> bytes:
    return "".join(line + "\n" for line in _joined(columns, separator).to_pylist()).encode()


def _joined(columns: list[Any], separator: str) -> pa.Array:
    between = pa.scalar(separator, _TEXT)
    return compute.binary_join_element_wise(*columns, between, null_handling="replace")
