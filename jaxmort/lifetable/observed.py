"""Life tables from observed rates."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.data.keys import male_share
from jaxmort.errors import InputError
from jaxmort.lifetable.classes import ClassChoice, class_starts
from jaxmort.lifetable.closing import Closed, closed, remark_on
from jaxmort.lifetable.closing_growth import closed_by_growth
from jaxmort.lifetable.closing_law import Closing, closed_by_law, smoothed_as_by_hmd
from jaxmort.lifetable.differences import differentiate
from jaxmort.lifetable.rates import Rates, Remarks, rates_of
from jaxmort.lifetable.schedule import Ages, Matrix, Schedule, survivors
from jaxmort.lifetable.separation import separated

_STOPS = (
    "The table stops at the data's last class, from age {age}. To run past it, name a law for the "
    "older ages, as in --close gompertz --close-from 60 (close='gompertz', close_from=60)."
)


def with_q(
    data: Data, a0: str | float | None = None, remarks: Remarks | None = None
) -> Iterator[tuple[Rates, Matrix, Matrix]]:
    """Each set of like curves, with q and the time lived in its classes of finite width."""
    male = male_share(data.keys, len(data))
    for rates in rates_of(data):
        yield rates, *separated(rates, a0, male[rates.curves], remarks)


def closed_tables(
    data: Data,
    a0: str | float | None,
    closing: Closing,
    remarks: Remarks,
    youngest: float = 0.0,
    starts_beyond: Callable[[Ages], Ages] = lambda ages: ages[:0],
) -> Iterator[tuple[Rates, Closed, Schedule | None]]:
    """Each set of like curves, with any classes that its closing gives beyond the data's last."""
    if closing.by_hmd:
        data, closing = smoothed_as_by_hmd(data, remarks), Closing()
    for rates, q, lived in with_q(data, a0, remarks if youngest <= 0 else None):
        table, beyond, tail = closed(rates, q, lived, a0), starts_beyond(rates.age), None
        if closing.by_growth:
            table, tail = closed_by_growth(table, rates, beyond, remarks)
        elif closing.law is not None:
            table, tail = closed_by_law(table, rates, beyond, data, closing, remarks)
        elif len(beyond):
            remarks.add(_STOPS, rates.curves, rates.age[-1])
        yield rates, table, tail if len(beyond) else None


def observed_schedules(
    data: Data,
    youngest: float,
    oldest: float,
    classes: ClassChoice,
    a0: str | float | None,
    closing: Closing,
    remarks: Remarks,
) -> Iterator[Schedule]:
    beyond = partial(_starts_beyond, classes=classes, youngest=youngest, oldest=oldest)
    for rates, table, tail in closed_tables(data, a0, closing, remarks, youngest, beyond):
        remark_on(table, rates, youngest, remarks)
        mu = differentiate(rates.age, survivors(table.q), rates.age)
        # Rates missing below the first row must not leave the rest without mu.
        first = min(int(np.searchsorted(rates.age, youngest - AGE_TOLERANCE)), len(rates.age) - 1)
        if first and np.isnan(mu[:, first]).any():
            later = differentiate(rates.age[first:], survivors(table.q[:, first:]), rates.age)
            mu = np.where(np.isnan(mu), later, mu)
        schedule = Schedule(rates.curves, rates.age, table.q, table.lived, mu)
        yield from _continued(schedule, tail) if tail else [schedule]


def _starts_beyond(age: Ages, classes: ClassChoice, youngest: float, oldest: float) -> Ages:
    """The wanted classes that start after the data's last. By default its neighbour's width."""
    if classes is None or not np.ndim(classes):
        if not age[-1] < oldest < np.inf:
            return age[:0]
        if classes is None:
            width = age[-1] - age[-2] if len(age) > 1 else 1.0
            classes = (age[-1] + class_starts(width, 0, oldest - age[-1])).tolist()
    starts = class_starts(classes, max(youngest, age[-1]), oldest)
    return starts[starts > age[-1] + AGE_TOLERANCE]


def _continued(table: Schedule, tail: Schedule) -> Iterator[Schedule]:
    """The curves of `tail` with its classes in place of their open one; then the other curves."""
    on = np.isin(table.curves, tail.curves)
    if on.any():
        q, lived = (
            np.hstack([table.q[on, :-1], tail.q]),
            np.hstack([table.lived[on, :-1], tail.lived]),
        )
        mu = np.hstack([table.mu[on], tail.mu[:, 1:]])
        yield Schedule(tail.curves, np.append(table.age[:-1], tail.age), q, lived, mu)
    if not on.all():
        yield Schedule(table.curves[~on], table.age, table.q[~on], table.lived[~on], table.mu[~on])


def chosen_starts(age: Ages, classes: ClassChoice, youngest: float, oldest: float) -> Ages:
    """Those of a table's ages at which the wanted classes start."""
    kept = age[(age >= youngest - AGE_TOLERANCE) & (age <= oldest + AGE_TOLERANCE)]
    if classes is None or not len(kept):
        return kept
    starts = class_starts(classes, kept[0], kept[-1])
    nearest = age[np.minimum(np.searchsorted(age, starts - AGE_TOLERANCE), len(age) - 1)]
    for start in starts[np.abs(nearest - starts) > AGE_TOLERANCE]:
        if start > age[-1]:
            raise InputError(_STOPS.format(age=f"{age[-1]:g}"))
        raise InputError(
            f"No class of the data starts at age {start:g}, and observed classes cannot be split. "
            "Graduate them with a model, as in --model spline (model='spline')."
        )
    return starts
