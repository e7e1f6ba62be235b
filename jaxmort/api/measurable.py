"""The measures, which every result that has curves offers alike."""

from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.tracers import refusing_tracers
from jaxmort.curves import payments
from jaxmort.curves.interest import Rates
from jaxmort.errors import InputError
from jaxmort.inference import questions
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice

if TYPE_CHECKING:
    from jaxmort.data.causes import Causes
    from jaxmort.explaining.makers.base import Maker


class How(NamedTuple):
    """The arguments that all measures share."""

    level: float
    uncertainty: str
    cohort: bool

    def refuse_cohort(self) -> None:
        if self.cohort:
            raise InputError("Only a forecast follows a cohort through later years. Make one.")

    def refuse_uncertainty(self, source: str) -> None:
        if self.uncertainty != "auto":
            raise InputError(
                f"--uncertainty (uncertainty=) needs a fitted curve, and these limits are {source}."
                " Leave it out, or add --model (model=)."
            )


@refusing_tracers
class Measurable:
    _is_fitted = False
    """Whether it takes `uncertainty`."""
    _has_cohorts = False

    def life_table(
        self,
        *,
        ages: tuple[float, float] | None = None,
        classes: ClassChoice = None,
        radix: float = 100_000,
    ) -> pd.DataFrame:
        """Each curve's life table, with the arguments and columns of `table`.

        By default a fit's runs over the fitted ages in single years. Surfaces and forecasts have
        one for each year, in their own classes to age 110.
        """
        return self._life_table(ages, classes, radix)

    def life_expectancy(
        self,
        age: ArrayLike | None = None,
        *,
        until: float | None = None,
        level: float = 0.95,
        uncertainty: str = "auto",
        cohort: bool = False,
    ) -> pd.DataFrame:
        """The mean time left to live. The other measures take and give the same.

        Args:
            age: one or several; by default the youngest that was fitted.
            until: count only the time lived before this age.
            level: that of the interval.
            uncertainty: for fits, the form of the interval, as in `Fits.intervals`.
            cohort: for a forecast, follow those of this age at the start of each year through the
                later years, beyond the horizon too.

        Returns:
            The keys, `age`, `estimate`, `se`, `lower` and `upper`. Surfaces and forecasts add
            `year` and `basis`.
        """
        return self._measured(questions.expectancy(until), age, How(level, uncertainty, cohort))

    def inequality(
        self,
        measure: str = "e-dagger",
        age: ArrayLike | None = None,
        *,
        level: float = 0.95,
        uncertainty: str = "auto",
        cohort: bool = False,
    ) -> pd.DataFrame:
        """How unequal the times left to live are, from each age.

        Args:
            measure: `"e-dagger"`, the mean expectancy lost at death; `"sd"`; `"gini"`; Keyfitz's
                `"entropy"`; or `"iqr"`, the interquartile range.
        """
        return self._measured(questions.inequality(measure), age, How(level, uncertainty, cohort))

    def survival_probability(
        self,
        age: ArrayLike | None = None,
        *,
        years: float,
        level: float = 0.95,
        uncertainty: str = "auto",
        cohort: bool = False,
    ) -> pd.DataFrame:
        """The probability of living this many more years from each age."""
        return self._measured(questions.survival(years), age, How(level, uncertainty, cohort))

    def annuity(
        self,
        age: ArrayLike | None = None,
        *,
        interest: Rates,
        term: float | None = None,
        timing: str = "due",
        frequency: int = 1,
        deferred: float = 0.0,
        growth: float = 0.0,
        level: float = 0.95,
        uncertainty: str = "auto",
        cohort: bool = False,
    ) -> pd.DataFrame:
        """The present value at each age of 1 a year, for life or for at most `term` years.

        Args:
            interest: the yearly rate, 0.03 for 3%; or spot rates by term, as a Series or a mapping.
            timing: at the start of each period (`"due"`), at its end (`"immediate"`), or as a
                `"continuous"` flow.
            frequency: the payments in a year: 12 for monthly.
            deferred: the years until the first period starts.
            growth: the yearly rise of the payments, on each anniversary of that start.
        """
        paid = payments.annuity(interest, term, timing, frequency, deferred, growth)
        return self._measured(questions.present_value(paid), age, How(level, uncertainty, cohort))

    def assurance(
        self,
        age: ArrayLike | None = None,
        *,
        interest: Rates,
        term: float | None = None,
        timing: str = "year-end",
        level: float = 0.95,
        uncertainty: str = "auto",
        cohort: bool = False,
    ) -> pd.DataFrame:
        """The present value at each age of 1 on death, at any time or within `term` years.

        It is paid at the `"year-end"` after the death, or at once (`"continuous"`).
        """
        paid = payments.assurance(interest, term, timing)
        return self._measured(questions.present_value(paid), age, How(level, uncertainty, cohort))

    def modal_age(
        self, *, level: float = 0.95, uncertainty: str = "auto", cohort: bool = False
    ) -> pd.DataFrame:
        """The commonest age at death, infancy aside; NaN if the deaths have no such peak."""
        found = self._measured(questions.MODAL_AGE, None, How(level, uncertainty, cohort))
        return found.drop(columns="age")

    def _measured(self, question: Question, age: ArrayLike | None, how: How) -> pd.DataFrame:
        raise NotImplementedError

    def _maker(self, how: How, summed: "Causes | None" = None) -> "Maker":
        """Its curves, or their sums over causes, for whatever takes several at once."""
        raise NotImplementedError

    def _life_table(
        self, ages: tuple[float, float] | None, classes: ClassChoice, radix: float
    ) -> pd.DataFrame:
        raise NotImplementedError
