"""Life tables from fitted curves."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxmort.analysis.prediction import notes_on_tail, warn
from jaxmort.engine.schemes import scheme_of
from jaxmort.fitting.state import FitState
from jaxmort.inference.evaluator import Evaluator
from jaxmort.inference.steps import Steps
from jaxmort.inference.sums import ENDLESS
from jaxmort.lifetable.classes import (
    ClassChoice,
    check_radix,
    checked_range,
    class_starts,
    usual_width,
)
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import Ages, Curves, Matrix, Schedule, long_frame, survivors

_EXTRAPOLATED = "Beyond the fitted ages, which end at {age}, the model is extrapolated."
_BELOW = "Below the fitted ages, which start at {age}, the model is extrapolated."
_INFINITE = "At age {age} the hazard is infinite, or the formula has ended all lives."
_UNFITTED = "There is no fit, so the table is empty. The fit's status says why."


def fitted_table(
    fits: FitState,
    ages: tuple[float, float] | None = None,
    classes: ClassChoice = None,
    radix: float = 100_000,
) -> pd.DataFrame:
    check_radix(radix)
    youngest, oldest = checked_range(ages)
    remarks, parts, invalid = Remarks(fits.data.keys), [], 0
    fitted = fits.estimates.fitted
    for curves, (first, last, final) in by_range(fits):
        if fits.data.traits.individual and usual_width(last) == 1:
            first = math.floor(first)
        start = youngest if math.isfinite(youngest) else first
        starts = class_starts(classes, start, oldest if math.isfinite(oldest) else final)
        _, columns = schedule_at(fits[curves], starts).part(radix)
        parts.append((curves, columns))
        empty = np.isnan(columns["ex"]) | (np.isnan(columns["mu"]) & (columns["qx"] < 1))
        invalid += np.sum(empty.any(axis=1) & fitted[curves])
        sudden = ~np.isfinite(columns["mx"] + columns["mu"]) & ~empty
        remarks.add(_INFINITE, curves[sudden.any(axis=1)], starts[sudden.argmax(1)][sudden.any(1)])
        remarks.add(_EXTRAPOLATED, curves[fitted[curves]], last)
        remarks.add(_BELOW, curves[fitted[curves] & (starts[0] < first)], first)
        remarks.add(_UNFITTED, curves[~fitted[curves]], first)
    warn_of_no_end(invalid)
    return long_frame(fits.data.keys, parts, (*fits.notes, *remarks, *notes_on_tail(fits)))


def by_range(fits: FitState) -> Iterator[tuple[Curves, tuple[float, float, float]]]:
    """The curves that share their first and last fitted age, and the age of their last row."""
    columns, (*own, final) = fits.estimates.columns, scheme_of(fits.job).extent()
    first = np.where(np.isnan(columns["age_min"]), own[0], columns["age_min"])
    last = np.where(np.isnan(columns["age_max"]), own[1], columns["age_max"])
    ranges, which = np.unique(np.column_stack([first, last, final]), axis=0, return_inverse=True)
    for index, (low, high, top) in enumerate(ranges.tolist()):
        top = max(top, high - 1e-6 * usual_width(high))
        yield np.flatnonzero(which.ravel() == index), (low, high or 1.0, top)


def schedule_at(fits: FitState, starts: Ages) -> Schedule:
    """The curves in the classes that begin at `starts`."""

    def classes(some: Curves, curves: Evaluator) -> tuple[Matrix, Matrix, Matrix]:
        steps = Steps.through(starts, curves.length, to_the_end=True)
        mu, integral, lived = fits.estimator.life_steps(some, curves, steps)
        q, mu = -np.expm1(-integral), np.where(mu >= 0, mu, np.nan)
        found = Schedule(some, steps.start, q, lived, mu).regrouped(starts)
        last = survivors(q[:, steps.start >= starts[-1]])[:, -1] * lived[:, -1]
        found.lived[last > ENDLESS * found.lived[:, -1], -1] = np.nan
        return found.q, found.lived, found.mu

    return Schedule(np.arange(len(fits)), starts, *fits.estimates.evaluated(classes))


def warn_of_no_end(count: int) -> None:
    if count:
        warn(
            f"For {count} curve(s) the formula gives a negative hazard, a q outside [0, 1] or "
            "lives without end, so the values that depend on those ages are NaN. Fit older ages "
            "too, or choose another model."
        )
