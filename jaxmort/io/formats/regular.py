"""A long table with as many cells in every line, split without a Python string for each cell."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_WIDEST_CELL = 32
_CHUNK = 2**18  # bytes: what stays in the processor's cache
_NEWLINE, _SPACE, _QUOTE = b'\n "'


def regular_columns(text: str, start: int, separator: str, width: int) -> list[np.ndarray] | None:
    """Each column from `start` on, as strings. None if the text needs more care than this."""
    end, parts = len(text), []
    while text[end - 1] == "\n":
        end -= 1
    while start < end:
        stop = min(text.find("\n", start + _CHUNK) + 1 or end, end)
        lines = text[start:stop]
        if not lines.isascii():
            return None
        closing = b"\n" * (stop == end) + bytes(_WIDEST_CELL)
        chunk = np.frombuffer(b"".join((b"\n", lines.encode(), closing)), np.uint8)
        bounds = _bounds(chunk[:-_WIDEST_CELL], ord(separator), width)
        if bounds is not None and '"' in lines:
            bounds = _inside_quotes(chunk, *bounds)
        if bounds is None:
            return None
        parts.append([_cells(chunk, first, end) for first, end in zip(*bounds, strict=True)])
        start = stop
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _bounds(chunk: np.ndarray, separator: int, width: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each cell starts and ends, by column. The chunk starts and ends with a line end."""
    is_newline = chunk == _NEWLINE
    newlines = np.flatnonzero(is_newline)
    if separator == _SPACE:
        blank = chunk <= _SPACE
        edges = np.flatnonzero(blank[1:] != blank[:-1]) + 1
        starts, ends = edges[::2], edges[1::2]
    else:
        edges = np.flatnonzero(is_newline | (chunk == separator))
        starts, ends = edges[:-1] + 1, edges[1:]
    if len(starts) != width * (len(newlines) - 1) or np.max(ends - starts) > _WIDEST_CELL:
        return None
    starts, ends = starts.reshape(-1, width).T, ends.reshape(-1, width).T
    within_lines = np.all(starts[0] > newlines[:-1]) and np.all(ends[-1] <= newlines[1:])
    return (starts, ends) if within_lines else None


def _inside_quotes(
    chunk: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """None unless every quotation mark is one of a pair around a whole cell."""
    quoted = (chunk[starts] == _QUOTE) & (chunk[ends - 1] == _QUOTE) & (ends - starts > 1)
    if 2 * np.count_nonzero(quoted) != np.count_nonzero(chunk == _QUOTE):
        return None
    return starts + quoted, ends - quoted


def _cells(chunk: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    lengths = ends - starts
    longest = max(int(lengths.max()), 1)
    windows = sliding_window_view(chunk, longest).view(f"V{longest}")[:, 0]
    masks = np.tri(longest + 1, longest, -1, np.uint8).view(f"V{longest}")[:, 0]
    letters = windows[starts].view(np.uint8) * masks[lengths].view(np.uint8)
    return letters.astype(np.uint32).view(f"U{longest}")
