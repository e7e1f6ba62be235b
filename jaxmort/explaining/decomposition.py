"""A difference, split by age class and by cause."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.curves.from_rates import StepRates, values_and_slopes
from jaxmort.curves.measures import Measure
from jaxmort.curves.path import along_line
from jaxmort.curves.path_errors import moves_of_parts
from jaxmort.curves.steps import AGE_TOLERANCE, PerAge
from jaxmort.errors import InputError
from jaxmort.explaining.contrast import Weighted
from jaxmort.explaining.hazards import ByCause, Hazards, Values, variance_of
from jaxmort.explaining.makers.base import Ages, Maker, common_steps
from jaxmort.explaining.sides import Matched
from jaxmort.explaining.summary import Found, Reading, summarised
from jaxmort.fitting.runner import Progress
from jaxmort.lifetable.classes import ClassChoice, class_starts

_DEATHS_FOR_NONE = 0.5
"""A class in which nobody died has the variance of so many."""
_WORTH_A_NOTE = 0.02
_NOT_SMOOTH = (
    "For {:,} pair(s) the path between the sides misses the difference by up to {:.0%} of the "
    "parts' sizes: the measure jumps on the way, or needs finer classes. What it misses is shared "
    "among the parts in proportion."
)


class Part(NamedTuple):
    """Pairs with the same classes. Values run over the classes, and within each over causes."""

    pairs: np.ndarray
    starts: PerAge
    found: Found


class Decomposition(NamedTuple):
    parts: list[Part]
    causes: np.ndarray | None
    notes: list[str]


@dataclass
class _ByClass(Reading):
    measure: Measure
    starts: PerAge
    positions: Sequence[Sequence[int]]
    """Where each side's causes lie among those of both."""
    causes: int
    is_smooth: bool

    def __post_init__(self) -> None:
        self.steps, self.size = self.measure.steps, len(self.starts) * (1 + self.causes) // 2
        self.owner = np.searchsorted(self.starts, self.steps.start + AGE_TOLERANCE) - 1
        self.member = 1.0 * (np.arange(len(self.starts))[:, None] == self.owner)

    def values(self, hazards: Sequence[Hazards], of_draws: bool = False) -> Values:
        a, b = self._aligned(hazards)
        return self._parts(a, b, closely=not of_draws)[0]

    def with_variance(self, hazards: Sequence[Hazards]) -> tuple[Values, Values]:
        """A part is about its slope times its change of rate, and the errors move both."""
        a, b = self._aligned(hazards)
        parts, slopes = self._parts(a, b, closely=True)
        ends, own, variances = _known(a, b), (self.owner, np.arange(len(self.owner))), []
        for cause, change in enumerate(np.nan_to_num(b.by_cause - a.by_cause).swapaxes(0, 1)):
            by_slopes = moves_of_parts(*ends, self.measure, change, self.owner, len(self.starts))
            terms = []
            for side, sign, moves in zip((a, b), (-1, 1), by_slopes, strict=True):
                with_own = moves.copy() if self.causes > 1 else moves
                with_own[:, *own] += sign * slopes
                terms += [(e, with_own if e.cause == cause else moves) for e in side.errors]
            variances.append(variance_of(terms) + self._of_no_deaths((a, b), cause, slopes))
        return parts, np.stack(variances, axis=2).reshape(parts.shape)

    def _aligned(self, hazards: Sequence[Hazards]) -> list[Hazards]:
        pairs = zip(hazards, self.positions, strict=True)
        return [each.with_causes(positions, self.causes) for each, positions in pairs]

    def _parts(self, a: Hazards, b: Hazards, closely: bool) -> tuple[Values, Values]:
        first, last = (values_and_slopes(each.rates, self.measure)[0] for each in (a, b))
        by_step, slopes = along_line(
            *_known(a, b), self.measure, (last - first) if closely else None
        )
        by_cause = _by_cause(a, b, by_step, slopes) if self.causes > 1 else by_step[:, None]
        parts = (by_cause @ self.member.T).swapaxes(1, 2).reshape(len(by_step), -1)
        parts = np.where(np.isnan(last - first)[:, None], np.nan, parts)
        return parts if closely else adding_up_to(last - first, parts), slopes

    def _of_no_deaths(self, sides: Sequence[Hazards], cause: int, slopes: Values) -> Values | float:
        def of(side: Hazards) -> Values | float:
            if side.one_death is None or not any(each.cause == cause for each in side.errors):
                return 0.0
            mean = (slopes * side.one_death) ** 2 @ self.member.T
            mean /= np.maximum((side.one_death > 0) @ self.member.T, 1)
            return _DEATHS_FOR_NONE * mean * (side.by_cause[:, cause] @ self.member.T == 0)

        return of(sides[0]) + of(sides[1])


def _known(a: Hazards, b: Hazards) -> tuple[StepRates, StepRates]:
    """A rate that is missing matters only if it leaves the measure without a value."""
    missing = np.isnan(np.sum([*a.rates, *b.rates], axis=0))
    if not missing.any():
        return a.rates, b.rates
    first, last = (StepRates(*np.where(missing, 0.5, each.rates)) for each in (a, b))
    return first, last


