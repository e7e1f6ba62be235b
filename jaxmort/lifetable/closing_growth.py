"""Closing an observed table by the rule for old age, allowing for the population's growth."""

import numpy as np

from jaxmort.errors import InputError
from jaxmort.lifetable.closing import Closed
from jaxmort.lifetable.rates import Rates, Remarks
from jaxmort.lifetable.schedule import Ages, Schedule
from jaxmort.old_age import SLOPE_IN_DOUBT, YEARS_TILTED, OpenClasses, time_to_live

_STEP, _YEARS = 0.25, 60
_BY_GROWTH = (
    "From age {age} the rates follow Kannisto's law, at the level that gives the open class its "
    "rate in a population that has grown as its exposures show."
)
_AS_USUAL = (
    "The data do not end in an open class of people, with deaths and exposure, from an age of 60 "
    "to 95. So growth is not allowed for."
)


def open_classes_of(rates: Rates) -> OpenClasses:
    """The last class of each curve, whose age is NaN unless it is open and follows another."""
    is_open, before = np.isinf(rates.width[-1]) and len(rates.age) > 1, max(len(rates.age) - 2, 0)
    age, width = (np.full(len(rates.m), n) for n in (rates.age[-1], rates.width[before]))
    own = (
        np.where(is_open & rates.may_be_human(), age, np.nan),
        rates.m[:, -1],
        rates.exposure[:, -1],
    )
    return OpenClasses(*own, width, rates.m[:, before], rates.exposure[:, before])


def closed_by_growth(
    table: Closed, rates: Rates, beyond: Ages, remarks: Remarks
) -> tuple[Closed, Schedule]:
    """Also the rule's own classes from the open one on, for the curves that it closes."""
    last, classes = len(rates.age) - 1, open_classes_of(rates)
    usable = classes.are_old & (classes.exposure > 0) & (table.start > last)
    remarks.add(_AS_USUAL, rates.curves[~usable], 0)
    starts = np.append(rates.age[-1], beyond)
    if np.any((starts - starts[0]) % _STEP) or starts[-1] >= starts[0] + _YEARS:
        raise InputError(f"Give classes in whole years, up to age {starts[0] + _YEARS - 1:g}.")
    classes, years = OpenClasses(*(each[usable] for each in classes)), np.arange(0, _YEARS, _STEP)
    mu, hazards = np.split(classes.hazards(np.append(years, years + _STEP / 2)), 2, axis=1)
    q = -np.expm1(-_STEP * hazards)
    whole = Schedule(rates.curves[usable], starts[0] + years, q, q / hazards, mu)

    left = time_to_live(hazards, _STEP)
    steeper = hazards * np.exp(SLOPE_IN_DOUBT * np.minimum(years, YEARS_TILTED))
    of_closing = 1 - time_to_live(steeper, _STEP) / left
    lived, doubt = table.lived.copy(), np.full(table.q.shape, np.nan)
    lived[usable, -1] = left
    doubt[usable, -1] = np.sqrt(of_closing**2 + 1 / rates.deaths[usable, -1])
    start, how = np.where(usable, last, table.start), np.where(usable, _BY_GROWTH, table.how)
    return Closed(table.q, lived, start, how, doubt), whole.regrouped(starts)
