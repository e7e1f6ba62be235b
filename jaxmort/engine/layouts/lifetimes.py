"""From individual lifetimes to padded blocks of the intervals between their entries and exits."""

from collections import defaultdict
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data import Data, kinds
from jaxmort.data.episodes import continues
from jaxmort.data.kinds import Kind
from jaxmort.data.lifetimes import lived_between
from jaxmort.engine.blocks import Batch, Block, Layout, block_rows, padded_size, split_for_threads
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.background import at_deaths, expected_between
from jaxmort.engine.layouts.classes import ClassColumns
from jaxmort.engine.layouts.sample import Column, Masses, Sample, lives_of, on_edges, relative_risks
from jaxmort.engine.layouts.tables import class_cells
from jaxmort.errors import InputError
from jaxmort.models.base import with_arrays
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.exact import BracketCells
from jaxmort.old_age import outlive_people
from jaxmort.runtime.kernel import stack_rows

_BINS = 100
_MOST_YEARS = 200
_AT_ZERO = (
    "Deaths at age 0 exactly are fitted just after it, within a thousandth of the longest life. A "
    "hazard that is free to soar at 0, such as Weibull's or a spline's, depends on that choice: "
    "give those deaths their true ages, or an interval with --upper (upper=)."
)


class _Divided(NamedTuple):
    sample: Sample
    edges: Column
    bins: Column
    """The edges of the classes that guide the search."""
    cuts: Column
    """The edges of the test cells."""
    lives: dict[str, Column] | None
    """Those whose amounts give the cells' variance."""
    background: tuple[Column, Column] | None
    """In each interval: the deaths that it would bring, and its hazard for those at the end."""


def classes_in_years(job: Job, curves: np.ndarray, block: Block) -> Cells:
    """The block's classes, but from birthday to birthday where ages look like years."""
    in_years = (block.last - block.first > 10) & (block.last <= 125)
    if not in_years.any():
        return block.classes
    divided = [
        _divided(job, curve, Sample.of(job.data, curve), yearly)
        for curve, yearly in zip(curves, in_years, strict=True)
    ]
    return _block(divided, max(len(each.edges) for each in divided), 160).classes


def classes_between(edges: Column) -> Cells:
    """One curve's classes, without data."""
    ones = np.ones(len(edges) - 1)
    classes = ClassColumns(edges[:-1], np.diff(edges), 0 * ones, ones, ones)
    return class_cells(_pad(classes, padded_size(len(ones))), kinds.EXPOSURE, 1)


def lifetime_layout(job: Job, most_rows: int) -> Layout:
    alike: dict[tuple[Kind, int, int], list[int]] = defaultdict(list)
    divided = {}
    for curve in range(len(job.data)):
        sample = Sample.of(job.data, curve)
        if len(sample.entered.age):
            divided[curve] = _divided(job, curve, sample)
            sizes = padded_size(len(divided[curve].edges) - 1), padded_size(len(sample.brackets))
            alike[sample.kind, *sizes].append(curve)
    batches = [
        Batch(
            curves, partial(_block, [divided[curve] for curve in curves], size, padded_size(_BINS))
        )
        for (_, size, _), members in alike.items()
        for curves in split_for_threads(np.array(members), block_rows(size, most_rows))
    ]
    lives = job.data.columns
    at_zero = lives["weight"] * lives["died"] * (lives.get("upper", lives["exit"]) == 0)
    return Layout(batches, (_AT_ZERO,) if at_zero.any() else ())


def _divided(job: Job, curve: int, sample: Sample, in_years: bool = False) -> _Divided:
    sample, last = _without_far_ends(sample)
    first, end = sample.first, sample.last
    bins = (
        np.arange(np.floor(first), np.ceil(last) + 1)
        if in_years
        else np.linspace(first, last, _BINS + 1)
    )
    lives = lives_of(job.data, curve) if sample.by_amounts else None
    lives = lives and lives | {"risk": relative_risks(lives)}
    died = deaths_by_lives(job.data, curve, sample)
    # Any other estimate takes a degree of freedom for each parameter, so it needs more cells.
    cuts = equal_cuts(died, job.test_cells, 10 if job.method == "mle" else 6)
    if job.test_cells is None and job.method == "mle":
        cuts = _evened(cuts, died)
    if job.model.yearly and last > _MOST_YEARS:
        raise InputError(
            f"Ages reach {last:g}, but this law takes ages in years. Convert them, as with "
            "--time-unit."
        )
    birthdays = np.arange(np.ceil(first), last) if job.model.yearly else bins[:0]
    beyond = np.geomspace(last, end, 40) if end > last else bins[:0]
    breaks = np.concatenate([bins, cuts, birthdays, beyond])
    sample = sample.condensed(breaks)
    edges = np.union1d(sample.ages(), breaks)
    edges, background = edges[(edges >= first) & (edges <= end)], None
    if sample.has_background:
        background = expected_between(job.data, curve, edges), at_deaths(job.data, curve, edges)
    return _Divided(sample, edges, bins, cuts, lives, background)


