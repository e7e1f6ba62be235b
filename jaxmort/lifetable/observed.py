"""Life tables from observed rates."""

from collections.abc import Iterator

import numpy as np

from jaxmort.data import Data
from jaxmort.data.keys import male_share
from jaxmort.errors import InputError
from jaxmort.lifetable.classes import ClassChoice, class_starts
from jaxmort.lifetable.closing import Closed, closed, remark_on
from jaxmort.lifetable.differences import differentiate
from jaxmort.lifetable.rates import Rates, Remarks, rates_of
from jaxmort.lifetable.schedule import AGE_TOLERANCE, Ages, Matrix, Schedule, survivors
from jaxmort.lifetable.separation import separated

_FELL_BACK = "The closing law gave no usable fit, so the table is closed without it."


def with_q(data: Data, a0: str | None = None) -> Iterator[tuple[Rates, Matrix, Matrix]]:
    """Each set of like curves, with q and the time lived in its classes of finite width."""
    male = male_share(data.keys, len(data))
    for rates in rates_of(data):
        yield rates, *separated(rates, a0, male[rates.curves])


def observed_schedules(
    data: Data,
    youngest: float,
    a0: str | None,
    close: object,
    close_from: float | None,
    remarks: Remarks,
) -> Iterator[Schedule]:
    for rates, q, lived in with_q(data, a0):
        table = closed(rates, q, lived)
        if close is not None:
            table = _closed_by_law(table, rates, data, close, close_from, remarks)
        remark_on(table, rates, youngest, remarks)
        mu = differentiate(rates.age, survivors(table.q), rates.age)
        # Rates missing below the first row must not leave the rest without mu.
        first = min(int(np.searchsorted(rates.age, youngest - AGE_TOLERANCE)), len(rates.age) - 1)
        if first and np.isnan(mu[:, first]).any():
            later = differentiate(rates.age[first:], survivors(table.q[:, first:]), rates.age)
            mu = np.where(np.isnan(mu), later, mu)
        yield Schedule(rates.curves, rates.age, table.q, table.lived, mu)


def chosen_starts(age: Ages, classes: ClassChoice, youngest: float, oldest: float) -> Ages:
    """Those of a table's ages at which the wanted classes start."""
    kept = age[(age >= youngest - AGE_TOLERANCE) & (age <= oldest + AGE_TOLERANCE)]
    if classes is None or not len(kept):
        return kept
    starts = class_starts(classes, kept[0], kept[-1])
    nearest = age[np.minimum(np.searchsorted(age, starts - AGE_TOLERANCE), len(age) - 1)]
    for start in starts[np.abs(nearest - starts) > AGE_TOLERANCE]:
        raise InputError(
            f"No class of the data starts at age {start:g}, and observed classes cannot be split. "
            "Graduate them with a model, as in --model spline (model='spline')."
        )
    return starts


def _closed_by_law(
    table: Closed, rates: Rates, data: Data, law: object, since: float | None, remarks: Remarks
) -> Closed:
    from jaxmort.fitting.jobs import job_for
    from jaxmort.fitting.state import FitState
    from jaxmort.lifetable.fitted import schedule_at

    last = len(rates.age) - 1
    if since is None:
        since = 0.75 * rates.age[-1] if rates.age[-1] > 150 else min(80, 0.75 * rates.age[-1])
    fits = FitState.of(job_for(data.take(rates.curves), law, ages=(since, np.inf)))
    first = min(int(np.searchsorted(rates.age, since)), last)
    found = schedule_at(fits, rates.age[first:])
    q, lived = (
        np.pad(part, ((0, 0), (first, 0)), constant_values=np.nan)
        for part in (found.q, found.lived)
    )
    start = np.minimum(table.start, last)
    tail = np.arange(last + 1) >= start[:, None]
    rising = found.mu[:, -1] > 1.001 * found.mu[:, 0]
    usable = fits.estimates.optimal & rising
    usable &= ~np.any(tail & np.isnan(q + lived), axis=1)
    remarks.add(_FELL_BACK, rates.curves[~usable], 0)
    name = fits.job.model.name
    text = f"From age {{age}} the rates are those of {name} fitted from age {since:g}."
    tail &= usable[:, None]
    return Closed(
        np.where(tail, q, table.q),
        np.where(tail, lived, table.lived),
        np.where(usable, start, table.start),
        np.where(usable, text, table.how),
    )
