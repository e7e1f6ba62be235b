"""Measures of observed tables, with Chiang's variance: each class's q is binomial, on its own."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel, hyp1f1, ndtri

from jaxmort.choices import check_level
from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.inference.payments import Payments
from jaxmort.lifetable.closing import FEW_ALIVE, Closed, closed, remark_on
from jaxmort.lifetable.observed import with_q
from jaxmort.lifetable.rates import Rates, Remarks, ratio
from jaxmort.lifetable.schedule import AGE_TOLERANCE, Ages, Matrix, long_frame, survivors

_BORROW = "Pool years or areas, or borrow strength with --model learned (model='learned')."
_NO_OPEN_DEATHS = f"Nobody died in the open class, so its time to live is unknown. {_BORROW}"
_NO_RATE = f"A class has no rate, or the oldest ages cannot be closed: see the notes. {_BORROW}"
_NO_DEATHS = f"Nobody died at these ages, so there is no interval. {_BORROW}"
_NO_COUNTS = "Rates have no sample size, so there is no interval."


def observed_measure(
    data: Data, paid: Payments, age: ArrayLike | None, level: float, a0: str | float | None
) -> pd.DataFrame:
    check_level(level)
    remarks, parts, z = Remarks(data.keys), [], ndtri((1 + level) / 2)
    for rates, q, lived in with_q(data, a0, remarks):
        table, firsts = closed(rates, q, lived, a0), _classes_at(rates.age, age)
        remark_on(table, rates, rates.age[firsts].min(), remarks)
        with np.errstate(all="ignore"):
            each = [_valued(rates, table, paid, first) for first in firsts]
            value, se, on_tail, empty_tail = np.stack(each, axis=2)
            value = np.where(empty_tail, np.nan, value)
            se = np.where((se > 0) & np.isfinite(value) & data.traits.counted, se, np.nan)
            ends = [np.maximum(value + side * z * se, 0) for side in (-1, 1)]
            if "years" in paid.terms:  # on the log-log scale, to stay inside 0 to 1
                ends = [value ** np.exp(side * z * se / value / np.log(value)) for side in (-1, 1)]
        message = np.select(
            [empty_tail > 0, np.isnan(value), np.isnan(se)],
            [_NO_OPEN_DEATHS, _NO_RATE, _NO_DEATHS if data.traits.counted else _NO_COUNTS],
            "",
        )
        columns = {"age": rates.age[firsts], **paid.terms, "estimate": value, "se": se}
        columns |= {"lower": ends[0], "upper": ends[1], "uncertainty": "chiang"}
        parts.append((rates.curves, columns | {"extrapolated": on_tail > 0, "message": message}))
        for text in filter(None, np.unique(message)):
            remarks.add(text, rates.curves[(message == text).any(axis=1)], 0)
    return long_frame(data.keys, parts, (*data.notes, *remarks))


def _classes_at(starts: Ages, age: ArrayLike | None) -> np.ndarray:
    try:
        wanted = starts[:1] if age is None else np.asarray(age, float).ravel()
    except (TypeError, ValueError):
        wanted = starts[:0]
    if not len(wanted):
        raise InputError(f"The ages are {age!r}. Give a number or a list of numbers.")
    firsts = np.minimum(np.searchsorted(starts, wanted - AGE_TOLERANCE), len(starts) - 1)
    for missed in wanted[~(np.abs(starts[firsts] - wanted) <= AGE_TOLERANCE)]:
        raise InputError(
            f"No class of the data starts at age {missed:g}, and observed classes cannot be split. "
            "Choose the start of a class, or fit a model, as in --model learned (model='learned')."
        )
    return firsts


def _valued(rates: Rates, table: Closed, paid: Payments, first: int) -> Matrix:
    """For each curve: the value, its standard error, whether a tenth of it rests on a trend, and
    whether it rests on an open class without deaths."""
    time, q, lived = (
        rates.age[first:] - rates.age[first],
        table.q[:, first:],
        table.lived[:, first:],
    )
    sure, lost = in_closed_classes(paid, time, q[:, :-1], lived[:, :-1])
    hazard, step = 1 / lived[:, -1:], 1e-6
    last, moved = (_in_open_class(paid, time[-1], hazard * by) for by in (1, 1 + step))
    alive = survivors(q)
    needed = (time <= max(paid.dates.max(initial=0), paid.flow[1]) - AGE_TOLERANCE) & (alive != 0)
    reached = np.isin(np.arange(len(time)), np.searchsorted(time, paid.dates + AGE_TOLERANCE) - 1)
    each = np.column_stack([sure - np.where(needed[:, :-1], q[:, :-1] * lost, 0), last])
    worth = np.where((needed | reached) & (alive != 0), alive * each, 0)
    later = np.cumsum(worth[:, ::-1], axis=1)[:, -2::-1]
    # The derivatives in the logs of the classes' rates, each of variance 1 / deaths.
    by_q = -(alive[:, :-1] * lost + np.nan_to_num(ratio(later, 1 - q[:, :-1])))
    slopes = np.column_stack([by_q * q[:, :-1], alive[:, -1:] * (moved - last) / step])
    slopes = np.where(needed, slopes, 0)
    deaths = np.nan_to_num(rates.deaths[:, first:])
    tail = np.arange(first, len(rates.age)) >= np.minimum(table.start, len(rates.age) - 1)[:, None]
    variance = np.sum(np.where(tail | (deaths == 0), 0, slopes**2 * (1 - q) / deaths), axis=1)
    # The oldest classes may share one rate. Everyone dies in the last class of a cohort.
    slopes[:, :-1] *= np.nan_to_num(ratio(-(1 - q) * np.log1p(-q), q))[:, :-1]
    shared = np.sum(slopes * tail, axis=1) ** 2 / np.maximum(np.sum(deaths * tail, axis=1), 1)
    has_rate = np.isfinite(rates.exposure).any(axis=1) | (table.start < len(rates.age))
    value, trended = (
        worth.sum(axis=1),
        table.trended & (np.sum(abs(worth) * tail, axis=1) > 0.1 * worth.sum(axis=1)),
    )
    none_died = np.isinf(rates.width[-1]) & (rates.deaths[:, -1] == 0) & needed[:, -1]
    se = np.sqrt(variance + np.where(has_rate, shared, 0))
    return np.array([value, se, trended, none_died & ~(alive[:, -1] < FEW_ALIVE)])


def in_closed_classes(paid: Payments, time: Ages, q: Matrix, lived: Matrix) -> tuple[Ages, Matrix]:
    """What a life that enters each class gets there if it survives, and what it loses by dying.

    The share of a class's deaths by time t is (t / width) ** power, which gives the table's ax.
    """
    start, width, force = time[:-1], np.diff(time), paid.force_of_interest
    ax = np.clip(
        np.where(q > 1e-9, (lived - width * (1 - q)) / q, width / 2), 0, width * (1 - 1e-9)
    )
    power = ax / (width - ax)

    def flow(power: np.ndarray) -> np.ndarray:
        opening, closing = (
            t * (t / width) ** power / (power + 1) * hyp1f1(power + 1, power + 2, -force * t)
            for t in (np.clip(end - start, 0, width) for end in paid.flow)
        )
        return paid.rate * np.exp(-force * start) * (closing - opening)

    sure, lost = flow(0 * width), flow(power)
    within = np.searchsorted(time, paid.dates + AGE_TOLERANCE) - 1
    for date, amount, at in zip(paid.dates, paid.amounts, within, strict=True):
        if at < len(start):
            sure[at] += (worth := amount * np.exp(-force * date))
            if date - start[at] > AGE_TOLERANCE:
                lost[:, at] += worth * ((date - start[at]) / width[at]) ** power[:, at]
    return sure, lost


def _in_open_class(paid: Payments, start: float, hazard: Matrix) -> Matrix:
    force, after = hazard + paid.force_of_interest, paid.dates - start
    chosen = after > -AGE_TOLERANCE
    left = np.where(after[chosen] > AGE_TOLERANCE, np.exp(-force * after[chosen]), 1.0)
    value = left @ paid.amounts[chosen, None]
    opening, closing = (max(end - start, 0) for end in paid.flow)
    if (span := closing - opening) > 0:
        lived = ratio(1.0, force) if np.isinf(span) else span * exprel(-force * span)
        value = value + paid.rate * np.exp(-force * opening) * lived
    return np.exp(-paid.force_of_interest * start) * value
