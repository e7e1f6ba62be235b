"""The measures and life tables of curves that are sums of others."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.choices import check_level
from jaxmort.curves.from_rates import units_of
from jaxmort.curves.measures import ENDLESS
from jaxmort.curves.steps import AGE_TOLERANCE, PerAge, checked_ages
from jaxmort.errors import InputError
from jaxmort.explaining.contrast import Weighted
from jaxmort.explaining.hazards import Values
from jaxmort.explaining.makers.base import Ages, Maker, common_steps
from jaxmort.explaining.summary import Rows, in_logs, of_survival, summarised
from jaxmort.inference.quantities import SURVIVAL
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice, check_radix, checked_range, class_starts
from jaxmort.lifetable.schedule import Schedule, long_frame, survivors

_AT_ONCE = 512
_EMPTY = (
    "For {:,} curve(s) a value is empty: a cause has no fit or no valid hazard at some age, or "
    "the measure does not exist."
)


def each_curve(maker: Maker) -> Rows:
    return Rows([maker], np.arange(len(maker))[None])


def ages_of(ages: list[Ages], asked: ArrayLike | None) -> PerAge:
    """By default the youngest that all these curves have."""
    youngest = max(each.youngest for each in ages)
    found = checked_ages(youngest if asked is None else asked)
    if ages[0].edges and found.min() < youngest - 1e-9:
        raise InputError(f"There are no rates below age {youngest:g}. Start there, or later.")
    return found


def measured(maker: Maker, question: Question, age: ArrayLike | None, level: float) -> pd.DataFrame:
    check_level(level)
    rows, parts, empty = each_curve(maker), [], 0
    limit = of_survival if question.link is SURVIVAL else in_logs
    for some, ages in rows.alike():
        starts, stepper = ages_of(ages, age), partial(common_steps, ages, np.empty(0))
        measures = (question.at_age(start, stepper).as_shown() for start in starts.tolist())
        each = [
            summarised(Weighted(one, (1.0,)), rows.take(some), level, limit) for one in measures
        ]
        estimate, se, lower, upper, _, mc_error = np.concatenate(each, axis=2)
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        columns |= {"mc_error": mc_error} if maker.company(0) else {}
        parts.append((some, {"age": starts, **question.terms, **columns}))
        empty += np.isnan(estimate).any(axis=1).sum()
    return long_frame(maker.keys, parts, (*maker.notes, *[_EMPTY.format(empty)] * bool(empty)))


class AtAges(NamedTuple):
    mu: Values
    survival: Values
    """From the youngest of the ages."""


@np.errstate(all="ignore")
def at_ages(maker: Maker, ages: PerAge) -> AtAges:
    found = AtAges(*np.empty((2, len(maker), len(ages))))
    for some, own in each_curve(maker).alike():
        steps = common_steps(own, ages[:0], ages_of(own, ages), to_the_end=True)
        at = steps.starting_at(ages + 2 * AGE_TOLERANCE) - 1
        for curves in _in_parts(some):
            dying, surviving, mu, _ = map(np.asarray, maker.hazards(curves, steps).rates)
            found.mu[curves] = (mu / units_of(steps))[:, at]
            found.survival[curves] = survivors(dying / (dying + surviving))[:, at]
    return found


def _in_parts(curves: np.ndarray) -> list[np.ndarray]:
    return np.split(curves, range(_AT_ONCE, len(curves), _AT_ONCE))


def life_tables(
    maker: Maker, ages: tuple[float, float] | None, classes: ClassChoice, radix: float
) -> pd.DataFrame:
    check_radix(radix)
    (youngest, oldest), parts = checked_range(ages), []
    for some, own in each_curve(maker).alike():
        first = ages_of(own, youngest if np.isfinite(youngest) else None)[0]
        starts = class_starts(
            classes, first, oldest if np.isfinite(oldest) else max(e.last for e in own)
        )
        steps = common_steps(own, starts[:0], starts, to_the_end=True)
        unit, real = units_of(steps), steps.width > 0
        for curves in _in_parts(some):
            with np.errstate(all="ignore"):
                dying, surviving, mu, _ = map(np.asarray, maker.hazards(curves, steps).rates)
            q, lived = dying / (dying + surviving), unit / (dying + surviving)
            fine = Schedule(
                curves, steps.start[real], *(each[:, real] for each in (q, lived, mu / unit))
            )
            table = fine.regrouped(starts)
            if np.isfinite(steps.width[-1]):
                last = survivors(fine.q[:, fine.age >= starts[-1]])[:, -1] * fine.lived[:, -1]
                table.lived[last > ENDLESS * table.lived[:, -1], -1] = np.nan
            parts.append(table.part(radix))
    return long_frame(maker.keys, parts, maker.notes)
