"""From individual lifetimes to padded blocks of the intervals between their entries and exits."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.errors import InputError
from jaxmort.fitting.blocks import Batch, Block, Layout, block_rows, padded_size, split
from jaxmort.fitting.job import Job
from jaxmort.fitting.table_layout import Classes, class_cells
from jaxmort.objectives.cells import Cells
from jaxmort.solve.kernel import stack_rows

Column = Float[np.ndarray, " rows"]

_BINS = 100
_MOST_YEARS = 200


class _Sample(NamedTuple):
    entry: Column
    exit: Column
    deaths: Column
    weight: Column

    @property
    def kind(self) -> str:
        complete = np.all(self.deaths == self.weight) and np.all(self.entry == self.entry[0])
        return "complete" if complete else "lifetimes"


def lifetime_layout(job: Job, most_rows: int) -> Layout:
    if "upper" in job.data.columns:
        raise InputError("Interval-censored lifetimes cannot be fitted. Give deaths by age class.")
    alike: dict[tuple[str, int], list[int]] = defaultdict(list)
    for curve in range(len(job.data)):
        sample = _sample(job, curve)
        if len(sample.exit):
            alike[sample.kind, padded_size(len(_edges(job, sample)[0]) - 1)].append(curve)
    batches = [
        Batch(curves, partial(_block, job, curves, size))
        for (_, size), members in alike.items()
        for curves in split(np.array(members), block_rows(size, most_rows))
    ]
    return Layout(batches, ())


def _sample(job: Job, curve: int) -> _Sample:
    rows = slice(*job.data.offsets[curve : curve + 2])
    entry, exit, died, weight = (
        job.data.columns[name][rows] for name in ("entry", "exit", "died", "weight")
    )
    return _Sample(*(column[weight > 0] for column in (entry, exit, died * weight, weight)))


def _edges(job: Job, sample: _Sample) -> tuple[Column, Column, Column]:
    """All interval edges; those of the bins that guide the search; and those of the test cells."""
    first, last = sample.entry.min(), sample.exit.max()
    bins = np.linspace(first, last, _BINS + 1)
    cuts = (
        np.array(job.cells) if isinstance(job.cells, tuple) else _quantile_cuts(sample, job.cells)
    )
    if job.yearly and last > _MOST_YEARS:
        raise InputError(f"Ages reach {last:g}, but this law takes ages in years. Convert them.")
    birthdays = np.arange(np.ceil(first), last) if job.yearly else bins[:0]
    edges = np.unique(np.concatenate([sample.entry, sample.exit, bins, cuts, birthdays]))
    return edges[(edges >= first) & (edges <= last)], bins, cuts


def _quantile_cuts(sample: _Sample, n_cells: int | None) -> Column:
    """Edges of cells with equal deaths. They lie between deaths: ending on one biases the test."""
    dead = sample.deaths > 0
    ages, which = np.unique(sample.exit[dead], return_inverse=True)
    if len(ages) < 2:
        return ages[:0]
    reached = np.cumsum(np.bincount(which, sample.deaths[dead]))
    total = reached[-1]
    n_cells = n_cells or int(max(2, min(2 * total**0.4, total / 10, 100)))
    below = np.searchsorted(reached, total * np.arange(1, n_cells) / n_cells)
    below = np.unique(np.minimum(below, len(ages) - 2))
    return (ages[below] + ages[below + 1]) / 2


def _block(job: Job, curves: np.ndarray, size: int) -> Block:
    return stack_rows([_one_curve(job, _sample(job, curve), size) for curve in curves])


def _one_curve(job: Job, sample: _Sample, size: int) -> Block:
    edges, bins, cuts = _edges(job, sample)
    entered, left = np.searchsorted(edges, sample.entry), np.searchsorted(edges, sample.exit)

    def present(weight: Column | None) -> Column:
        change = np.bincount(entered, weight, len(edges)) - np.bincount(left, weight, len(edges))
        return np.cumsum(change)[:-1]

    # Counting rows tells exactly where nobody is at risk, which sums of weights may round.
    at_risk = np.where(present(None) > 0, np.maximum(present(sample.weight), 0), 0.0)
    deaths = np.bincount(left, sample.deaths, len(edges))[1:]
    intervals = Classes(edges[:-1], np.diff(edges), deaths, at_risk, 1.0 * (at_risk > 0))
    padded = _pad(intervals, size)
    group = np.searchsorted(cuts, np.append(padded.age, padded.age[0, -1]), side="right")
    group = np.cumsum(np.diff(group, prepend=group[0]) > 0)[None]
    start, width = padded.age[..., None], padded.width[..., None]
    cells = Cells(start, width, np.ones(start.shape, bool), *padded[2:], group, None, sample.kind)

    in_bin = np.searchsorted(bins, intervals.age, side="right") - 1
    exposure = np.bincount(in_bin, at_risk * intervals.width, _BINS)
    binned = Classes(
        bins[:-1],
        np.diff(bins),
        np.bincount(in_bin, deaths, _BINS),
        np.where(exposure > 0, exposure, 1.0),
        1.0 * (exposure > 0),
    )
    classes = class_cells(_pad(binned, padded_size(_BINS)), "exposure", 1)
    narrowest = (edges[-1] - edges[0]) / np.clip(np.sqrt(deaths.sum()), 10, _BINS)
    facts = (edges[0], edges[-1], narrowest, np.count_nonzero(deaths), sample.weight.sum())
    return Block(cells, classes, *(np.array([fact], float) for fact in facts))


def _pad(classes: Classes, size: int) -> Classes:
    count = len(classes.age)
    padded = Classes(*(np.pad(column, (0, size - count), "edge")[None] for column in classes))
    return padded._replace(weight=padded.weight * (np.arange(size) < count))