def _without_far_ends(sample: Sample) -> tuple[Sample, float]:
    """The last age of which the data tell anything. An interval may end far beyond it, as where
    9999 stands for infinity: that end still counts, but not towards the ages that are fitted."""
    seen = sample._replace(brackets=sample.brackets[:, :1].repeat(2, axis=1)).last
    if not len(sample.brackets) or seen == sample.first:
        return sample, sample.last
    ends = sample.brackets[:, 1]
    last = ends[ends <= 2 * seen - sample.first].max(initial=seen)
    return sample._replace(brackets=np.minimum(sample.brackets, 1e6 * last)), float(last)


def deaths_by_lives(data: Data, curve: int, sample: Sample) -> Masses:
    """Edges that followed large amounts would each cut one off, and bias a test."""
    if not sample.by_amounts:
        return sample.died
    lives = lives_of(data, curve)
    dead = lives["died"] * lives["weight"] > 0
    share = lives["weight"] @ ~continues(lives) / (lives["count"] @ ~continues(lives))
    return Masses.of(lives["exit"][dead], share * lives["count"][dead])


def equal_cuts(died: Masses, cells: int | tuple[float, ...] | None, least: int = 6) -> Column:
    """The user's edges, or those of cells with equal deaths, by default at least `least`. They lie
    between deaths: ending on one biases the test."""
    if isinstance(cells, tuple):
        return np.array(cells)
    if len(died.age) < 2:
        return died.age[:0]
    reached = np.cumsum(died.lives)
    total = reached[-1]
    n_cells = cells or int(max(2, min(2 * total**0.4, total / least, 100)))
    below = np.searchsorted(reached, total * np.arange(1, n_cells) / n_cells)
    below = np.unique(np.minimum(below, len(died.age) - 2))
    return (died.age[below] + died.age[below + 1]) / 2


