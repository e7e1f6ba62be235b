"""The oldest ages of an observed table, where rates run out and the last class is open."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import exp1, exprel

from jaxmort.lifetable.rates import Rates, Remarks, ratio
from jaxmort.lifetable.schedule import Matrix, survivors

PerCurve = Float[np.ndarray, " curves"]

FEW_ALIVE = 0.1
_MOST_ALIVE = 2 / 3
_TREND_CLASSES = 10
_LONGEST_MEAN_LIFE = 120

_POOLED = (
    "The data are too thin from age {age}, so these ages share one rate: their deaths over their "
    "exposure. --close kannisto (close=) takes a law's rates there."
)
_TRENDED = (
    "The data do not end in an open class with a rate, so from age {age} on the trend of the last "
    "classes is continued. --close kannisto (close=) takes a law's rates there."
)
_UNCLOSED = (
    "The rates stop at age {age}, too young to tell the expectation of life, which is left empty. "
    "Add older ages, or extrapolate with --close or --model (close=, model=)."
)
_ENDLESS = (
    "So few died from age {age} on that they would live past 120 on average, so the expectation of "
    "life is left empty. Use --model learned (model=); for other lives than people's, --a0 half."
)
_MISSING = (
    "There is no rate at age {age}, so survivors above it and expectations up to it are left "
    "empty. Fill it in, start above it with --ages, or smooth the rates with --model "
    "(ages=, model=)."
)


class Closed(NamedTuple):
    q: Matrix
    lived: Matrix
    start: Int[np.ndarray, " curves"]
    """The first class whose values are not simply its own."""
    how: np.ndarray
    """The note that says what was done from there on, or an empty text."""
    doubt: Matrix | None = None
    """Where a law gave a class's hazard, the standard error of its log; NaN elsewhere."""

    @property
    def trended(self) -> Bool[np.ndarray, " curves"]:
        return self.how == _TRENDED


def closed(rates: Rates, q: Matrix, lived: Matrix, a0: str | float | None) -> Closed:
    """Make the last class open. It lasts 1/m where it has a rate; otherwise see the notes above."""
    rows, last = np.arange(len(q)), len(rates.age) - 1
    index, is_open = np.arange(last + 1), np.isinf(rates.width[-1])
    known = np.isfinite(q)
    open_rate = np.where(np.isnan(rates.m[:, -1]), ratio(1.0, rates.ax[:, -1]), rates.m[:, -1])
    known[:, -1] = open_rate > 0 if is_open else q[:, -1] == 1
    alive = survivors(np.nan_to_num(q))
    ended = _from_top(known) == 0
    start = _first(~known & (ended | (alive < FEW_ALIVE)), last + 1)

    counted = np.isfinite(rates.deaths + rates.exposure)
    deaths, exposure = (_from_top(np.where(counted, c, 0)) for c in (rates.deaths, rates.exposure))
    enough = (deaths >= 1) & (exposure > 0) & (index <= start[:, None])
    complete = is_open & (_from_top(~counted)[rows, np.minimum(start, last)] == 0)
    pooled = enough.any(axis=1) & complete & ~(enough[:, -1] & (start > last))
    start = np.where(pooled, last - _first(enough[:, ::-1], 0), start)
    at = np.minimum(start, last)

    level, slope = _trend(rates, q, start)
    level = np.where(pooled, ratio(deaths, exposure)[rows, at], level)
    slope = np.where(pooled, 0.0, slope)
    unclosed = ~pooled & (start <= last) & ((alive[rows, at] > _MOST_ALIVE) | np.isnan(level))
    level = np.where(unclosed, np.nan, level)
    beyond = np.maximum(rates.age - rates.age[at, None], 0)
    hazard = level[:, None] * np.exp(np.minimum(slope[:, None] * beyond, 50))
    width = np.append(rates.width[:-1], 0)
    integral = hazard * width * exprel(slope[:, None] * width)
    tail_q, tail_lived = -np.expm1(-integral), width * exprel(-integral)
    tail_q[:, -1], tail_lived[:, -1] = 1, _gompertz_expectation(hazard[:, -1], slope)

    q, lived = q.copy(), lived.copy()
    if is_open:
        lived[:, -1] = ratio(1.0, open_rate)
    tail = index >= start[:, None]
    q, lived = np.where(tail, tail_q, q), np.where(tail, tail_lived, lived)
    q[:, -1] = np.where(known.any(axis=1), 1, np.nan)
    # A death or two among many old people would give them a century more.
    left = np.where(start > last, lived[:, -1], ratio(1.0, level))
    endless = (rates.age[at] + left > _LONGEST_MEAN_LIFE) & (alive[rows, at] * left > 1)
    endless &= (pooled | (start > last)) & counted.any(axis=1) & (a0 != "half")
    endless &= (rates.age[at] >= 50) & (rates.age[-1] <= 110) & _has_human_adults(rates)
    endless &= rates.may_be_human() if endless.any() else False
    lived[endless, -1] = np.nan
    extinct = (start > last) | (alive[rows, at] == 0)
    how = np.select(
        [extinct | ~known.any(axis=1), pooled, unclosed], ["", _POOLED, _UNCLOSED], _TRENDED
    )
    return Closed(q, lived, start, np.where(endless, _ENDLESS, how), rates.doubt)


