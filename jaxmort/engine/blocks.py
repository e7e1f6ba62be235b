"""Blocks of curves padded to one shape.

A curve's padding depends on that curve alone, so its answer is the same in any batch.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.errors import InputError
from jaxmort.inference.chisquare import MOST_CELLS
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.devices import placement

PerCurve = Float[np.ndarray, " curves"]


class Block(NamedTuple):
    """Every array has one entry per curve."""

    cells: Cells
    classes: Cells
    """The data by age class, for starts and the knot search. For a table, the same as `cells`."""
    first: PerCurve
    last: PerCurve
    narrowest: PerCurve
    """The finest detail in age that the data can show."""
    n_cells: PerCurve
    """How many parameters the data can bear."""
    n_obs: PerCurve
    """The sample size of the BIC."""
    human: Bool[np.ndarray, " curves"]
    """False where the axis is plainly not human age, so that no human rule applies."""
    curves: Int[np.ndarray, " curves"] | None = None
    """Their positions in the job, for a family that reads their keys."""


class Batch(NamedTuple):
    """Curves that form a block. It is built only when needed, which keeps memory flat."""

    curves: Int[np.ndarray, " curves"]
    build: Callable[[], Block]


class Layout(NamedTuple):
    """Curves with no usable data are in no batch."""

    batches: list[Batch]
    notes: tuple[str, ...]


def padded_size(count: int) -> int:
    """One of a few sizes, so that a new age range rarely needs a new compilation."""
    for size in (32, 64, 112, 160):
        if count <= size:
            return size
    power = 1 << (count - 1).bit_length()
    return power * 3 // 4 if 1024 < count <= power * 3 // 4 else power


def block_rows(cells: int, most: int) -> int:
    """How many curves of this many padded cells make a block: a power of two up to `most`."""
    return min(most, 1 << max((most * 160 // cells).bit_length() - 1, 0))


def shape_of(cells: Cells, most_rows: int, most_lanes: int | None = None) -> tuple[int, int]:
    """The rows of a device's block of such cells, and the lanes that a CPU runs side by side."""
    rows = block_rows(cells.load, placement().rows(most_rows))
    return rows, min(rows, block_rows(cells.load, most_lanes or max(8, most_rows // 16)))


def split(curves: Int[np.ndarray, " curves"], rows: int) -> Iterator[Int[np.ndarray, " rows"]]:
    return (curves[first : first + rows] for first in range(0, len(curves), rows))


def split_for_threads(
    curves: Int[np.ndarray, " curves"], rows: int
) -> Iterable[Int[np.ndarray, " rows"]]:
    """Even blocks of up to `rows`. Unless they would be tiny, they keep the host's cores busy."""
    place, of_an_eighth = placement(), -(-8 * len(curves) // rows)
    blocks = -(-len(curves) // rows)
    if not place.wide:
        blocks = max(blocks, min(place.threads, 8 * len(curves) // rows))
    elif of_an_eighth <= place.threads:  # a card has code for that size too
        blocks = of_an_eighth
    return np.array_split(curves, min(blocks, len(curves)))


def checked_test_cells(cells: object) -> int | tuple[float, ...] | None:
    """The user's test cells: a number of them, or their edges in age."""
    remedy = f"Give a number of test cells from 2 to {MOST_CELLS}, or a list of their edges in age."
    if cells is None:
        return None
    try:
        if isinstance(cells, int | np.integer):
            if 2 <= cells <= MOST_CELLS:
                return int(cells)
        else:
            edges = np.unique(given := np.asarray(cells, float))
            if given.ndim == 1 and 0 < len(edges) < MOST_CELLS and not np.isnan(edges).any():
                return tuple(edges.tolist())
    except (TypeError, ValueError):
        pass
    raise InputError(f"cells is {cells!r}. {remedy}")
