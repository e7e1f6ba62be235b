"""The measures as functions, of observed tables and of any result alike."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.measurable import How, Measurable
from jaxmort.curves.interest import Rates
from jaxmort.data import Data
from jaxmort.data.causes import Causes
from jaxmort.errors import InputError
from jaxmort.explaining.makers.base import Maker
from jaxmort.explaining.makers.observed import ObservedMaker
from jaxmort.inference.questions import Question
from jaxmort.io import read
from jaxmort.lifetable.chiang import observed_measure
from jaxmort.lifetable.closing_law import Closing

OF_OBSERVED = ("close", "close_from", "close_to", "replace_from")


def life_expectancy(
    data: object,
    age: ArrayLike | None = None,
    *,
    until: float | None = None,
    level: float = 0.95,
    a0: str | float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The mean time left to live in each curve's observed table, with Chiang's interval.

    Args:
        data: observed data, as `read` returns or takes them. Fits, posteriors, surfaces and
            forecasts give their own measure.
        age: one or more ages at which classes start; by default the first.
        until: count only the time lived before this age. For lifetimes that is the restricted
            mean, the area under Kaplan and Meier's curve.
        level: that of the interval.
        a0: the rule for infants, as in `table`.
        options: for observed data `close`, `close_from`, `close_to` and `replace_from`, as in
            `table`; the interval then holds the doubt of that closing. For a result `uncertainty`
            or `cohort`, as in `Fits.life_expectancy`.

    Returns:
        The keys, `age`, `estimate`, `se`, `lower`, `upper`, `uncertainty` and `extrapolated`, and
        a `message` that says why any value is empty.
    """
    return measurable(data, a0, options).life_expectancy(age, until=until, level=level, **options)


def inequality(
    data: object,
    measure: str = "e-dagger",
    age: ArrayLike | None = None,
    *,
    level: float = 0.95,
    a0: str | float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """How unequal the times left to live are: `"e-dagger"`, `"sd"`, `"gini"`, `"entropy"` or
    `"iqr"`. It returns what `life_expectancy` does."""
    return measurable(data, a0, options).inequality(measure, age, level=level, **options)


def survival_probability(
    data: object,
    age: ArrayLike | None = None,
    *,
    years: float,
    level: float = 0.95,
    a0: str | float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The probability of living this many more years. It returns what `life_expectancy` does."""
    return measurable(data, a0, options).survival_probability(
        age, years=years, level=level, **options
    )


def annuity(
    data: object,
    age: ArrayLike | None = None,
    *,
    interest: Rates,
    level: float = 0.95,
    a0: str | float | None = None,
    **terms: Any,
) -> pd.DataFrame:
    """The value of 1 a year, on the `terms` of `Fits.annuity`. It returns what `life_expectancy`
    does."""
    return measurable(data, a0, terms).annuity(age, interest=interest, level=level, **terms)


def assurance(
    data: object,
    age: ArrayLike | None = None,
    *,
    interest: Rates,
    level: float = 0.95,
    a0: str | float | None = None,
    **terms: Any,
) -> pd.DataFrame:
    """The value of 1 on death, on the `terms` of `Fits.assurance`. It returns what
    `life_expectancy` does."""
    return measurable(data, a0, terms).assurance(age, interest=interest, level=level, **terms)


def modal_age(
    data: object, *, level: float = 0.95, a0: str | float | None = None, **options: Any
) -> pd.DataFrame:
    """The commonest age at death, infancy aside, with the columns of `life_expectancy`.

    In an observed table it is the top of the parabola through the class with the most deaths and
    its neighbours. That is noisy: a fit gives a far narrower interval.
    """
    return measurable(data, a0, options).modal_age(level=level, **options)


@dataclass(frozen=True)
class Observed(Measurable):
    data: Data
    a0: str | float | None
    closing: Closing

    def _measured(self, question: Question, age: ArrayLike | None, how: How) -> pd.DataFrame:
        how.refuse_cohort()
        how.refuse_uncertainty("Chiang's")
        return observed_measure(self.data, question, age, how.level, self.a0, self.closing)

    def _maker(self, how: How, summed: Causes | None = None) -> Maker:
        how.refuse_cohort()
        how.refuse_uncertainty("Chiang's")
        return ObservedMaker.of(self.data, self.a0, self.closing)


def measurable(data: object, a0: str | float | None, options: dict[str, Any]) -> Measurable:
    """It takes those of closing out of the options."""
    closing = Closing(*(options.pop(name, None) for name in OF_OBSERVED))
    closing.check()
    if not isinstance(data, Measurable):
        return Observed(read(data), a0, closing)
    if a0 is not None or closing.law is not None:
        raise InputError(
            "a0 and close apply to observed rates: a model gives its own. Leave them out."
        )
    return data
