"""Single numbers from a fitted curve, each with its interval."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.analysis.prediction import checked_ages, notes_on_tail
from jaxmort.analysis.uncertainty import form_of, notes_on_intervals, spread_of
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.inference import payments, sums
from jaxmort.inference.evaluator import Evaluator, Sloped
from jaxmort.inference.quantities import POSITIVE, SURVIVAL, Link, Summary
from jaxmort.inference.steps import PerAge
from jaxmort.lifetable.fitted import by_ages, fitted_ranges, warn_of_no_end
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import long_frame
from jaxmort.runtime.kernel import stack_rows, take_rows

_MUCH = 0.1
_RESTS_ON_TAIL = (
    "Over a tenth of the value lies above the fitted ages, which end at {age}, so it rests on "
    "extrapolation that the interval does not cover. Those rows are marked `extrapolated`."
)
_NO_PEAK = "The deaths have no peak after age {age}, so there is no modal age."


class Measure(NamedTuple):
    of: Callable[[Evaluator, float], Sloped]
    """For a life of this age. A second value is the part of it from above the fitted ages."""
    link: Link
    terms: Mapping[str, ArrayLike]
    """The result columns that define it."""


def present_value(paid: payments.Payments) -> Measure:
    return Measure(partial(sums.present_value, payments=paid), POSITIVE, paid.terms)


def survival_probability(years: float) -> Measure:
    def integral(curves: Evaluator, age: float) -> Sloped:
        return sums.distribution(curves, np.array([age + years]), age)[1]

    return Measure(integral, SURVIVAL, payments.survival(years).terms)


EXPECTANCY = present_value(payments.Payments())
MODE = Measure(sums.mode, POSITIVE, {})


@on_its_device
def measured(
    fits: FitState, measure: Measure, age: ArrayLike | None, level: float, uncertainty: str
) -> pd.DataFrame:
    """Without `age`, each curve starts at its youngest fitted age."""

    def quantity(ages: PerAge, curves: Evaluator) -> Sequence[tuple[Sloped, Link]]:
        return [(measure.of(curves, each), measure.link) for each in ages]

    uncertainty = form_of(fits, uncertainty)
    spread, remarks = spread_of(fits, level, uncertainty), Remarks(fits.data.keys)
    parts, summaries, invalid = [], [], 0
    youngest, oldest, _ = (each[:, None] for each in fitted_ranges(fits))
    for curves, ages in by_ages(youngest if age is None else [checked_ages(age)] * len(fits)):
        some, first, last = fits[curves], youngest[curves], oldest[curves]
        found = some.estimator.summarise(
            partial(quantity, ages), some.estimates, take_rows(spread, curves), level
        )
        share = np.zeros(())
        if found.estimate.shape[1] > len(ages):
            with np.errstate(invalid="ignore"):
                share = found.estimate[:, 1::2] / found.estimate[:, ::2]
            found = Summary(*(each[:, ::2] for each in found))
        # An open class that was fitted tells how long is left to live at its start.
        unseen = (share > _MUCH) & (some.estimates.columns["open_class"] != 1)[:, None]
        resting = curves[unseen.any(axis=1)]
        remarks.add(_RESTS_ON_TAIL, resting, oldest[resting, 0])
        empty = curves[np.isnan(found.estimate).any(axis=1) & some.estimates.fitted]
        if measure is MODE:
            reach = found.estimate
            remarks.add(_NO_PEAK, empty, youngest[empty, 0])
        else:
            reach, invalid = ages + measure.terms.get("years", 0), invalid + len(empty)
        columns = {"age": ages, **measure.terms, **found._asdict()}
        columns["uncertainty"] = uncertainty
        parts.append((curves, columns | {"extrapolated": (ages < first) | (reach > last) | unseen}))
        summaries.append(found)
    warn_of_no_end(invalid)
    notes = (
        *fits.notes,
        *remarks,
        *notes_on_tail(fits),
        *notes_on_intervals(fits, stack_rows(summaries)),
    )
    return long_frame(fits.data.keys, parts, notes)
