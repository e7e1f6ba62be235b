"""Individual lifetimes as deaths and exposures by age."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxmort.data import Data, Table
from jaxmort.data.calendar import by_calendar_year
from jaxmort.data.curves import offsets_from, owners
from jaxmort.errors import InputError
from jaxmort.io import read
from jaxmort.lifetable.classes import ClassChoice, class_starts, usual_width
from jaxmort.lifetable.rates import ratio

Column = Float[np.ndarray, " rows"]

_LIVES_AT_ONCE = 500_000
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
    lives = by_calendar_year(replace(lives, covariates={})) if by_year else lives
    if not lives.by_amounts:
        return weighted_counts(lives, classes)
    table, squares = (weighted_counts(lives, classes, power) for power in (1, 2))
    scale = np.nan_to_num(ratio(table.columns["exposure"], squares.columns["exposure"]))
    counts = {name: scale * table.columns[name] for name in ("deaths", "exposure")}
    return replace(table, columns={**table.columns, **counts}).with_notes(_EFFECTIVE)


def weighted_counts(lives: Data, classes: ClassChoice, power: int = 0) -> Table:
    """Each life counts for this power of its amount. The classes do not depend on the power."""
    entry, exit, died, weight = (lives.columns[n] for n in ("entry", "exit", "died", "weight"))
    exit = (exit + lives.columns["upper"]) / 2 if "upper" in lives.columns else exit
    edges = _edges(classes, entry.min(), exit.max())
    width, totals = np.diff(edges), np.zeros((5, len(lives), len(edges) - 1))
    for first in range(0, len(exit), _LIVES_AT_ONCE):
        rows = np.arange(first, min(first + _LIVES_AT_ONCE, len(exit)))
        amounts = lives.columns["amounts"][rows] ** power if power else 1.0
        own = entry[rows], exit[rows], died[rows], weight[rows], owners(lives.offsets, rows)
        totals += _totals(edges, len(lives), amounts, *own)
    deaths, through, partly, arrivals, departures = totals
    exposure = np.cumsum(through, axis=1) * np.where(np.isinf(width), 0, width) + partly
    visited = np.cumsum(arrivals - departures, axis=1) + departures > 0
    keep = (np.cumsum(visited, axis=1) > 0) & (np.cumsum(visited[:, ::-1], axis=1)[:, ::-1] > 0)
    columns = {
        "age": np.broadcast_to(edges[:-1], keep.shape)[keep],
        "width": np.broadcast_to(width, keep.shape)[keep],
        "deaths": deaths[keep],
        "exposure": np.where(visited, np.maximum(exposure, 0), 0.0)[keep],
    }
    notes = (*lives.notes, _MIDPOINTS) if not lives.traits.placed else lives.notes
    if edges[0] == 0 and np.any((exit == 0) & (died > 0) & (weight > 0)):
        notes = (*notes, _AT_ZERO)
    return Table("exposure", lives.keys, offsets_from(keep.sum(axis=1)), columns, notes)


def _totals(edges: Column, curves: int, amounts: Column | float, *lives: np.ndarray) -> np.ndarray:
    """By curve and class: the deaths; the change in the lives that pass through whole classes,
    and the time lived in parts of classes; and the rows that arrive and depart."""
    (entry, exit, died, weight, curve), size = lives, len(edges) - 1
    weight = weight * ((exit > edges[0]) | (edges[0] == 0))
    entry, present, weight = np.maximum(entry, edges[0]), weight > 0, weight * amounts
    entered = np.searchsorted(edges, entry, side="right") - 1
    left = np.maximum(np.searchsorted(edges, exit) - 1, 0)

    def total(classes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(curve * size + classes, values, curves * size).reshape(-1, size)

    through = total(entered, weight) - total(left, weight)
    partly = total(left, weight * (exit - edges[left]))
    partly -= total(entered, weight * (entry - edges[entered]))
    moves = total(entered, present), total(left, present)
    return np.array([total(left, weight * died), through, partly, *moves])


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
