"""What a life table's columns show about each other."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxmort.data import Table
from jaxmort.data.curves import Curves, Locate, Note
from jaxmort.io.log import Log

Columns = dict[str, np.ndarray]
_END_OF_LIFE = 105
_CLOSING_AGES = (40, 45, 50, 55, 60, *range(65, 131))


def with_misprints_mended(columns: Columns, curve: np.ndarray, locate: Locate, log: Log) -> Columns:
    """Ages 78, 70, 80 in a row are 78, 79, 80 if each row's survivors come from the one before."""
    if not columns.keys() >= {"lx", "qx"}:
        return columns
    age, alive, dying = columns["age"], columns["lx"], columns["qx"]
    with np.errstate(all="ignore"):
        leads_on = np.isclose(alive[:-1] * (1 - dying[:-1]), alive[1:], rtol=1e-4, atol=0)
    leads_on &= curve[:-1] == curve[1:]
    between = (age[2:] - age[:-2] == 2) & (age[1:-1] < age[:-2])
    rows = np.flatnonzero(between & leads_on[:-1] & leads_on[1:]) + 1
    if not len(rows):
        return columns
    mended = age.copy()
    mended[rows] = age[rows - 1] + 1
    others = f" The same holds for {len(rows) - 1} more row(s)." if len(rows) > 1 else ""
    log.note(
        f"{locate(int(rows[0]))}: the duplicate or misplaced age {age[rows[0]]:g} is read as "
        f"{mended[rows[0]]:g}, as its place and its survivors show it to be.{others}"
    )
    return columns | {"age": mended}


def with_open_ends(columns: Columns, curve: np.ndarray, log: Log) -> Columns:
    """A last class in which everyone dies is open, though its label may not say so. But at a bare
    age that hardly anyone reaches, it is the last year of life, unless the table has it last
    longer."""
    if "qx" not in columns:
        return columns
    oldest = np.full(curve.max() + 1, -np.inf)
    np.fmax.at(oldest, curve, columns["age"])
    ends = (columns["qx"] == 1) & (columns["age"] == oldest[curve]) & ~(columns["width"] < 50)
    ends &= ~np.isinf(columns["width"])
    yearly = np.zeros(len(oldest), bool)
    yearly[curve[columns["age"] == oldest[curve] - 1]] = True
    last_year = np.isnan(columns["width"]) & (columns["age"] >= _END_OF_LIFE) & yearly[curve]
    ends &= ~last_year | (columns.get("ax", 0) > 1)
    if ends.any():
        log.understand("", "A last class with qx = 1 is open")
    return columns | {"width": np.where(ends, np.inf, columns["width"])}


def with_last_classes(columns: Columns, curve: np.ndarray, is_open: bool, log: Log) -> Columns:
    """A bare last age may stand for all older ones, which only the user can tell."""
    age, width = columns["age"], columns["width"]
    oldest = np.full(curve.max() + 1, -np.inf)
    np.fmax.at(oldest, curve, age)
    last = age == oldest[curve]
    if is_open:
        return columns | {"width": np.where(last, np.inf, width)}
    bare = np.intersect1d(age[last & np.isnan(width)], _CLOSING_AGES)
    if len(bare) and columns.keys() & {"exposure", "mx"}:
        text = (
            f"The last age, {bare.max():g}, is taken as a class like the one before it. If it "
            f"stands for all older ages, write {bare.max():g}+ or give --open-last (open_last=)."
        )
        log.remind(Note.on(partial(_reaches, bare.min()), text))
    return columns


def _reaches(age: float, data: Curves) -> object:
    return np.any(data.columns["age"] >= age)


def empty_alternatives(columns: Columns, curve: np.ndarray) -> np.ndarray:
    """Rows with no values for another way to close the table: `85+` beside `85` ... `95+`."""
    age, is_open = columns["age"], np.isinf(columns["width"])
    if len(np.unique(age[is_open])) < 2:
        return np.zeros(len(age), bool)
    empty = np.all([np.isnan(v) for k, v in columns.items() if k not in ("age", "width")], axis=0)
    closes_at = np.full(curve.max() + 1, np.nanmax(age[is_open]))
    np.minimum.at(closes_at, curve[is_open & ~empty], age[is_open & ~empty])
    return empty & np.where(is_open, age != closes_at[curve], age >= closes_at[curve])


def with_ax(columns: Columns, curve: np.ndarray, log: Log) -> Columns:
    """The years lived in a class by those who die in it, from the years lived by all."""
    if "ax" in columns or not columns.keys() >= {"Lx", "lx", "qx"}:
        return columns
    step = np.where(np.diff(curve, append=-1) == 0, np.diff(columns["age"], append=0), np.nan)
    width = np.where(np.isnan(columns["width"]), step, columns["width"])
    alive, dying = columns["lx"], columns["qx"]
    with np.errstate(all="ignore"):
        by_survivors = np.where(np.isinf(width), 0, width * alive * (1 - dying))
        ax = (columns["Lx"] - by_survivors) / (alive * dying)
        # In a table of whole numbers, rounding swamps the answer where few die.
        exact = np.any(alive % 1 > 0) | (alive * dying >= 200) | np.isinf(width)
    log.understand("", "ax from Lx, lx and qx")
    return columns | {"ax": np.where(exact & (ax > 0) & (ax < width), ax, np.nan)}


def without_false_ax(table: Table, log: Log) -> Table:
    """`ax` is also an annuity's value, and in some tables a fraction of the class."""
    if "ax" not in table.columns:
        return table
    ax, width = table.columns["ax"], table.columns["width"]
    closed = np.isfinite(width) & ~np.isnan(ax)
    wide = closed & (width >= 4)
    columns = dict(table.columns)
    if 2 * np.count_nonzero(ax[closed] > width[closed]) > np.count_nonzero(closed):
        log.note(
            "The column ax is not used: it exceeds the widths of the classes, as annuities do."
        )
        del columns["ax"]
    elif wide.any() and np.all(ax[wide] <= 1) and np.median(ax[wide]) > 0.4:
        log.note("The column ax is taken as a fraction of each class, and converted to years.")
        columns["ax"] = np.where(closed, ax * np.where(closed, width, 1), np.nan)
    return replace(table, columns=columns)
