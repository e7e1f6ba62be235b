"""From a table of age classes to padded blocks."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.data import Table, kinds
from jaxmort.data import keys as keying
from jaxmort.data.kinds import Kind
from jaxmort.engine.blocks import Batch, Block, Layout, block_rows, padded_size, split
from jaxmort.engine.job import Job
from jaxmort.engine.weights import class_weights
from jaxmort.errors import InputError
from jaxmort.inference.chisquare import MOST_CELLS
from jaxmort.models.base import with_arrays
from jaxmort.objectives.cells import Cells

Column = Float[np.ndarray, " rows"]

_STEP_COUNTS = np.array([1, 5, 10, 25, 50, 150])
_MOST_STEPS = 25
_TAIL_STEPS = 80


class ClassColumns(NamedTuple):
    age: Column
    width: Column
    deaths: Column
    size: Column
    weight: Column


def table_layout(job: Job, most_rows: int) -> Layout:
    classes, curve, notes = usable_classes(job)
    is_open = np.isinf(classes.width)
    n_curves = len(job.data)
    offsets = np.searchsorted(curve, np.arange(n_curves + 1))
    has_open = np.bincount(curve[is_open], minlength=n_curves) > 0
    counts = np.diff(offsets) - has_open
    (filled,) = np.nonzero(counts)
    if not len(filled):
        return Layout([], notes)
    crosses = classes.age != np.floor(classes.age) if job.model.yearly else False
    (long,) = np.nonzero(((classes.width > 1) | crosses) & ~is_open)
    steps = _step_counts(classes.age[long], classes.width[long], job.model.yearly)
    if steps.max(initial=1) > _STEP_COUNTS[-1]:
        raise InputError(
            f"A class is {steps.max():g} wide, but this law takes ages in years. Convert the ages."
        )
    most_steps = np.ones(n_curves, int)
    np.maximum.at(most_steps, curve[long], steps.astype(int))
    distinct, which = np.unique((counts + has_open)[filled], return_inverse=True)
    sizes = np.array([padded_size(count) for count in distinct.tolist()])[which]
    shapes = np.column_stack(
        [sizes, _STEP_COUNTS[np.searchsorted(_STEP_COUNTS, most_steps[filled])], has_open[filled]]
    )
    batches = []
    while len(filled):
        shape, same = shapes[0].tolist(), np.all(shapes == shapes[0], axis=1)
        alike, filled, shapes = filled[same], filled[~same], shapes[~same]
        for curves in split(alike, block_rows(shape[0] * shape[1], most_rows)):
            build = partial(_block, job, classes, offsets[curves], counts[curves], *shape)
            batches.append(Batch(curves, build))
    return Layout(batches, notes)


def usable_classes(job: Job) -> tuple[ClassColumns, Int[np.ndarray, " rows"], tuple[str, ...]]:
    """The classes that the fit uses, the curve of each, and notes on those left out."""
    columns, kind, curve = job.data.columns, job.kind, job.data.curve_of_row
    age, width = columns["age"], columns["width"]
    if not kind.counted:
        deaths = columns[kind.name] if kind.name in columns else cast(Table, job.data).qx_of_lx()
        size = np.ones_like(age)
    else:
        deaths, size = columns["deaths"], columns["exposure" if kind.central else "at_risk"]
    keep = np.isfinite(deaths) & (size > 0)
    notes = []

    def note(rows: Bool[np.ndarray, " rows"], what: str) -> None:
        if rows.any():
            row = int(np.argmax(rows))
            place = f"{keying.label(job.data.keys, curve[row])}, " if job.data.keys else ""
            notes.append(f"{rows.sum():,} class(es) {what} The first: {place}age {age[row]:g}.")

    is_open = np.isinf(width)
    if not kind.central:
        keep &= ~is_open  # all die in it, so it tells no more than survival to its start
    elif not job.open_class and np.any(keep & is_open):
        keep &= ~is_open
        notes.append(
            "The open last class is left out. --open-class (open_class=True) fits its rate as "
            "1/e(x)."
        )
    if kind == kinds.QX:
        note(keep & (deaths == 1), "with q = 1 are left out, as the close of a table.")
        keep &= deaths < 1
    if job.objective.needs_deaths:
        note(
            keep & (deaths == 0),
            f"with a rate of 0 are left out: '{job.method_name}' cannot use them.",
        )
    weight = class_weights(job.weights, age)
    keep &= weight > 0
    classes = ClassColumns(age, width, deaths, size, weight)
    if not keep.all():
        classes, curve = ClassColumns(*(column[keep] for column in classes)), curve[keep]
    return classes, curve, tuple(notes)


def _step_counts(age: np.ndarray, width: np.ndarray, yearly: bool) -> np.ndarray:
    if yearly:
        return np.maximum(np.ceil(age + width - 1e-9) - np.floor(age + 1e-9), 1)
    return np.clip(np.ceil(width - 1e-9), 1, _MOST_STEPS)


def class_cells(
    classes: ClassColumns, kind: Kind, n_steps: int, yearly: bool = False, cells: object = None
) -> Cells:
    """Cells from closed classes that are already padded to the shape (curves, classes)."""
    age, width = classes.age[..., None], classes.width[..., None]
    if n_steps == 1:
        start, step, live = age, width, np.ones(age.shape, bool)
    else:
        count = np.minimum(_step_counts(age, width, yearly), n_steps)
        index, live = np.minimum(np.arange(n_steps), count - 1), np.arange(n_steps) < count
        if yearly:
            start = np.maximum(np.floor(age + 1e-9) + index, age)
            step = np.minimum(np.floor(age + 1e-9) + index + 1, age + width) - start
        else:
            start, step = age + index * width / count, np.broadcast_to(width / count, live.shape)
    group = _test_groups(classes, cells)
    return with_arrays(
        Cells, start, step, live, classes.deaths, classes.size, classes.weight, group, None, kind
    )


def _block(
    job: Job,
    classes: ClassColumns,
    firsts: Int[np.ndarray, " curves"],
    counts: Int[np.ndarray, " curves"],
    size: int,
    n_steps: int,
    has_open: int,
) -> Block:
    slots = np.arange(size)
    rows = firsts[:, None] + np.minimum(slots, counts[:, None] - 1)
    padded = ClassColumns(*(column.take(rows) for column in classes))
    padded = padded._replace(weight=padded.weight * (slots < counts[:, None]))
    cells = closed = class_cells(padded, job.kind, n_steps, job.model.yearly, job.test_cells)
    if has_open:
        cells = _with_open_class(
            job, padded, ClassColumns(*(c[firsts + counts] for c in classes)), closed
        )
    n_cells = np.count_nonzero(job.objective_of(job.kind).used(cells), axis=1).astype(float)
    first, last = padded.age[:, 0], padded.age[:, -1] + padded.width[:, -1]
    return Block(cells, closed, first, last, padded.width.min(axis=1), n_cells, n_cells)


def _with_open_class(job: Job, closed: ClassColumns, opened: ClassColumns, cells: Cells) -> Cells:
    def ending(name: str) -> np.ndarray:
        return np.column_stack([getattr(closed, name)[:, :-1], getattr(opened, name)])

    both = ClassColumns(
        ending("age"), closed.width, ending("deaths"), ending("size"), ending("weight")
    )
    # Steps of a year where ages look like years; in other units, a like share of the age.
    step = np.where(job.model.yearly | (abs(opened.age - 100) <= 60), 1.0, opened.age / 100)
    tail = opened.age[:, None] + step[:, None] * np.arange(_TAIL_STEPS + 1)
    group = _test_groups(both, job.test_cells)
    return with_arrays(
        Cells, cells.start, cells.width, cells.live, *both[2:], group, tail, cells.kind
    )


def _test_groups(classes: ClassColumns, cells: object) -> Int[np.ndarray, "curves classes+1"]:
    """Before pooling: a cell for each class, or the user's edges, or equal shares of the deaths."""
    n_curves, size = classes.age.shape
    limit = min(size + 1, MOST_CELLS)
    if cells is None:
        return np.broadcast_to(np.arange(size + 1) * limit // (size + 1), (n_curves, size + 1))
    if isinstance(cells, int):
        deaths = np.column_stack([classes.deaths * (classes.weight > 0), np.zeros(n_curves)])
        middle = np.cumsum(deaths, axis=1) - deaths / 2
        share = middle / np.maximum(deaths.sum(axis=1, keepdims=True), 1e-300)
        group = np.minimum((share * cells).astype(int), cells - 1)
    else:
        starts = np.column_stack([classes.age, classes.age[:, -1] + classes.width[:, -1]])
        group = np.searchsorted(np.asarray(cells), starts + 1e-9)
    return np.cumsum(np.diff(group, axis=1, prepend=group[:, :1]) > 0, axis=1)
