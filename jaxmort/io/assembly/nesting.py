"""Summing the finer classes of one piece into the coarser ones of another."""

from dataclasses import replace

import numpy as np

from jaxmort.data.curves import offsets_from, refuse_rows
from jaxmort.data.table import age_label
from jaxmort.data.widths import fill_widths
from jaxmort.io.log import Log
from jaxmort.io.sheets import Piece

_ADDITIVE = {"deaths", "exposure"}


def widths_of(piece: Piece, curve: np.ndarray, open_last: bool) -> np.ndarray:
    """As the piece would have them on its own."""
    age, width = piece.columns["age"], piece.columns["width"].copy()
    order = np.lexsort((age, curve))
    offsets = offsets_from(np.unique(curve, return_counts=True)[1])
    if np.any((np.diff(curve[order]) == 0) & (np.diff(age[order]) == 0)):
        return width  # the duplicates are refused later
    width[order[offsets[1:] - 1] if open_last else order[:0]] = np.inf
    width[order] = fill_widths(age[order], width[order], offsets)[0]
    return width


def summed_into(
    fine: Piece, curve: np.ndarray, coarse: Piece, its_curve: np.ndarray, open_last: bool, log: Log
) -> tuple[Piece, np.ndarray]:
    """`fine` with one row for all that lie in a class of `coarse`, and the rows' curves."""
    age, width = fine.columns["age"], widths_of(fine, curve, open_last)
    start, span = coarse.columns["age"], widths_of(coarse, its_curve, open_last)
    ages = np.union1d(age, start)
    cells, its_cells = (
        n * len(ages) + np.searchsorted(ages, at) for n, at in ((curve, age), (its_curve, start))
    )
    order = np.argsort(its_cells)
    holder = order[np.searchsorted(its_cells[order], cells, side="right") - 1]
    inside = (
        (its_curve[holder] == curve)
        & (start[holder] <= age)
        & (age < (start + span)[holder] - 1e-9)
    )
    counts = np.bincount(holder[inside], minlength=len(start))
    if not np.any(counts > 1):
        return fine, curve

    # A bare age beside an open class is that class.
    is_bare = np.isnan(fine.columns["width"]) & np.isinf(span[holder]) & (age == start[holder])
    (rows,) = np.nonzero(inside & ((counts[holder] > 1) | ((width < span[holder]) & ~is_bare)))
    rows = rows[np.argsort(cells[rows])]
    firsts = np.flatnonzero(np.diff(holder[rows], prepend=-1))
    following = np.append(age[rows][1:], np.nan)
    following[np.append(firsts[1:], len(rows)) - 1] = (start + span)[holder[rows[firsts]]]
    misfits = ~np.isclose(age[rows] + width[rows], following)
    misfits[firsts] |= age[rows[firsts]] != start[holder[rows[firsts]]]
    what = ", ".join(sorted(fine.measures))

    def why(row: int) -> str:
        at = holder[rows[row]]
        ends_early = np.isinf(span[at]) and np.isinf(following[row])
        remedy = "If the last age stands for all older ones, give --open-last (open_last=). "
        return (
            f"the {what} cannot be summed into the class {age_label(start[at], span[at])} of "
            f"{coarse.locate(int(at))}. {remedy * bool(ends_early)}Give both for the "
            "same age classes."
        )

    refuse_rows(
        misfits | (not fine.measures <= _ADDITIVE), lambda at: fine.locate(int(rows[at])), why
    )
    columns = {name: column.copy() for name, column in fine.columns.items()}
    for name in fine.measures:
        columns[name][rows[firsts]] = np.add.reduceat(columns[name][rows], firsts)
    columns["width"][rows[firsts]] = span[holder[rows[firsts]]]
    at = holder[rows[0]]
    log.note(
        f"{fine.file} has finer classes than {coarse.file}. Its {what} in those are summed into "
        f"classes such as {age_label(start[at], span[at])}."
    )
    kept = np.setdiff1d(np.arange(len(age)), np.delete(rows, firsts))
    return replace(fine, columns=columns).take(kept), curve[kept]
