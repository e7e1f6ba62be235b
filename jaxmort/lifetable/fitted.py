"""Life tables from fitted curves."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from jaxmort.analysis.prediction import notes_on_tail, warn
from jaxmort.curves.measures import ENDLESS
from jaxmort.engine.schemes import scheme_of
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.inference.evaluator import Evaluator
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


@on_its_device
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
    first, last, final = fitted_ranges(fits)
    if fits.data.traits.individual:
        first = np.where(usual_widths(last) == 1, np.floor(first), first)

    @cache
    def rows(start: float, end: float) -> Ages:
        ends = np.where(np.isfinite([youngest, oldest]), [youngest, oldest], [start, end])
        return class_starts(classes, *ends.tolist())

    shown = first_shown(fits, first)
    for curves, starts in by_ages(map(rows, shown, np.maximum(final, shown))):
        _, columns = schedule_at(some_of(fits, curves), starts).part(radix)
        parts.append((curves, columns))
        empty = np.isnan(columns["ex"]) | (np.isnan(columns["mu"]) & (columns["qx"] < 1))
        invalid += np.sum(empty.any(axis=1) & fitted[curves])
        sudden = ~np.isfinite(columns["mx"] + columns["mu"]) & ~empty
        remarks.add(_INFINITE, curves[sudden.any(axis=1)], starts[sudden.argmax(1)][sudden.any(1)])
        remarks.add(_EXTRAPOLATED, curves[fitted[curves]], last[curves][fitted[curves]])
        below = curves[fitted[curves] & (starts[0] < first[curves])]
        remarks.add(_BELOW, below, first[below])
        remarks.add(_UNFITTED, curves[~fitted[curves]], 0)
    warn_of_no_end(invalid)
    return long_frame(fits.data.keys, parts, (*fits.notes, *remarks, *notes_on_tail(fits)))


def fitted_ranges(fits: FitState) -> tuple[Ages, Ages, Ages]:
    """Each curve's first and last fitted age, and the age of its last row."""
    columns, (*own, final) = fits.estimates.columns, scheme_of(fits.job).extent()
    first = np.where(np.isnan(columns["age_min"]), own[0], columns["age_min"])
    last = np.where(np.isnan(columns["age_max"]), own[1], columns["age_max"])
    final = np.maximum(final, last - 1e-6 * usual_widths(last))
    return first, np.where(last == 0, 1.0, last), final


def first_shown(fits: FitState, youngest: Ages) -> Ages:
    """Where tables and measures start, unless they are told."""
    entering = fits.job.design and fits.job.design.entering
    return youngest if entering is None else np.full_like(youngest, entering)


def usual_widths(oldest: Ages) -> Ages:
    distinct, place = np.unique(oldest, return_inverse=True)
    return np.array([usual_width(age) for age in distinct])[place]


def some_of(fits: FitState, curves: Curves) -> FitState:
    """These curves, which are in order, with no copy if they are all."""
    return fits if len(curves) == len(fits) else fits[curves]


def by_ages(wanted: Iterable[Ages]) -> list[tuple[Curves, Ages]]:
    """The curves that want the same ages, which are evaluated together."""
    alike: dict[bytes, tuple[list[int], Ages]] = {}
    for curve, ages in enumerate(wanted):
        alike.setdefault(ages.tobytes(), ([], ages))[0].append(curve)
    return [(np.array(curves), ages) for curves, ages in alike.values()]


def schedule_at(fits: FitState, starts: Ages) -> Schedule:
    """The curves in the classes that begin at `starts`."""

    def classes(some: Curves, curves: Evaluator) -> tuple[Matrix, Matrix, Matrix]:
        steps = curves.steps(starts, to_the_end=True)
        mu, integral, lived = fits.estimator.life_steps(some, curves, steps)
        q = -np.expm1(-integral)
        found = Schedule(some, steps.start, q, lived, mu).regrouped(starts)
        last = survivors(q[:, steps.start >= starts[-1]])[:, -1] * lived[:, -1]
        found.lived[last > ENDLESS * found.lived[:, -1], -1] = np.nan
        return found.q, found.lived, found.mu

    return Schedule(
        np.arange(len(fits.estimates.status)), starts, *fits.estimates.evaluated(classes)
    )


def warn_of_no_end(count: int) -> None:
    if count:
        warn(
            f"For {count} curve(s) the formula gives a negative hazard, a q outside [0, 1] or "
            "lives without end, so the values that depend on those ages are NaN. Fit older ages "
            "too, or choose another model."
        )
