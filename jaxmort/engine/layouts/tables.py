"""From a table of age classes to padded blocks."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.data.curves import ALL_DEATHS, owners
from jaxmort.data.keys import male_share
from jaxmort.data.kinds import Kind
from jaxmort.engine.blocks import Batch, Block, Layout, block_rows, padded_size, split_for_threads
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.classes import ClassColumns, quasi_curves, usable_classes
from jaxmort.errors import InputError
from jaxmort.inference.chisquare import MOST_CELLS
from jaxmort.models.base import with_arrays
from jaxmort.models.special import is_adult_tail
from jaxmort.objectives.cells import Cells
from jaxmort.old_age import OpenClasses

_STEP_COUNTS = np.array([1, 5, 10, 25, 50, 150])
_MOST_STEPS = 25
_TAIL_STEPS = 80


class _Shape(NamedTuple):
    """What the curves of a block share."""

    size: int
    n_steps: int
    has_open: int
    from_birth: int
    by_rule: int
    quasi: int
    among_causes: int


def table_layout(job: Job, most_rows: int) -> Layout:
    classes, offsets, data_rows, notes = usable_classes(job)
    is_open = np.isinf(classes.width)
    n_curves = len(job.data)
    has_open = np.bincount(owners(offsets, np.flatnonzero(is_open)), minlength=n_curves) > 0
    counts = np.diff(offsets) - has_open
    (filled,) = np.nonzero(counts)
    if not len(filled):
        return Layout([], notes)
    several_steps = classes.width > 1
    if job.model.yearly:
        several_steps |= classes.age != np.floor(classes.age)
    (long,) = np.nonzero(several_steps & ~is_open)
    steps = _step_counts(classes.age[long], classes.width[long], job.model.yearly)
    if steps.max(initial=1) > _STEP_COUNTS[-1]:
        raise InputError(
            f"A class is {steps.max():g} wide, but this law takes ages in years. Convert the ages."
        )
    most_steps = np.ones(n_curves, int)
    np.maximum.at(most_steps, owners(offsets, long), steps.astype(int))
    distinct, which = np.unique((counts + has_open)[filled], return_inverse=True)
    sizes = np.array([padded_size(count) for count in distinct.tolist()])[which]
    head = offsets[filled]
    from_birth = (classes.age[head] == 0) & job.kind.central & (job.infant_rate == "central")
    last = (classes.age + classes.width)[head + counts[filled] - 1]
    human = classes.may_be_human(offsets, job.kind)
    infants = job.model.infant_rule & (classes.width[head] == 1) & is_adult_tail(last)
    by_rule = from_birth & (
        infants & human[filled] | (job.model.yearly & (classes.width[head] >= 1))
    )
    male = male_share(job.data.keys, n_curves)
    shapes = np.column_stack(
        [sizes, _STEP_COUNTS[np.searchsorted(_STEP_COUNTS, most_steps[filled])], has_open[filled]]
    )
    among_causes = (has_open & job.partial & job.growth)[filled]
    shapes = np.column_stack([shapes, from_birth, by_rule, quasi_curves(job)[filled], among_causes])
    batches = []
    while len(filled):
        shape, same = shapes[0].tolist(), np.all(shapes == shapes[0], axis=1)
        alike, filled, shapes = filled[same], filled[~same], shapes[~same]
        for curves in split_for_threads(alike, block_rows(shape[0] * shape[1], most_rows)):
            own = offsets[curves], counts[curves], male[curves], human[curves]
            build = partial(_block, job, classes, data_rows, *own, _Shape(*shape))
            batches.append(Batch(curves, build))
    return Layout(batches, notes)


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
    data_rows: Int[np.ndarray, " classes"] | None,
    firsts: Int[np.ndarray, " curves"],
    counts: Int[np.ndarray, " curves"],
    male: Float[np.ndarray, " curves"],
    human: Bool[np.ndarray, " curves"],
    shape: _Shape,
) -> Block:
    slots, kind = np.arange(shape.size), replace(job.kind, quasi=bool(shape.quasi))
    rows = firsts[:, None] + np.minimum(slots, counts[:, None] - 1)
    padded = ClassColumns(*(column[rows] for column in classes))
    padded = padded._replace(weight=padded.weight * (slots < counts[:, None]))
    closed = class_cells(padded, kind, shape.n_steps, job.model.yearly, job.test_cells)
    if data_rows is not None and job.data.has_background:
        closed = with_arrays(
            replace, closed, background=job.data.columns["background"][data_rows[rows]]
        )
    cells = closed
    if shape.has_open:
        opened = ClassColumns(*(column[firsts + counts] for column in classes))
        cells = _with_open_class(job, padded, opened, closed)
        if shape.among_causes and data_rows is not None:
            deaths = job.data.columns[ALL_DEATHS]
            in_all = padded._replace(deaths=deaths[data_rows[rows]])
            of_all = _open_classes(
                in_all, opened._replace(deaths=deaths[data_rows[firsts + counts]])
            )
            cells = with_arrays(replace, cells, tail_shares=of_all.shares_by_age(_TAIL_STEPS))
        elif job.growth and kind.counted:
            cells = with_arrays(
                replace, cells, growth=human * _open_classes(padded, opened).growth()
            )
    if shape.from_birth:
        cells = with_arrays(replace, cells, from_birth=True, male=male if shape.by_rule else None)
    n_cells = np.count_nonzero(job.objective_of(kind).used(cells), axis=1).astype(float)
    first, last = padded.age[:, 0], padded.age[:, -1] + padded.width[:, -1]
    return Block(cells, closed, first, last, padded.width.min(axis=1), n_cells, n_cells, human)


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


def _open_classes(closed: ClassColumns, opened: ClassColumns) -> OpenClasses:
    before = ClassColumns(*(column[:, -1] for column in closed))
    exposure = np.where(np.isclose(before.age + before.width, opened.age), before.size, np.nan)
    own = opened.age, opened.deaths / opened.size, opened.size
    return OpenClasses(*own, before.width, before.deaths / before.size, exposure)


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
