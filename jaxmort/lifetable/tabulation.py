"""Individual lifetimes as deaths and exposures by age."""

import math
from dataclasses import replace

import numpy as np

from jaxmort.data import Data, Table
from jaxmort.data.calendar import by_calendar_year
from jaxmort.data.curves import offsets_from
from jaxmort.errors import InputError
from jaxmort.io import read
from jaxmort.lifetable.classes import ClassChoice, class_starts, usual_width
from jaxmort.lifetable.rates import ratio

_MIDPOINTS = "A death known only to lie in an interval is counted at the middle of that interval."
_EFFECTIVE = (
    "The rates are by amounts. Each class's deaths and exposure are scaled to the counts that "
    "would be as precise, so they are neither lives nor money."
)
_AT_ZERO = (
    "Deaths at age 0 exactly count in the first class, and add no time at risk. --show empirical "
    "(empirical()) shows them apart."
)


def tabulate(data: object, classes: ClassChoice = None, *, by_year: bool = False) -> Table:
    """The deaths and the time at risk of individual lifetimes, by age class.

    A death exactly at the end of a class counts in that class, where its time at risk lies.

    Args:
        data: lifetimes, as `read` returns them, or anything that it takes.
        classes: `"complete"` (single years), `"abridged"`, a common width, or the ages at which
            the classes start; the last of those is open. By default single years, or a round
            width where ages are in another unit.
        by_year: give each calendar year a curve of its own. It needs dates of birth.

    Returns:
        A table of deaths and exposures. By amounts, each class is scaled to the counts that would
        give its rate as precisely.
    """
    lives: Data = read(data)
    if not lives.traits.individual:
        raise InputError(f"Only individual lifetimes can be tabulated, not {lives.describe()}.")
    lives = by_calendar_year(lives) if by_year else lives
    if not lives.by_amounts:
        return weighted_counts(lives, classes)
    table, squares = (weighted_counts(lives, classes, power) for power in (1, 2))
    scale = np.nan_to_num(ratio(table.columns["exposure"], squares.columns["exposure"]))
    counts = {name: scale * table.columns[name] for name in ("deaths", "exposure")}
    return replace(table, columns={**table.columns, **counts}).with_notes(_EFFECTIVE)


def weighted_counts(lives: Data, classes: ClassChoice, power: int = 0) -> Table:
    """Each life counts for this power of its amount. The classes do not depend on the power."""
    entry, exit, died, weight = (lives.columns[n] for n in ("entry", "exit", "died", "weight"))
    exit = (exit + lives.columns.get("upper", exit)) / 2
    edges = _edges(classes, entry.min(), exit.max())
    size, curve = len(edges) - 1, lives.curve_of_row
    width = np.diff(edges)
    closed_width = np.where(np.isinf(width), 0, width)
    weight = weight * ((exit > edges[0]) | (edges[0] == 0))
    entry, present = np.maximum(entry, edges[0]), weight > 0
    weight = weight * lives.columns["amounts"] ** power if power else weight
    entered = np.searchsorted(edges, entry, side="right") - 1
    left = np.maximum(np.searchsorted(edges, exit) - 1, 0)

    def total(classes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(curve * size + classes, values, len(lives) * size).reshape(-1, size)

    # Whole classes from that of entry up to that of exit, then the parts at both ends.
    exposure = np.cumsum(total(entered, weight) - total(left, weight), axis=1) * closed_width
    exposure += total(left, weight * (exit - edges[left]))
    exposure -= total(entered, weight * (entry - edges[entered]))
    arrivals, departures = total(entered, present), total(left, present)
    visited = np.cumsum(arrivals - departures, axis=1) + departures > 0
    keep = (np.cumsum(visited, axis=1) > 0) & (np.cumsum(visited[:, ::-1], axis=1)[:, ::-1] > 0)
    columns = {
        "age": np.broadcast_to(edges[:-1], keep.shape)[keep],
        "width": np.broadcast_to(width, keep.shape)[keep],
        "deaths": total(left, weight * died)[keep],
        "exposure": np.where(visited, np.maximum(exposure, 0), 0.0)[keep],
    }
    notes = (*lives.notes, _MIDPOINTS) if not lives.traits.placed else lives.notes
    if np.any(weight * died * (exit == 0)):
        notes = (*notes, _AT_ZERO)
    return Table("exposure", lives.keys, offsets_from(keep.sum(axis=1)), columns, notes)


def by_age(data: Data, classes: ClassChoice) -> Data:
    if not data.traits.individual:
        return data
    counts = tabulate(data, classes)
    # Where nobody is known to outlive the last death, its class holds all the time left to live.
    exit, curve = data.columns["exit"], data.curve_of_row
    oldest = np.zeros((2, len(data)))
    np.maximum.at(oldest, (data.columns["died"].astype(int), curve), exit)
    extinct = (oldest[1] > oldest[0]) & (np.diff(counts.offsets) > 0)
    width = counts.columns["width"].copy()
    width[counts.offsets[1:][extinct] - 1] = np.inf
    return replace(counts, columns={**counts.columns, "width": width})


def _edges(classes: ClassChoice, youngest: float, oldest: float) -> np.ndarray:
    if classes is not None and np.ndim(classes):
        starts = class_starts(classes, youngest, oldest)
        if starts[0] >= oldest:
            raise InputError(
                f"Nobody is observed after age {starts[0]:g}. Start the classes lower."
            )
        return np.append(starts, math.inf)
    width = usual_width(oldest) if classes is None else classes
    reach = 5.0 if isinstance(width, str) else np.max(class_starts(width, 0, 0) + width)
    edges = class_starts(width, 0.0, oldest + reach)
    return edges[np.searchsorted(edges, youngest, "right") - 1 : np.searchsorted(edges, oldest) + 1]