def remark_on(table: Closed, rates: Rates, youngest: float, remarks: Remarks) -> None:
    ages = rates.age[np.minimum(table.start, len(rates.age) - 1)]
    for text in filter(None, np.unique(table.how)):
        remarks.add(text, rates.curves[table.how == text], ages[table.how == text])
    holes = np.isnan(table.q) & (np.arange(len(rates.age)) < table.start[:, None])
    holes |= np.isnan(table.q).all(axis=1, keepdims=True)
    holes &= rates.age >= youngest
    holed = holes.any(axis=1)
    remarks.add(_MISSING, rates.curves[holed], rates.age[_first(holes, 0)][holed])


def _has_human_adults(rates: Rates) -> Bool[np.ndarray, " curves"]:
    young = (rates.age >= 5) & (rates.age < 65)
    deaths, exposure = (
        np.nansum(each[:, young], axis=1) for each in (rates.deaths, rates.exposure)
    )
    return deaths <= 0.03 * exposure


def _from_top(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _first(flags: Bool[np.ndarray, "curves ages"], otherwise: int) -> Int[np.ndarray, " curves"]:
    return np.where(flags.any(axis=1), flags.argmax(axis=1), otherwise)


def _trend(rates: Rates, q: Matrix, start: np.ndarray) -> tuple[PerCurve, PerCurve]:
    """The hazard at the start of the tail, and its growth, from a line through the log rates."""
    width = np.where(np.isinf(rates.width), np.nan, rates.width)
    usable = (q > 0) & (q < 1) & np.isfinite(width) & (np.arange(len(width)) <= start[:, None])
    edge = rates.age[np.minimum(start, len(width) - 1), None]
    later = _from_top(usable)
    usable &= (later <= 3) | ((later <= _TREND_CLASSES) & (rates.age >= 0.8 * edge))
    weight = ratio(1.0 * usable, usable.sum(axis=1, keepdims=True))
    x = np.where(usable, rates.age + width / 2 - edge, 0)
    y = np.log(np.where(usable, -np.log1p(-np.where(usable, q, 0)) / width, 1))
    centred = x - np.sum(weight * x, axis=1, keepdims=True)
    slope = ratio(np.sum(weight * centred * y, axis=1), np.sum(weight * centred**2, axis=1))
    slope = np.fmax(slope, 0)
    return np.exp(np.sum(weight * (y - slope[:, None] * x), axis=1)), slope


def _gompertz_expectation(hazard: PerCurve, slope: PerCurve) -> PerCurve:
    steep = slope * 500 > hazard
    z = np.where(steep, ratio(hazard, slope), 1.0)
    return np.where(steep, z * np.exp(z) * exp1(z) / hazard, 1 / (hazard + slope))
