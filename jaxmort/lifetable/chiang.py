"""Measures of observed tables, with Chiang's variance: each class's q is binomial, on its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy.special import ndtri

from jaxmort.choices import check_level
from jaxmort.curves.from_table import DRAWS_AT_ONCE, Tables
from jaxmort.curves.measures import Measure
from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.inference.quantities import SURVIVAL, Summary, Values, tails
from jaxmort.inference.questions import Question
from jaxmort.lifetable.closing import FEW_ALIVE, Closed, remark_on
from jaxmort.lifetable.closing_law import Closing
from jaxmort.lifetable.nonparametric import product_limit_table
from jaxmort.lifetable.observed import closed_tables
from jaxmort.lifetable.rates import Rates, Remarks
from jaxmort.lifetable.schedule import Ages, Matrix, long_frame, survivors
from jaxmort.lifetable.tabulation import by_age
from jaxmort.runtime.executables import job_of

PerCurve = Float[np.ndarray, " curves"]

_MUCH = 0.1
_ROUNDS_OF_DRAWS, _CURVES_DRAWN_AT_ONCE = 8, 256
_MEASURES_LIKE_A_FIT = 100
"""So many measures of tables are as worth compiling in full as one more curve makes a fit."""
_BORROW = "Pool years or areas, or borrow strength with --model learned (model='learned')."
_NO_OPEN_DEATHS = f"Nobody died in the open class, so its time to live is unknown. {_BORROW}"
_NO_RATE = f"A class has no rate, or the oldest ages cannot be closed: see the notes. {_BORROW}"
_NO_DEATHS = f"Nobody died at these ages, so there is no interval. {_BORROW}"
NO_COUNTS = "Rates have no sample size, so there is no interval."


class ClassDoubt(NamedTuple):
    """The standard deviations of independent shifts in the classes' log integrated hazards."""

    own: Matrix
    shared: Matrix
    """Of the one shift that the oldest classes share, where they share one rate or law."""

    @classmethod
    def of(cls, rates: Rates, table: Closed) -> "ClassDoubt":
        deaths, classes = np.nan_to_num(rates.deaths), len(rates.age)
        in_tail = np.arange(classes) >= np.minimum(table.start, classes - 1)[:, None]
        # Chiang's variance of q is q^2 (1 - q) / deaths.
        q = np.where(~in_tail & (deaths > 0) & (table.q > 0) & (table.q < 1), table.q, np.nan)
        own = np.nan_to_num(q / -np.log1p(-q) / np.sqrt((1 - q) * deaths))
        # Everyone dies in the last class of a cohort, so it has no rate to be unsure of.
        has_rate = np.isfinite(rates.exposure).any(axis=1) | (table.start < classes)
        shared = has_rate / np.sqrt(np.maximum(np.sum(deaths * in_tail, axis=1), 1))
        if table.doubt is None:
            return cls(own, in_tail * shared[:, None])
        by_law = np.isfinite(table.doubt)
        return cls(own * ~by_law, np.where(by_law, table.doubt, in_tail * shared[:, None]))

    def standard_error(self, slopes: Matrix) -> PerCurve:
        of_own = np.sum((slopes * self.own) ** 2, axis=1)
        return np.sqrt(of_own + np.sum(slopes * self.shared, axis=1) ** 2)

    def drawn(self, random: np.random.Generator) -> Float[np.ndarray, "curves classes draws"]:
        """The same for each curve, so that its limits do not depend on its batch."""
        normal = random.standard_normal((1 + self.own.shape[1], DRAWS_AT_ONCE))
        return self.own[..., None] * normal[1:] + self.shared[..., None] * normal[0]


