"""Two sides' deaths and exposures, pooled to the classes that they share.

A wide class has the rate of its population, which is not that of a life table. At 85+ this adds
tenths of a year to a life expectancy. Pooled alike, both sides err alike.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
from jaxtyping import Bool, Float

from jaxmort.data import Data
from jaxmort.data.curves import ALL_DEATHS
from jaxmort.explaining.pairs import Pairs
from jaxmort.old_age import is_old

Layout = bytes
"""The starts and ends of a curve's classes, in a form that is quick to compare."""

_COUNTS = ("deaths", "exposure", ALL_DEATHS)
_POOLED = "The deaths and exposures of {:,} curve(s) are pooled to the other side's wider classes."
_OPEN_EARLY = (
    "The class {:g}+ is taken to live 1/m years, and the other side is closed otherwise. In a "
    "growing population that is too long, often by tenths of a year of e0. Allow for it with "
    "--close growth (close='growth'), or fit a model to both sides."
)
_OLDEST_POOLED = 95
"""So few live on past it that an open class may start where it does."""


def in_common_classes(a: Data, b: Data) -> tuple[Data, Data]:
    """Classes are pooled where they exactly fill one class of every partner of their curve."""
    if not all(_has_exposures(side) and np.diff(side.offsets).all() for side in (a, b)):
        return a, b
    of_a, of_b = _layouts(a), _layouts(b)
    if len({*of_a, *of_b}) == 1:
        return a, b
    in_a, in_b = Pairs.of(a.keys, len(a), b.keys, len(b)).curves.tolist()
    return (
        _pooled(a, of_a, [(own, of_b[other]) for own, other in zip(in_a, in_b, strict=True)]),
        _pooled(b, of_b, [(own, of_a[other]) for own, other in zip(in_b, in_a, strict=True)]),
    )


def with_note_on_open_class(data: Data, other: Data | None) -> Data:
    """`other` is the other side, if that is observed too."""
    own = _early_open_ages(data)
    if own and own != (_early_open_ages(other) if other else set()):
        return data.with_notes(_OPEN_EARLY.format(min(own)))
    return data


def _has_exposures(data: Data) -> bool:
    return data.kind == "exposure" and len(data) > 0


def _early_open_ages(data: Data) -> set[float]:
    if not _has_exposures(data):
        return set()
    ages = data.columns["age"][np.isinf(data.columns["width"])]
    return set(ages[is_old(ages)].tolist())


def _layouts(data: Data) -> list[Layout]:
    age, width = data.columns["age"], data.columns["width"]
    limits = np.column_stack([age, age + width]).round(9)
    return [each.tobytes() for each in np.split(limits, data.offsets[1:-1])]


def _limits(layout: Layout) -> Float[np.ndarray, "2 classes"]:
    return np.frombuffer(layout).reshape(-1, 2).T


def _joins(own: Layout, other: Layout) -> Bool[np.ndarray, " classes"]:
    """Which classes carry on a run that fills one of the other's."""
    start, end = _limits(own)
    joins = np.zeros(len(start), bool)
    for youngest, oldest in _limits(other).T:
        (run,) = np.nonzero((start >= youngest) & (end <= oldest))
        fills = np.array_equal([youngest, *end[run]], [*start[run], oldest])
        joins[run[1:]] = fills and (np.isfinite(oldest) or youngest <= _OLDEST_POOLED)
    return joins


def _pooled(data: Data, layouts: list[Layout], partners: list[tuple[int, Layout]]) -> Data:
    counts = {name: data.columns[name] for name in _COUNTS if name in data.columns}
    of_curve: dict[int, set[Layout]] = defaultdict(set)
    for curve, layout in partners:
        of_curve[curve].add(layout)
    joins, joins_of = np.zeros(data.offsets[-1], bool), cache(_joins)
    for curve, others in of_curve.items():
        rows = slice(*data.offsets[curve : curve + 2])
        joins[rows] = np.all([joins_of(layouts[curve], other) for other in others], axis=0)

    # A class with a missing count would take the others' with it.
    run = np.cumsum(~joins)
    joins &= ~np.isin(run, run[np.isnan(counts["deaths"] + counts["exposure"])])
    if not joins.any():
        return data
    first = np.flatnonzero(~joins)
    summed = {"width": data.columns["width"], **counts}
    columns = {name: np.add.reduceat(column, first) for name, column in summed.items()}
    pooled = replace(
        data,
        offsets=np.searchsorted(first, data.offsets),
        columns={"age": data.columns["age"][first], **columns},
        by_cause={label: np.add.reduceat(each, first) for label, each in data.by_cause.items()},
    )
    return pooled.with_notes(_POOLED.format(len(np.unique(data.curve_of_row[joins]))))
