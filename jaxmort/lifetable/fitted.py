"""Life tables from fitted curves."""

import math
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import softmax

from jaxmort.analysis.derived import values_of
from jaxmort.engine.schemes import scheme_of
from jaxmort.errors import ExtrapolationWarning
from jaxmort.estimators.bayes import posterior_of, values_at
from jaxmort.lifetable.classes import ClassChoice, class_starts, usual_width
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import Ages, Curves, Schedule, long_frame, survivors
from jaxmort.lifetable.steps import ENDLESS, NEGLIGIBLE, Steps, step_columns
from jaxmort.runtime.kernel import take_rows

if TYPE_CHECKING:
    from jaxmort.api.results import Fits

_EXTRAPOLATED = "Beyond the fitted ages, which end at {age}, the model is extrapolated."
_BELOW = "Below the fitted ages, which start at {age}, the model is extrapolated."
_UNFITTED = "There is no fit, so the table is empty. The fit's status says why."


def fitted_table(
    fits: "Fits", youngest: float, oldest: float, classes: ClassChoice, radix: float
) -> pd.DataFrame:
    """Infinite `youngest` and `oldest` stand for each curve's own."""
    remarks, parts, invalid = Remarks(fits.data.keys), [], 0
    fitted = fits._estimates.fitted
    for curves, (first, last, final) in by_range(fits):
        start = youngest if math.isfinite(youngest) else first
        starts = class_starts(classes, start, oldest if math.isfinite(oldest) else final)
        schedule = schedule_at(fits, curves, starts, last)
        parts.append(schedule.part(radix))
        invalid += np.sum(np.isnan(parts[-1][1]["Tx"]).any(axis=1) & fitted[curves])
        remarks.add(_EXTRAPOLATED, curves[fitted[curves]], last)
        remarks.add(_BELOW, curves[fitted[curves] & (starts[0] < first)], first)
        remarks.add(_UNFITTED, curves[~fitted[curves]], first)
    warn_of_no_end(invalid)
    return long_frame(fits.data.keys, parts, (*fits.notes, *remarks))


def by_range(fits: "Fits") -> Iterator[tuple[Curves, tuple[float, float, float]]]:
    """The curves that share their first and last fitted age, and the age of their last row."""
    columns, (*own, final) = fits._estimates.columns, scheme_of(fits._job).extent()
    first = np.where(np.isnan(columns["age_min"]), own[0], columns["age_min"])
    last = np.where(np.isnan(columns["age_max"]), own[1], columns["age_max"])
    ranges, which = np.unique(np.column_stack([first, last, final]), axis=0, return_inverse=True)
    for index, (low, high, top) in enumerate(ranges.tolist()):
        top = max(top, high - 1e-6 * usual_width(high))
        yield np.flatnonzero(which.ravel() == index), (low, high or 1.0, top)


def schedule_at(fits: "Fits", curves: Curves, starts: Ages, last: float | None = None) -> Schedule:
    """These curves in the classes that begin at `starts`. `last` is their oldest fitted age."""
    steps = Steps.through(starts, last or starts[-1], fits._job.model.yearly)
    count = len(np.unique(steps.start))
    found = values_of(step_columns, take_rows(fits._estimates, curves), steps)
    if fits.method == "bayes":
        for row in np.flatnonzero(fits._estimates.fitted[curves]):
            found[row] = _posterior_steps(fits, curves[row], steps)
    integral, lived, mu = (part[:, :count] for part in np.split(found, 3, axis=1))
    q, tail = -np.expm1(-integral), steps.start[:count] >= starts[-1] - 1e-9
    alive = np.ones_like(q)
    alive[:, tail] = survivors(q[:, tail])
    gone = np.logical_or.accumulate(alive < NEGLIGIBLE, axis=1) & np.isnan(q + lived)
    q, lived = np.where(gone, 1, q), np.where(gone, 0, lived)
    schedule = Schedule(curves, steps.start[:count], q, lived, mu).regrouped(starts)
    endless = alive[:, -1] * lived[:, -1] > ENDLESS * schedule.lived[:, -1]
    schedule.lived[endless, -1] = np.nan
    return schedule


def _posterior_steps(fits: "Fits", curve: int, steps: Steps) -> np.ndarray:
    """`step_columns` of the posterior mean survival: each curve counts by its survivors."""
    thetas, weights = posterior_of(fits._job, curve).nodes()
    found = values_at(step_columns, fits._estimates, curve, thetas, steps)
    integral, lived, mu = np.split(found, 3, axis=1)
    shares = softmax(
        np.log(weights + 1e-300)[:, None] + integral - np.cumsum(integral, axis=1), axis=0
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        q, lived, mu = (np.sum(shares * each, axis=0) for each in (-np.expm1(-integral), lived, mu))
        return np.concatenate([-np.log1p(-np.minimum(q, 1)), lived, mu])


def warn_of_no_end(count: int) -> None:
    if count:
        warnings.warn(
            f"For {count} curve(s) the formula gives a negative hazard, a q outside [0, 1] or "
            "lives without end, so the values that depend on those ages are NaN. Fit older ages "
            "too, or choose another model.",
            ExtrapolationWarning,
            stacklevel=4,
        )
