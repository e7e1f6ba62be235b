"""From the units of one fit to chunks of them, each with its row of the design."""

from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxmort.data import kinds
from jaxmort.engine.blocks import Block, padded_size
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.sample import lives_of
from jaxmort.engine.layouts.tables import table_layout
from jaxmort.models.base import Model, with_arrays
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.pooled import Lives, Member, PooledCells
from jaxmort.runtime.kernel import stack_rows, take_rows
from jaxmort.runtime.later import aligned_empty

_STEPS_IN_A_LIFE = 24
_STEP_COUNTS = np.array([1, 3, 6, 12, 24, 48, 128, 202])


def pooled_cells(job: Job, curve: int, block: Block, model: Model) -> PooledCells:
    """`block` is this one curve's, with its units pooled."""
    if job.kind.individual:
        kind, parts = kinds.POOLED_LIVES, [_lives(job, curve, block, model)]
    else:
        kind, parts = kinds.POOLED_COUNTS, _members(job, curve)
    summed = block.classes if job.kind.individual else block.cells
    shared = {each.name: getattr(summed, each.name) for each in fields(Cells)} | {"kind": kind}
    return with_arrays(PooledCells, **shared, parts=jax.tree.map(lambda a: a[None], tuple(parts)))


def _lives(job: Job, curve: int, block: Block, model: Model) -> Lives:
    lives, span = lives_of(job.data, curve), float(block.last[0] - block.first[0])
    entry, exit, upper = lives["entry"], lives["exit"], lives.get("upper")
    if upper is not None:
        # An interval may end far beyond the data, where nobody is left and a model overflows.
        upper = np.clip(upper, exit, block.last[0] + span)
    longest = np.max((exit if upper is None else upper) - entry)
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
        rows = aligned_empty((len(order), len(job.design.columns), chunk))
        for column, values in enumerate(job.design.matrix.T):
            rows[:, column] = values[units]
    weight = np.pad(lives["weight"], (0, size - len(real))).reshape(order.shape)
    each = take_rows((entry if entry.any() else None, exit, upper, lives["died"]), order)
    count = lives["count"][order] if "count" in lives else None
    return with_arrays(Lives, rows, *each, weight, count, int(n_steps))


def _members(job: Job, curve: int) -> list[Any]:
    assert job.design and job.design.tables
    units = job.design.units_of(curve)
    tables = replace(job, data=job.design.tables.take(units), design=None)
    alike: dict[object, list[Member]] = {}
    for batch in table_layout(tables, 1024).batches:
        member = with_arrays(Member, job.design.matrix[units[batch.curves]], batch.build().cells)
        alike.setdefault((jax.tree.structure(member), member.cells.start.shape[1:]), []).append(
            member
        )
    return [stack_rows(members) for members in alike.values()]
