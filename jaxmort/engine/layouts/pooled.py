"""From the units of one fit to chunks of them, each with its row of the design."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import Float

from jaxmort.data import kinds
from jaxmort.data.kinds import Kind
from jaxmort.engine.blocks import Block, padded_size
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.groups import Grouped
from jaxmort.engine.layouts.sample import lives_of
from jaxmort.engine.layouts.tables import table_layout
from jaxmort.models.base import Model, with_arrays
from jaxmort.models.frailty import origin_of
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.pooled import Groups, Lives, Member, PooledCells
from jaxmort.runtime.kernel import stack_rows, take_rows

_STEPS_IN_A_LIFE = 24
_STEP_COUNTS = np.array([1, 3, 6, 12, 24, 48, 128, 202])


def pooled_cells(job: Job, curve: int, block: Block, model: Model) -> PooledCells:
    """`block` is this one curve's, with its units pooled."""
    parts: Sequence[Lives | Member]
    is_frail = job.clustering.frailty is not None
    grouped = Grouped.of(job, curve) if job.is_robust or is_frail else None
    group, deaths = grouped and grouped.group, None
    if job.kind.individual:
        lives = lives_in_chunks(job, curve, block.first[0], block.last[0], model, group)
        kind, parts = kinds.FRAIL_LIVES if is_frail else kinds.POOLED_LIVES, [lives]
        if is_frail:
            deaths = np.ravel(lives.weight * lives.died)[: len(cast(np.ndarray, group))]
    else:
        kind, parts = kinds.POOLED_COUNTS, _members(job, curve, group)
    summed = block.classes if job.kind.individual else block.cells
    groups = grouped and grouped.padded(deaths)
    return pooled_in(summed, kind, *take_rows((tuple(parts), groups), None))


def pooled_in(
    classes: Cells, kind: Kind, parts: tuple[Lives | Member, ...], groups: Groups | None = None
) -> PooledCells:
    shared = {each.name: getattr(classes, each.name) for each in fields(Cells)} | {"kind": kind}
    return with_arrays(PooledCells, **shared, parts=parts, groups=groups)


def with_members(pooled: PooledCells, tables: Sequence[Cells]) -> PooledCells:
    """One fit's cells with other counts in each of its `tables()`, and their sums by age."""
    deaths, size = np.zeros((2, len(pooled.size)))
    for cells in tables:
        same = (np.asarray(pooled.class_ages)[:, None, None] == cells.class_ages) & (
            cells.weight > 0
        )
        deaths += np.tensordot(same, cells.deaths)
        size += np.tensordot(same, cells.size)
    summed = {"deaths": deaths, "size": np.where(size > 0, size, 1.0)}
    return with_arrays(
        replace, pooled.with_tables(tables), **summed, weight=pooled.weight * (size > 0)
    )


def lives_in_chunks(
    job: Job, curve: int, first: float, last: float, model: Model, group: np.ndarray | None = None
) -> Lives:
    """Those of one fit, which runs over these ages."""
    lives, span = lives_of(job.data, curve), last - first
    entry, exit, upper = lives["entry"], lives["exit"], lives.get("upper")
    if upper is not None:
        # An interval may end far beyond the data, where nobody is left and a model overflows.
        upper = np.clip(upper, exit, last + span)
    longest, unseen_from = np.max((exit if upper is None else upper) - entry), None
    if job.design and (since := job.clustering.unseen_from) is not None and entry.any():
        unseen_from = np.maximum(since[job.design.units_of(curve)], origin_of(model, first))
        longest = max(longest, np.max(entry - unseen_from))
    needed = longest + 1 if model.yearly else longest / span * _STEPS_IN_A_LIFE
    n_steps = 1 if model.long_steps else _STEP_COUNTS[np.sum(needed > _STEP_COUNTS[:-1])]
    size = padded_size(len(exit))
    chunk = min(size, 512 if n_steps == 1 else 128)
    real = lives["weight"] > 0
    order = np.append(
        np.where(real, np.arange(len(real)), np.argmax(real)),
        np.full(size - len(real), np.argmax(real)),
    ).reshape(-1, chunk)
    rows: Float[np.ndarray, "chunks columns lives"] = np.empty((len(order), 0, chunk))
    if job.design:
        units = job.design.units_of(curve)[order]
        rows = _aligned_empty((len(order), len(job.design.columns), chunk))
        for column, values in enumerate(job.design.matrix.T):
            rows[:, column] = values[units]
    weight = np.pad(lives["weight"], (0, size - len(real))).reshape(order.shape)
    each = take_rows((entry if entry.any() else None, exit, upper, lives["died"]), order)
    group, *known = take_rows((group, lives.get("background"), unseen_from), order)
    return with_arrays(Lives, rows, *each, weight, group, int(n_steps), *known)


def _members(job: Job, curve: int, group: np.ndarray | None) -> list[Member]:
    units, alike = job.take(np.array([curve])).units(), defaultdict(list)
    for batch in table_layout(units.job, 1024).batches:
        rows, groups = take_rows((units.rows, group), batch.curves)
        member = with_arrays(Member, batch.curves, rows, batch.build().cells, groups)
        alike[jax.tree.structure(member), member.cells.start.shape[1:]].append(member)
    return [stack_rows(members) for members in alike.values()]


def _aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """On a CPU, XLA reads an array in place only if it starts at a multiple of 64 bytes."""
    room = np.empty((size := int(np.prod(shape))) + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)