def _evened(cuts: Column, died: Masses) -> Column:
    """Keep about every sixth edge, and space the others evenly between them.

    Edges that all follow the sample fix each cell's count, and the test then rejects too often.
    """
    if len(cuts) < 3:
        return cuts
    index = np.arange(len(cuts))
    kept = np.unique(np.linspace(0, index[-1], 2 + len(cuts) // 6).round().astype(int))
    even = np.interp(index, kept, cuts[kept])
    if died.lives.sum() < 1.5 * len(died.age):
        return even
    # So many ties mean rounded ages, and a cell must then hold whole steps of the rounding.
    below = np.unique(np.searchsorted(died.age, even) - 1)
    return (died.age[below] + died.age[below + 1]) / 2


def _block(curves: list[_Divided], size: int, n_classes: int) -> Block:
    return stack_rows([_one_curve(divided, size, n_classes) for divided in curves])


def _one_curve(divided: _Divided, size: int, n_classes: int) -> Block:
    sample, edges, bins, cuts, amounts, background = divided
    at_risk, deaths = sample.at_risk(edges), on_edges(sample.died, edges)[1:]
    intervals = ClassColumns(edges[:-1], np.diff(edges), deaths, at_risk, 1.0 * (at_risk > 0))
    padded = _pad(intervals, size)
    group = np.searchsorted(cuts, np.append(padded.age, padded.age[0, -1]), side="right")
    group = np.cumsum(np.append(0, np.diff(group) > 0))[None]
    start, width = padded.age[..., None], padded.width[..., None]
    cells = with_arrays(
        Cells, start, width, np.ones(start.shape, bool), *padded[2:], group, None, sample.kind
    )
    if amounts:
        moments = np.pad(_moments(amounts, edges), ((0, 0), (0, size + 1 - len(edges))))
        cells = with_arrays(replace, cells, moments=moments[None])
    if len(sample.brackets):
        cells, intervals = _with_brackets(cells, sample, edges), _spread(intervals, sample, edges)

    intervals = ClassColumns(*(each[intervals.age < bins[-1]] for each in intervals))
    in_bin = np.searchsorted(bins, intervals.age, side="right") - 1
    exposure = np.bincount(in_bin, intervals.size * intervals.width, len(bins) - 1)
    binned = ClassColumns(
        bins[:-1],
        np.diff(bins),
        np.bincount(in_bin, intervals.deaths, len(bins) - 1),
        np.where(exposure > 0, exposure, 1.0),
        1.0 * (exposure > 0),
    )
    if amounts:  # each class as the counts that would be as precise
        squares = _moments(amounts, bins)[0] * np.diff(bins)
        scale = np.where(exposure * squares > 0, exposure / np.maximum(squares, 1e-300), 1.0)
        binned = binned._replace(deaths=scale * binned.deaths, size=scale * binned.size)
    classes = class_cells(_pad(binned, n_classes), kinds.EXPOSURE, 1)
    if background:
        expected, at_end = background
        each = (expected / np.where(at_risk > 0, at_risk, np.inf), at_end)
        mean, at_end = (np.pad(own, (0, size - len(own)), "edge")[None] for own in each)
        cells = with_arrays(replace, cells, background=mean, background_at_end=at_end)
        rate = np.bincount(in_bin, expected, len(bins) - 1) / np.where(exposure > 0, exposure, 1.0)
        rate = np.pad(rate, (0, n_classes - len(rate)), "edge")[None]
        classes = with_arrays(replace, classes, background=rate)
    telling = np.union1d(sample.died.age, sample.brackets[sample.brackets > edges[0]])
    detail = np.clip(np.sqrt(binned.deaths.sum()), 10, _BINS)
    if len(sample.brackets):
        detail = min(detail, len(telling))
    lives = sample.entered.lives.sum()
    facts = (bins[0], bins[-1], (bins[-1] - bins[0]) / detail, len(telling), lives)
    seen = binned._replace(size=binned.size * binned.weight)
    human = seen.may_be_human(np.array([0, len(binned.age)]), kinds.EXPOSURE)
    if np.all(sample.entered.age < 5) and bins[-1] <= 125:
        ends = sample.died, sample.censored
        human &= not outlive_people(lives, sum(end.lives[end.age >= 100].sum() for end in ends))
    return with_arrays(Block, cells, classes, *(np.array([fact], float) for fact in facts), human)


def _moments(lives: dict[str, Column], edges: Column) -> np.ndarray:
    powers = (lives["count"] * lives["risk"] * lives["amounts"] ** power for power in (2, 4))
    lived = [lived_between(edges, lives["entry"], lives["exit"], weight) for weight in powers]
    return np.array(lived) / np.diff(edges)


def _with_brackets(cells: Cells, sample: Sample, edges: Column) -> BracketCells:
    spare = (0, padded_size(len(sample.brackets)) - len(sample.brackets))
    first, end = (np.pad(np.searchsorted(edges, at), spare, "edge") for at in sample.brackets.T)
    shared = (getattr(cells, field.name) for field in fields(cells))
    lives = np.pad(sample.bracket_lives, spare)
    return with_arrays(BracketCells, *shared, first=first[None], end=end[None], lives=lives[None])


def _spread(intervals: ClassColumns, sample: Sample, edges: Column) -> ClassColumns:
    """For starting values only: each bracket's deaths spread evenly over it."""

    def begun_less_ended(each: Column) -> Column:
        begun, ended = (on_edges(Masses(at, each), edges) for at in sample.brackets.T)
        return np.cumsum(begun - ended)[:-1]

    covered = begun_less_ended(np.ones(len(sample.brackets))) > 0
    density = sample.bracket_lives / np.diff(sample.brackets)[:, 0]
    deaths = covered * np.maximum(begun_less_ended(density), 0) * intervals.width
    begun = np.cumsum(on_edges(Masses(sample.brackets[:, 0], sample.bracket_lives), edges))[:-1]
    waiting = covered * np.maximum(begun - np.cumsum(deaths), 0) + deaths / 2
    return intervals._replace(deaths=intervals.deaths + deaths, size=intervals.size + waiting)


def _pad(classes: ClassColumns, size: int) -> ClassColumns:
    count = len(classes.age)
    padded = ClassColumns(*(np.pad(column, (0, size - count), "edge")[None] for column in classes))
    return padded._replace(weight=padded.weight * (np.arange(size) < count))
