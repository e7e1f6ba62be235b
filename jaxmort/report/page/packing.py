"""Long tables of numbers, packed small for the page. `unpack.js` is the other half.

A number becomes the integer that its shown digits spell. Neighbouring ages differ little, so those
integers are differenced, split into planes of bytes, and deflated.
"""

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_LEAST_EXPONENT = -300
_LARGEST = 1e13


class Rounding(NamedTuple):
    digits: int
    significant: bool = True
    """Otherwise the digits are decimals, and the number may be negative."""


Column = tuple[np.ndarray, Rounding]


def pack(extra: Any, tables: Mapping[str, tuple[np.ndarray, Mapping[str, Column]]]) -> str:
    """Each table is the number of rows of each curve, and its columns. `extra` is any JSON."""
    layout, planes = [], []
    for name, (counts, columns) in tables.items():
        described = []
        for column, (values, rounding) in columns.items():
            order, packed = _planes(_integers(np.asarray(values, float), rounding))
            described.append([column, *rounding, order, len(packed)])
            planes.append(packed.tobytes())
        layout.append([name, counts.tolist(), described])
    head = json.dumps([extra, layout], separators=(",", ":"), allow_nan=False).encode()
    return base64.b64encode(zlib.compress(b"".join([head, b"\0", *planes]))).decode()


def _integers(values: np.ndarray, rounding: Rounding) -> np.ndarray:
    """0 stands for a missing number, and the codes from 0 up are one more than they spell."""
    digits, significant = rounding
    with np.errstate(all="ignore"):
        if significant:
            exponent = np.floor(np.log10(values))
            lead = 10 ** (digits - 1)
            codes = np.round(values / 10**exponent * lead) - lead + 1
            codes += 9 * lead * (exponent - _LEAST_EXPONENT)
            codes = np.where((values >= 0) & (values < 10.0**_LEAST_EXPONENT), 0, codes)
        else:
            codes = np.round(values * 10**digits)
        return np.where(np.abs(codes) < _LARGEST, codes + (codes >= 0), 0).astype(np.int64)


def _planes(codes: np.ndarray) -> tuple[int, np.ndarray]:
    """How often the codes were differenced, and their bytes from the lowest up."""
    orders = [codes]
    for _ in range(3):
        orders.append(np.diff(orders[-1], prepend=0))
    order = int(np.argmin([np.log1p(np.abs(each)).sum() for each in orders]))
    folded = 2 * np.abs(orders[order]) - (orders[order] < 0)
    size = (int(folded.max(initial=0)).bit_length() + 7) // 8
    return order, folded.astype("<u8").view(np.uint8).reshape(-1, 8).T[:size]