def _by_cause(a: Hazards, b: Hazards, by_step: Values, slopes: Values) -> ByCause:
    """A little of a step's part is from a change in when its deaths fall. That goes to the causes
    whose rates change."""
    change = np.nan_to_num(b.by_cause - a.by_cause)
    direct, size = slopes[:, None] * change, np.abs(change).sum(axis=1, keepdims=True)
    weights = np.where(size > 0, np.abs(change) / size, (a.shares + b.shares) / 2)
    return direct + weights * (by_step - direct.sum(axis=1))[:, None]


def adding_up_to(whole: Float[np.ndarray, " pairs"], parts: Values) -> Values:
    """What the quadrature misses is shared in proportion to the parts' sizes."""
    sizes = np.abs(parts) + ~parts.any(axis=1, keepdims=True)
    return parts + (whole - parts.sum(axis=1))[:, None] * sizes / sizes.sum(axis=1, keepdims=True)


def decomposition(
    matched: Matched, by_cause: bool, classes: ClassChoice, level: float, progress: Progress | None
) -> Decomposition:
    if len(matched.ages) > 1:
        raise InputError("A decomposition starts at one age. For several, make a call for each.")
    (age,), rows, own = matched.ages.tolist(), matched.rows, matched.own()
    causes, positions = _causes_of(rows.makers, by_cause)
    last = max(each.last for each in rows.ages())
    parts, miss = [], np.zeros(rows.curves.shape[1])
    for pairs, ages in rows.alike():
        starts = _class_starts(ages, age, last, classes)
        measure = matched.measure(age, partial(common_steps, ages, starts))
        end = measure.steps.start[-1] + np.isinf(measure.steps.width[-1])
        starts = starts[(starts < end - AGE_TOLERANCE) | (starts == age)]
        count = 1 if causes is None else len(causes)
        is_smooth = matched.is_smooth and measure.has_smooth_slopes
        reading = _ByClass(measure, starts, positions, count, is_smooth)
        found = summarised(reading, rows.take(pairs), level, progress=progress)
        if own is None:
            whole = summarised(Weighted(measure, (-1.0, 1.0)), rows.take(pairs), level)
            found, miss[pairs] = _reconciled(found, whole.estimate, whole.se)
        else:
            found, miss[pairs] = _reconciled(
                found, own.difference[pairs], own.se[:, pairs].sum(axis=0)
            )
        parts.append(Part(pairs, starts, found))
    notes = matched.notes(own)
    if np.any(miss > _WORTH_A_NOTE):
        notes.append(_NOT_SMOOTH.format(np.sum(miss > _WORTH_A_NOTE), np.nanmax(miss)))
    return Decomposition(parts, causes, notes)


def _reconciled(
    found: Found, whole: Values, its_errors: Values
) -> tuple[Found, Float[np.ndarray, " pairs"]]:
    """Parts that add up to the whole, and have errors only if it has; and how far they moved, as a
    share of their sizes."""
    moved = adding_up_to(whole[:, 0], found.estimate) - found.estimate
    se, lower, upper, *rest = np.where(np.isnan(its_errors + moved), np.nan, found[1:])
    share = np.abs(moved).sum(axis=1) / (np.abs(found.estimate).sum(axis=1) + 1e-9)
    return Found(found.estimate + moved, se, lower + moved, upper + moved, *rest), share


def _causes_of(
    makers: Sequence[Maker], by_cause: bool
) -> tuple[np.ndarray | None, list[list[int]]]:
    """Those of both sides, and the position of each side's among them."""
    own = [[None] if maker.causes is None else maker.causes.tolist() for maker in makers]
    if not by_cause:
        return None, [[0] * len(labels) for labels in own]
    labels = {str(label).casefold(): label for each in own for label in each}
    if len(labels) == sum(map(len, own)):
        raise InputError(
            f"The sides have no cause in common: one has {', '.join(map(str, own[0]))}, and the "
            f"other {', '.join(map(str, own[1]))}. Name them alike."
        )
    order = list(labels)
    positions = [[order.index(str(label).casefold()) for label in each] for each in own]
    return np.array([*labels.values()], object), positions


def _class_starts(ages: Sequence[Ages], age: float, last: float, classes: ClassChoice) -> PerAge:
    """By default those that the tables share. Formulas can take any."""
    tables = [np.array(each.edges[:-1]).round(9) for each in ages if each.edges]
    if not tables:
        starts = class_starts(classes, age, max(last, age))
        return np.append(age, starts[starts > age + AGE_TOLERANCE])
    last = min(each.last for each in ages if each.edges)
    shared = np.array(sorted(set.intersection(*(set(each.tolist()) for each in tables))))
    shared = shared[(shared > age + AGE_TOLERANCE) & (shared <= last + AGE_TOLERANCE)]
    if classes is None:
        if not len(shared) and all(np.any(each > age + AGE_TOLERANCE) for each in tables):
            raise InputError(
                f"The sides' age classes have no edge in common above age {age:g}. Group their "
                "ages alike, or fit a model to each with --model (fit in Python)."
            )
        return np.append(age, shared)
    starts = class_starts(classes, age, max(last, age))
    starts = starts[starts > age + AGE_TOLERANCE]
    for start in starts[~np.isin(starts.round(9), shared)]:
        raise InputError(
            f"Not every side has a class that starts at age {start:g}, and observed classes cannot "
            f"be split. Choose classes from {', '.join(f'{each:g}' for each in shared[:6])}, ..., "
            "or fit a model with --model (fit in Python)."
        )
    return np.append(age, starts)
