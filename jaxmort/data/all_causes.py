"""Observed curves by cause, added up."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.data import Data, Table
from jaxmort.data import keys as keying
from jaxmort.data.causes import CAUSE, Causes, of_one_cause, with_note_on_causes
from jaxmort.data.curves import ALL_DEATHS, offsets_from, spans
from jaxmort.data.table import COHORT_NOTE, age_label
from jaxmort.errors import InputError

REMAINDER = "remainder"

Column = Float[np.ndarray, " cells"]
ByCause = Float[np.ndarray, "cells causes"]

_ROUNDING, _OF_PRINTED_RATES = 1e-6, 5e-3
_MISMATCH = "The causes do not add up to the row of all causes"


class Cells(NamedTuple):
    """The age classes of all groups, with a column for each cause and last one for all causes."""

    group: Int[np.ndarray, " cells"]
    age: Column
    width: Column
    rows: Int[np.ndarray, "cells causes+1"]
    """Those of the data, or -1."""

    @classmethod
    def of(cls, data: Data, causes: Causes) -> "Cells":
        curves = np.column_stack([causes.members, causes.totals])
        group, place = np.full((2, len(data)), -1)
        group[curves[curves >= 0]], place[curves[curves >= 0]] = np.nonzero(curves >= 0)
        (used,) = np.nonzero(group[data.curve_of_row] >= 0)
        owner = data.curve_of_row[used]
        age, width = data.columns["age"][used], data.columns["width"][used]
        ages, age_code = np.unique(age, return_inverse=True)
        _, first, cell = np.unique(
            group[owner] * len(ages) + age_code, return_index=True, return_inverse=True
        )
        rows = np.full((len(first), curves.shape[1]), -1)
        rows[cell, place[owner]] = used
        found = cls(group[owner][first], age[first], width[first], rows)
        follows = np.append(np.diff(found.group) == 0, False)
        overlaps = follows & (found.age + found.width > np.roll(found.age, -1) + 1e-9)
        for at in (*cell[width != found.width[cell]][:1], *np.flatnonzero(overlaps)[:1]):
            raise InputError(
                f"The causes have different age classes at {found.place(causes, at)}. Give each "
                "the same classes, with 0 where it has no deaths."
            )
        return found

    def of_column(self, column: np.ndarray, otherwise: float) -> ByCause:
        return np.where(self.rows >= 0, column[self.rows], otherwise)

    def place(self, causes: Causes, at: int) -> str:
        curve = f"{keying.label(causes.keys, self.group[at])}, " if causes.keys else ""
        return f"{curve}age {age_label(self.age[at], self.width[at])}"

    def counted(self, causes: Causes, flags: Bool[np.ndarray, " cells"]) -> str:
        return f"{flags.sum():,} class(es), first at {self.place(causes, int(np.argmax(flags)))}"


def summed(data: Data, causes: Causes) -> Data:
    """A row of all causes is the total, and what the others leave of it is one more cause."""
    return (
        _of_lives(data, causes) if data.traits.individual else _of_table(cast(Table, data), causes)
    )


def with_all_causes(data: Data) -> Data:
    """With a note on what a cause's curve means; and, for a fit of its open class, with the deaths
    of all causes, which show how old the lives in that class are."""
    if not of_one_cause(data).any():
        return data
    data = with_note_on_causes(data)
    if data.kind != "exposure" or np.isfinite(data.columns["width"]).all():
        return data
    try:
        cells = Cells.of(data, Causes.of(data.keys, len(data), CAUSE))
    except InputError:
        return data
    amounts, total = _additive(cast(Table, data), cells), np.zeros(len(data.columns["age"]))
    cell, place = np.nonzero(cells.rows >= 0)
    total[cells.rows[cell, place]] = _total(amounts)[cell]
    return replace(data, columns={**data.columns, ALL_DEATHS: total})


def notes_on_parts(data: Data, causes: Causes) -> list[str]:
    """For curves that were fitted to these data, whose sum cannot use a row of all causes."""
    if data.traits.individual or np.all(causes.totals < 0):
        return []
    try:
        cells = Cells.of(data, causes)
    except InputError:  # fits need no common classes
        return []
    amounts = _additive(cast(Table, data), cells)
    if not (missed := _missed(data, amounts)).any():
        return []
    return [
        f"{_mismatch(causes, cells, amounts, missed)} This is the sum of the causes alone: add "
        "the remainder to the data as a cause, and fit again."
    ]


def _of_table(data: Table, causes: Causes) -> Data:
    cells, counted = Cells.of(data, causes), data.traits.counted
    amounts, notes = _additive(data, cells), list(causes.notes(data.notes))
    parts, has_total = amounts[:, :-1], ~np.isnan(amounts[:, -1])
    total = _total(amounts)
    kept = np.maximum(total - parts[:, ~causes.kept].sum(axis=1), 0)
    by_cause = dict(zip(causes.labels[causes.kept].tolist(), parts[:, causes.kept].T, strict=True))
    if (missed := _missed(data, amounts)).any():
        by_cause = {
            label: np.where(has_total, np.nan_to_num(each), each)
            for label, each in by_cause.items()
        }
        by_cause[REMAINDER] = np.where(missed, kept - np.sum([*by_cause.values()], axis=0), 0.0)
        notes.append(
            f"{_mismatch(causes, cells, amounts, missed)} That row is the total, and the "
            f"difference counts as the cause '{REMAINDER}'."
        )
    elif not causes.kept.any():
        raise InputError(f"That leaves out every {causes.name}. Keep at least one.")
    absent = (cells.rows[:, :-1] < 0) & (causes.members[cells.group] >= 0)
    if (gaps := absent.any(axis=1) & ~has_total).any():
        notes.append(f"A cause with no row counts as no deaths, in {cells.counted(causes, gaps)}.")

    kind, columns = data.kind, {"age": cells.age, "width": cells.width}
    if not counted:
        columns |= {"mx": kept} if "mx" in data.columns else {"qx": -np.expm1(-kept)}
        notes += [] if "mx" in data.columns else ["Each q is taken as that of its cause alone."]
    elif data.traits.central:
        columns |= {"deaths": kept, "exposure": _size(data, "exposure", causes, cells)}
        columns |= {ALL_DEATHS: total} if causes.without else {}
    else:
        at_risk = _at_risk(data, causes, cells, total)
        columns |= {"deaths": kept, "at_risk": _as_if_alone(kept, total, at_risk)}
        if not causes.kept.all():
            kind, notes = "at_risk", [note for note in notes if note != COHORT_NOTE]
    offsets = offsets_from(np.bincount(cells.group, minlength=len(causes.members)))
    return Table(
        kind,
        causes.keys,
        offsets,
        columns,
        tuple(notes),
        levels=data.levels,
        by_cause=by_cause,
        without=causes.without,
    )


def _additive(data: Table, cells: Cells) -> ByCause:
    """Deaths or hazards. A cause without a row has none; all causes are then unknown."""
    if data.traits.counted or "mx" in data.columns:
        column = data.columns["deaths" if data.traits.counted else "mx"]
    else:
        q = data.columns["qx"] if "qx" in data.columns else data.qx_of_lx()
        column = -np.log1p(-np.minimum(q, 1 - 1e-16))
    amounts = cells.of_column(column, 0.0)
    amounts[cells.rows[:, -1] < 0, -1] = np.nan
    return amounts


def _total(amounts: ByCause) -> Column:
    return np.where(np.isnan(amounts[:, -1]), amounts[:, :-1].sum(axis=1), amounts[:, -1])


def _missed(data: Data, amounts: ByCause) -> Bool[np.ndarray, " cells"]:
    allowed = _ROUNDING if data.traits.counted else _OF_PRINTED_RATES
    return np.abs(amounts[:, -1] - np.nansum(amounts[:, :-1], axis=1)) > allowed * amounts[:, -1]


def _mismatch(causes: Causes, cells: Cells, amounts: ByCause, missed: np.ndarray) -> str:
    share = np.nansum(amounts[missed, :-1]) / max(amounts[missed, -1].sum(), 1e-300)
    overlap = " Some causes may hold others." if share > 1.01 else ""
    return f"{_MISMATCH} in {cells.counted(causes, missed)}: they make {share:.2%} of it.{overlap}"


def _size(data: Data, name: str, causes: Causes, cells: Cells) -> Column:
    """The one exposure, or number at risk, of all the causes."""
    sizes = cells.of_column(data.columns[name], np.nan)
    largest, least = np.fmax.reduce(sizes, axis=1), np.fmin.reduce(sizes, axis=1)
    if (differs := largest > 1.01 * least + 1).any():
        raise InputError(
            f"The {name} differs by {causes.name} in {cells.counted(causes, differs)}. Causes "
            f"act on the same lives: give each the whole {name}. To pool populations, add up "
            "their counts instead."
        )
    return np.where(np.isnan(sizes[:, -1]), largest, sizes[:, -1])


def _at_risk(data: Data, causes: Causes, cells: Cells, deaths: Column) -> Column:
    if not data.traits.fixed_total:
        return _size(data, "at_risk", causes, cells)
    groups = np.split(deaths, np.flatnonzero(np.diff(cells.group)) + 1)
    return np.concatenate([np.cumsum(each[::-1])[::-1] for each in groups])


def _as_if_alone(kept: Column, total: Column, at_risk: Column) -> Column:
    """The number at risk for the causes that are kept, whose hazard keeps its share in a class."""
    with np.errstate(divide="ignore", invalid="ignore"):
        q = 1 - np.maximum(1 - total / at_risk, 0) ** (kept / total)
        return np.where((kept > 0) & (kept < total), kept / q, at_risk)


def _of_lives(data: Data, causes: Causes) -> Data:
    members, sizes = causes.members, np.diff(data.offsets)
    if np.any(members < 0) or np.any(sizes[members] != sizes[members[:, :1]]):
        raise _other_lives(causes)
    rows = np.array([spans(data.offsets, each)[0] for each in members.T])
    died, entry, exit = (data.columns[name][rows] for name in ("died", "entry", "exit"))
    moved = np.any(exit != exit[0]) and data.traits.placed
    if moved or np.any(entry != entry[0]) or np.any(died.sum(axis=0) > 1):
        raise _other_lives(causes)
    own = np.take_along_axis(rows, died.argmax(axis=0)[None], axis=0)[0]
    lives = data.with_rows(own, offsets_from(sizes[members[:, 0]]), causes.keys)
    columns = {**lives.columns, "died": died[causes.kept].sum(axis=0)}
    if "upper" in columns:
        middle = (columns["exit"] + columns["upper"]) / 2
        columns |= {n: np.where(columns["died"] > 0, columns[n], middle) for n in ("exit", "upper")}
    by_cause = dict(zip(causes.labels[causes.kept].tolist(), died[causes.kept], strict=True))
    return replace(
        lives,
        columns=columns,
        notes=causes.notes(data.notes),
        by_cause=by_cause,
        without=causes.without,
    )


def _other_lives(causes: Causes) -> InputError:
    return InputError(
        f"The curves of '{causes.name}' do not hold the same lives, so they are no competing "
        "causes. Read the lifetimes with --cause COLUMN (columns={'cause': ...}), and not --by."
    )