def observed_measure(
    data: Data,
    question: Question,
    age: ArrayLike | None,
    level: float,
    a0: str | float | None,
    closing: Closing,
) -> pd.DataFrame:
    check_level(level)
    if data.traits.individual and data.traits.placed and question.until is not None:
        data, a0, closing = product_limit_table(data, age, question.until), None, Closing()
    data = by_age(data, None)
    remarks, parts = Remarks(data.keys), []
    for rates, table, _ in closed_tables(data, a0, closing, remarks):
        firsts = _classes_at(rates.age, age)
        remark_on(table, rates, rates.age[firsts].min(), remarks)
        with np.errstate(all="ignore"), job_of(len(data) * len(firsts) // _MEASURES_LIKE_A_FIT):
            each = [_at_class(rates, table, question, first, level) for first in firsts]
        value, *interval, on_trend, empty_tail = np.stack(each, axis=2)
        value = np.where(empty_tail, np.nan, value)
        has_interval = (interval[0] > 0) & np.isfinite(value) & data.traits.counted
        found = Summary(value, *np.where(has_interval, interval, np.nan))
        no_value = question.if_empty.replace("{age}", f"{rates.age[firsts[0]]:g}") or _NO_RATE
        no_interval = _NO_DEATHS if data.traits.counted else NO_COUNTS
        message = np.select(
            [empty_tail > 0, np.isnan(value), ~has_interval],
            [_NO_OPEN_DEATHS, no_value, no_interval],
            "",
        )
        columns = {"age": rates.age[firsts], **question.terms, **found._asdict()}
        columns |= {"uncertainty": "chiang", "extrapolated": on_trend > 0, "message": message}
        parts.append((rates.curves, columns))
        for text in filter(None, np.unique(message)):
            remarks.add(text, rates.curves[(message == text).any(axis=1)], 0)
    return long_frame(data.keys, parts, (*data.notes, *remarks))


def tables_of(rates: Rates, table: Closed) -> Tables:
    # Where all die within a closed last class, nobody lives past its end.
    ends_there = np.all(rates.q[:, -1] == 1) and np.all(table.start >= len(rates.age))
    end = rates.age[-1] + rates.width[-1] if ends_there else np.inf
    tail_age = np.append(rates.age, np.inf)[table.start]
    return Tables(np.append(rates.age, end), table.q, table.lived, tail_age)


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


def _at_class(rates: Rates, table: Closed, question: Question, first: int, level: float) -> Values:
    """For each curve: its `Summary`, whether that rests on a trend, and whether it rests on an open
    class without deaths."""
    age, tables = rates.age[first], tables_of(rates, table)
    tail_age = tables.known_until
    measure, doubt = question.at_age(age, tables.steps), ClassDoubt.of(rates, table)
    value, extrapolated, slopes = tables.slopes(measure)
    if question.locates_age:
        found, reach = _from_draws(value, tables, measure, doubt, level), value
    else:
        found = _from_slopes(value, doubt.standard_error(slopes), question, level)
        reach = age + question.years_ahead
    on_trend = table.trended & ((extrapolated > _MUCH * value) | (reach > tail_age))
    return np.array([*found, on_trend, _rests_on_no_deaths(rates, table, measure, first)])


def _from_slopes(value: PerCurve, se: PerCurve, question: Question, level: float) -> Summary:
    """Symmetric, as Chiang's are; but for a chance, on the log-log scale."""
    margin, link = ndtri((1 + level) / 2) * se, question.link
    if link is SURVIVAL:
        lower, upper = (link.shown(value * np.exp(side * margin / value)) for side in (1, -1))
    else:
        lower, upper = (link.shown(np.maximum(value + side * margin, 0)) for side in (-1, 1))
    return Summary(link.shown(value), se * link.slope(value), lower, upper)


def _from_draws(
    value: PerCurve, tables: Tables, measure: Measure, doubt: ClassDoubt, level: float
) -> Summary:
    """Chance may move the peak of a table to another class, which no derivative shows."""
    found = Summary(value, *np.full((3, len(value)), np.nan))
    for first in range(0, len(value), _CURVES_DRAWN_AT_ONCE):
        some, random = slice(first, first + _CURVES_DRAWN_AT_ONCE), np.random.default_rng(0)
        sampler = tables.take(some).sampler(measure)
        own = ClassDoubt(*(each[some] for each in doubt))
        drawn = np.hstack([sampler(own.drawn(random)) for _ in range(_ROUNDS_OF_DRAWS)])
        mostly_found = np.isfinite(drawn).mean(axis=1) > level
        if len(drawn := drawn[mostly_found]):
            found.se[some][mostly_found] = np.nanstd(drawn, axis=1)
            lower, upper = np.nanquantile(drawn, tails(level), axis=1)
            found.lower[some][mostly_found], found.upper[some][mostly_found] = lower, upper
    return found


def _rests_on_no_deaths(
    rates: Rates, table: Closed, measure: Measure, first: int
) -> Bool[np.ndarray, " curves"]:
    reaches_it = measure.steps.start[-1] + measure.steps.width[-1] > rates.age[-1] + AGE_TOLERANCE
    few_reach_it = survivors(table.q[:, first:])[:, -1] < FEW_ALIVE
    has_no_rate = np.isinf(rates.width[-1]) & (rates.deaths[:, -1] == 0)
    has_no_rate &= True if table.doubt is None else np.isnan(table.doubt[:, -1])
    return has_no_rate & reaches_it & ~few_reach_it
