"""The difference between two curves in any measure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.curves.from_rates import PerStep, values_and_slopes
from jaxmort.curves.measures import Measure
from jaxmort.explaining.hazards import NO_SOURCE, Hazards, Values
from jaxmort.explaining.makers.base import common_steps
from jaxmort.explaining.sides import Matched, Own
from jaxmort.explaining.summary import Found, Reading, Rows, summarised, with_interval
from jaxmort.fitting.runner import Progress


@dataclass
class Weighted(Reading):
    """A weighted sum of the measures of some curves."""

    measure: Measure
    weights: tuple[float, ...]
    is_smooth: bool = True

    def __post_init__(self) -> None:
        self.steps = self.measure.steps

    def values(self, hazards: Sequence[Hazards], of_draws: bool = False) -> Values:
        each = [values_and_slopes(own.rates, self.measure)[0] for own in hazards]
        return (self.weights @ np.array(each))[:, None]

    def slopes(self, hazards: Sequence[Hazards]) -> list[PerStep]:
        each = (values_and_slopes(own.rates, self.measure)[1] for own in hazards)
        return [weight * slopes for weight, slopes in zip(self.weights, each, strict=True)]


class Contrasts(NamedTuple):
    """For each pair and age."""

    found: Found
    of_sides: np.ndarray
    notes: list[str]


def contrasts(matched: Matched, level: float, progress: Progress | None) -> Contrasts:
    """Independent errors add up from the sides' own. The others need the curves themselves."""
    rows, own = matched.rows, matched.own()
    if own is None:
        each = [_on_common_steps(matched, rows, weights, level, progress) for weights in _WEIGHTS]
        return Contrasts(
            each[0], np.array([side.estimate for side in each[1:]]), matched.notes(own)
        )
    found = with_interval(own.difference, np.hypot(*own.se), rows.df(), level)
    if len(tied := np.flatnonzero(_need_their_curves(rows))):
        joint = _on_common_steps(matched, rows.take(tied), _WEIGHTS[0], level, progress)
        joint = _about(Own(own.estimate[:, tied], own.se[:, tied]), joint, rows.take(tied), level)
        for whole, part in zip(found, joint, strict=True):
            whole[tied] = part
    return Contrasts(found, own.estimate, matched.notes(own))


_WEIGHTS = ((-1.0, 1.0), (1.0, 0.0), (0.0, 1.0))
"""For the difference, and for each side alone."""


def _need_their_curves(rows: Rows) -> np.ndarray:
    a, b = (maker.sources[own] for maker, own in zip(*rows, strict=True))
    share_errors = np.any((a[:, :, None] == b[:, None]) & (a != NO_SOURCE)[..., None], axis=(1, 2))
    return share_errors | any(maker.draws or maker.has_smoother for maker in rows.makers)


def _on_common_steps(
    matched: Matched,
    rows: Rows,
    weights: tuple[float, ...],
    level: float,
    progress: Progress | None,
) -> Found:
    found = np.full((len(Found._fields), rows.curves.shape[1], len(matched.ages)), np.nan)
    for some, ages in rows.alike():
        for column, age in enumerate(matched.ages.tolist()):
            measure = matched.measure(age, partial(common_steps, ages, np.empty(0)))
            reading = Weighted(measure, weights, matched.is_smooth)
            each = summarised(reading, rows.take(some), level, progress=progress)
            found[:, some, column] = np.array(each)[..., 0]
    return Found(*found)


def _about(own: Own, joint: Found, rows: Rows, level: float) -> Found:
    """With the estimates that the sides' own methods give."""
    lacking = np.isnan(own.se).any(axis=0)
    se, *rest = np.where(lacking, np.nan, joint[1:])
    if any(maker.draws for maker in rows.makers):
        return Found(own.difference, se, *rest)
    return with_interval(own.difference, se, rows.df(), level)
