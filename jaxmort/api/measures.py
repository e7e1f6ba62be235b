"""Life expectancy, survival, annuities and assurances, of observed tables and fits alike."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.fitting.sources import state_or_data
from jaxmort.inference import payments
from jaxmort.lifetable.chiang import observed_measure
from jaxmort.lifetable.tabulation import by_age


def life_expectancy(
    data: object,
    age: ArrayLike | None = None,
    *,
    level: float = 0.95,
    a0: str | float | None = None,
) -> pd.DataFrame:
    """The mean time left to live in each curve's observed table, with Chiang's interval.

    Args:
        data: observed data, as `read` returns or takes them. Fits give their own measure.
        age: one or more ages at which classes start; by default the first.
        level: that of the interval.
        a0: the rule for infants, as in `table`.

    Returns:
        The keys, `age`, `estimate`, `se`, `lower`, `upper`, `uncertainty` and `extrapolated`, and
        a `message` that says why any value is empty.
    """
    return _measured(data, payments.Payments(), age, level, a0)


def survival_probability(
    data: object,
    age: ArrayLike | None = None,
    *,
    years: float,
    level: float = 0.95,
    a0: str | float | None = None,
) -> pd.DataFrame:
    """The probability of living this many more years. It returns what `life_expectancy` does."""
    return _measured(data, payments.survival(years), age, level, a0)


def annuity(
    data: object,
    age: ArrayLike | None = None,
    *,
    interest: float,
    level: float = 0.95,
    a0: str | float | None = None,
    **terms: Any,
) -> pd.DataFrame:
    """The value of 1 a year, on the `terms` of `Fits.annuity`. It returns what `life_expectancy`
    does."""
    return _measured(data, payments.annuity(interest, **terms), age, level, a0)


def assurance(
    data: object,
    age: ArrayLike | None = None,
    *,
    interest: float,
    level: float = 0.95,
    a0: str | float | None = None,
    **terms: Any,
) -> pd.DataFrame:
    """The value of 1 on death, on the `terms` of `Fits.assurance`. It returns what
    `life_expectancy` does."""
    return _measured(data, payments.assurance(interest, **terms), age, level, a0)


def _measured(
    data: object,
    paid: payments.Payments,
    age: ArrayLike | None,
    level: float,
    a0: str | float | None,
) -> pd.DataFrame:
    given = state_or_data(data)
    if isinstance(given, Data):
        return observed_measure(by_age(given, None), paid, age, level, a0)
    if a0 is not None:
        raise InputError("a0 applies to observed rates: a model gives its own. Leave it out.")
    from jaxmort.lifetable import measures

    years = paid.dates[0] if "years" in paid.terms else None
    measure = measures.survival_probability(years) if years else measures.present_value(paid)
    return measures.measured(given, measure, age, level, "auto")
