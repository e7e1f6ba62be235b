"""Single numbers from a fitted curve, each with its interval."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.analysis.prediction import notes_on_tail
from jaxmort.analysis.uncertainty import form_of, notes_on_form, notes_on_intervals, spread_of
from jaxmort.curves.steps import PerAge, checked_ages
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.inference import at_ages
from jaxmort.inference.evaluator import Evaluator, Measured
from jaxmort.inference.quantities import PLAIN, Parts
from jaxmort.inference.questions import Question
from jaxmort.lifetable.fitted import by_ages, first_shown, fitted_ranges, some_of, warn_of_no_end
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import long_frame
from jaxmort.runtime.kernel import stack_rows, take_rows

_MUCH = 0.1
_RESTS_ON_TAIL = (
    "Over a tenth of the value lies above the fitted ages, which end at {age}, so it rests on "
    "extrapolation that the interval does not cover. Those rows are marked `extrapolated`."
)


@on_its_device
def measured(
    fits: FitState, question: Question, age: ArrayLike | None, level: float, uncertainty: str
) -> pd.DataFrame:
    """Without `age`, each curve starts at its youngest fitted age."""

    def quantity(ages: PerAge, curves: Evaluator) -> Parts:
        """The value at each age, and then the part of each that is extrapolated."""
        values = [at_ages.answer(curves, question, each) for each in ages]
        beyond = Measured(np.hstack([np.asarray(each.extrapolated) for each in values]), None)
        return [*((each, question.link) for each in values), (beyond, PLAIN)]

    on_form, uncertainty = notes_on_form(fits, uncertainty), form_of(fits, uncertainty)
    spread, remarks = spread_of(fits, level, uncertainty), Remarks(fits.data.keys)
    parts, summaries, invalid = [], [], 0
    youngest, oldest, _ = (each[:, None] for each in fitted_ranges(fits))
    alike = (
        by_ages(first_shown(fits, youngest))
        if age is None
        else [(np.arange(len(fits)), checked_ages(age))]
    )
    for curves, ages in alike:
        some, first, last = some_of(fits, curves), youngest[curves], oldest[curves]
        found = some.estimator.summarise(
            partial(quantity, ages), some.estimates, take_rows(spread, curves), level
        )
        beyond, found = found.estimate[:, len(ages) :], take_rows(found, np.s_[:, : len(ages)])
        with np.errstate(invalid="ignore"):
            share = beyond / found.estimate
        # An open class that was fitted tells how long is left to live at its start.
        unseen = (share > _MUCH) & (some.estimates.columns["open_class"] != 1)[:, None]
        resting = curves[unseen.any(axis=1)]
        remarks.add(_RESTS_ON_TAIL, resting, oldest[resting, 0])
        empty = curves[np.isnan(found.estimate).any(axis=1) & some.estimates.fitted]
        if question.if_empty:
            remarks.add(question.if_empty, empty, youngest[empty, 0])
        else:
            invalid += len(empty)
        reach = found.estimate if question.locates_age else ages + question.years_ahead
        columns = {"age": ages, **question.terms, **found._asdict()}
        columns["uncertainty"] = uncertainty
        parts.append((curves, columns | {"extrapolated": (ages < first) | (reach > last) | unseen}))
        summaries.append(found)
    warn_of_no_end(invalid)
    notes = (
        *fits.notes,
        *on_form,
        *remarks,
        *notes_on_tail(fits),
        *notes_on_intervals(fits, stack_rows(summaries)),
    )
    return long_frame(fits.data.keys, parts, notes)
