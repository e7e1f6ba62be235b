"""What `fit` returns."""

from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from typing import Any, cast

import equinox as eqx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.analysis import differentiable, effects, frames, influence, prediction
from jaxmort.analysis.functionals import OfCurve
from jaxmort.analysis.intervals import intervals
from jaxmort.analysis.residuals import residual_frame
from jaxmort.api.forecasts import Forecast
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.families.spline.knot_profile import KnotProfile
from jaxmort.fitting.sources import HoldsState
from jaxmort.fitting.state import FitState
from jaxmort.inference import payments
from jaxmort.lifetable import measures
from jaxmort.lifetable.agreement.api import tests_frame
from jaxmort.lifetable.fitted import fitted_table
from jaxmort.models.base import Specification
from jaxmort.report import summary


class Fits(eqx.Module, HoldsState):
    """The fits of one model to one or more curves.

    With one curve, values are plain numbers; with several, they gain a first axis of curves.
    A curve that could not be fitted has NaN values, and its `status` and `message` say why.
    """

    _state: FitState

    def __len__(self) -> int:
        return len(self._state)

    def __getitem__(self, index: int | slice | ArrayLike) -> "Fits":
        return Fits(self._state[cast(np.ndarray, index)])

    def __iter__(self) -> Iterator["Fits"]:
        return map(Fits, self._state)

    def __repr__(self) -> str:
        return summary.describe(self._state)

    def sel(self, /, **where: object) -> "Fits":
        """The curves whose keys match: `sel(sex="female", year="1990-2000")`."""
        return self[keying.matching(self.data.keys, len(self), where)]

    @property
    def data(self) -> Data:
        """The data, cut to the fitted ages."""
        return self._state.job.data

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._state.notes

    @property
    def model(self) -> Specification:
        return self._state.job.model

    @property
    def method(self) -> str:
        return self._state.method

    @property
    def status(self) -> Any:
        return self._each(frames.status_names(self._state.estimates))

    @property
    def message(self) -> Any:
        """What went wrong and the remedy, or an empty text."""
        return self._each(np.array(frames.messages(self._state)))

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name, on the true age scale."""
        return self._by_name(self._state.estimates.values)

    @property
    def se(self) -> dict[str, Any]:
        """Plain standard errors; NaN for a parameter that is fixed, on a bound or unidentified."""
        return self._by_name(self._state.estimates.errors)

    @property
    def knots(self) -> Any:
        """A spline's interior knots: an array, or a list of them for several curves."""
        if not self._state.estimates.model.knot_positions:
            raise AttributeError(f"Only a spline has knots, and this model is {self.model.name}.")
        knots = [row[np.isfinite(row)] for row in self._state.estimates.knots]
        return knots[0] if len(self) == 1 else knots

    def to_frame(self) -> pd.DataFrame:
        """One row per curve."""
        return frames.fit_frame(self._state)

    def trace(self) -> pd.DataFrame:
        """For a free-knot spline, one row for each number of knots that was tried."""
        return frames.trace_frame(self._state)

    def hazard(self, ages: ArrayLike) -> Any:
        """The force of mortality at exact ages."""
        return self._at("hazard", ages, 0.0)

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The probability of living from age `since` to each age."""
        return self._at("survival", ages, since)

    def distribution(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The probability of dying between age `since` and each age."""
        return self._at("distribution", ages, since)

    def density(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The density of the age at death, for those alive at age `since`."""
        return self._at("density", ages, since)

    def predict(
        self,
        ages: ArrayLike,
        *,
        since: float | None = None,
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """Hazard, survival, distribution and density, with pointwise confidence bands.

        Survival counts from age `since`, by default the youngest of `ages`.
        """
        return prediction.predict(self._state, ages, since, level, uncertainty)

    def intervals(
        self,
        function: OfCurve | None = None,
        *,
        method: str = "delta",
        level: float = 0.95,
        uncertainty: str = "auto",
        samples: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters, or for any function of the curve.

        Args:
            function: takes a curve with `hazard(ages)`, `survival(ages, since=0)` and `params`,
                and gives a number, an array or a dictionary of them, written with `jax.numpy`.
            method: `"delta"`, `"profile"` or `"bootstrap"`, which takes `samples` and `seed`.
            uncertainty: `"scaled"` widens the `"plain"` form by any overdispersion. The delta
                method also takes `"expected"`, `"observed"`, `"sandwich"` and, for the curve of a
                free-knot spline, `"selection"`, which allows for the choice of knots. `"auto"` is
                that where it applies, and otherwise `"scaled"`.

        A Bayes fit gives posterior means and equal-tailed credible intervals.
        """
        return intervals(
            self._state, function, method=method, level=level, uncertainty=uncertainty,
            samples=samples, seed=seed,
        )  # fmt: skip

    def given(self, /, **covariates: object) -> "Fits":
        """The same fits, with curves, tables and measures for these values of the covariates."""
        return Fits(effects.given(self._state, covariates))

    def hazard_ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each covariate's column: what it acts `on`, its `name`, `coefficient` and `se`, the
        `ratio` for one unit more with its `lower` and `upper` limit, and Wald's `p`.

        On `time` the ratio is of lengths of life. Any overdispersion is allowed for.
        """
        return effects.ratios(self._state, level)

    def term_tests(self) -> pd.DataFrame:
        """For each `term` of the formulas, and for all together: `df`, the likelihood ratio `lr`
        from a refit without it, Wald's statistic `wald`, and their p-values."""
        return effects.term_tests(self._state)

    def residuals(self) -> pd.DataFrame:
        """For each age class that was fitted: `observed` and `fitted` rates (m where the data have
        exposures or mx, otherwise q), `deaths`, `expected` deaths, and Pearson's `residual`.

        For rates the residual is ln(observed / fitted). Lifetimes are put in years of age, or
        in 100 classes where their ages do not look like years.
        """
        return residual_frame(self._state)

    def components(self, ages: ArrayLike) -> pd.DataFrame:
        """The hazard at exact ages, split into a law's causes, one column each."""
        return prediction.components(self._state, ages)

    def life_table(
        self,
        *,
        ages: tuple[float, float] | None = None,
        classes: str | float | Sequence[float] | None = None,
        radix: float = 100_000,
    ) -> pd.DataFrame:
        """Each curve's life table, by default in single years over the fitted ages. See `table`."""
        return fitted_table(self._state, ages, classes, radix)

    def life_expectancy(
        self, age: ArrayLike | None = None, *, level: float = 0.95, uncertainty: str = "auto"
    ) -> pd.DataFrame:
        """The mean time left to live at each age, by default the youngest that was fitted.

        Like the next four, it gives the keys, `estimate`, `se`, `lower` and `upper`.
        """
        return measures.measured(self._state, measures.EXPECTANCY, age, level, uncertainty)

    def survival_probability(
        self,
        age: ArrayLike | None = None,
        *,
        years: float,
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """The probability of living this many more years from each age."""
        return measures.measured(
            self._state, measures.survival_probability(years), age, level, uncertainty
        )

    def annuity(
        self,
        age: ArrayLike | None = None,
        *,
        interest: float,
        term: float | None = None,
        timing: str = "due",
        frequency: int = 1,
        deferred: float = 0.0,
        growth: float = 0.0,
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """The present value at each age of 1 a year, for life or for at most `term` years.

        Args:
            interest: the yearly rate: 0.03 for 3%.
            timing: at the start of each period (`"due"`), at its end (`"immediate"`), or as a
                `"continuous"` flow.
            frequency: the payments in a year: 12 for monthly.
            deferred: the years until the first period starts.
            growth: the yearly rise of the payments, on each anniversary of that start.
        """
        paid = payments.annuity(interest, term, timing, frequency, deferred, growth)
        return measures.measured(self._state, measures.present_value(paid), age, level, uncertainty)

    def assurance(
        self,
        age: ArrayLike | None = None,
        *,
        interest: float,
        term: float | None = None,
        timing: str = "year-end",
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """The present value at each age of 1 on death, at any time or within `term` years.

        It is paid at the `"year-end"` after the death, or at once (`"continuous"`).
        """
        paid = payments.assurance(interest, term, timing)
        return measures.measured(self._state, measures.present_value(paid), age, level, uncertainty)

    def modal_age(self, *, level: float = 0.95, uncertainty: str = "auto") -> pd.DataFrame:
        """The commonest age at death, infancy aside; NaN if the deaths have no such peak."""
        found = measures.measured(self._state, measures.MODE, None, level, uncertainty)
        return found.drop(columns="age")

    def forecast(
        self, horizon: int, *, jump_off: str | None = None, paths: int = 1000, seed: int = 0
    ) -> Forecast:
        """For a law fitted year by year, the `Forecast` from random walks of its parameters."""
        return Forecast._of(self._state, horizon, jump_off, paths, seed)

    def graduation_tests(self, *, samples: int = 499, seed: int = 0) -> pd.DataFrame:
        """The actuary's tests and the distances to the data, with p-values by the bootstrap."""
        return tests_frame(self._state, None, samples, seed)

    def influence(self, function: OfCurve | None = None) -> pd.DataFrame:
        """For each age, the derivative in its deaths (or its rate) of every parameter, or of a
        function of the curve as `intervals` takes."""
        return influence.influence_frame(self._state, function)

    def differentiable(self, function: OfCurve | None = None) -> Callable[..., Any]:
        """This one fit as a pure JAX function `refit(deaths, exposure=None)`, which gives the
        parameters by name, or `function(curve)`. It needs float64."""
        return differentiable.differentiable(self._state, function)

    def knot_profile(self) -> KnotProfile:
        """For one curve's spline: the objective as a function of the knots alone."""
        return differentiable.knot_profile(self._state)

    def plot(
        self,
        kind: str = "hazard",
        *,
        ax: Any = None,
        level: float = 0.95,
        uncertainty: str = "auto",
        age: float | None = None,
    ) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them.

        Args:
            kind: `"hazard"`, `"residuals"`, `"survival"`, `"deaths"`, `"trace"`, `"parameters"`,
                `"life-expectancy"` or `"ranked"` (at `age`), `"heatmap"` or `"overview"`.
            ax: one axes, or several for a plot of several panels.
        """
        from jaxmort.report.plots.canvas import drawn

        return drawn(self._panels(kind, level=level, uncertainty=uncertainty, age=age), ax)

    def report(
        self, path: str | PathLike[str], *, level: float = 0.95, uncertainty: str = "auto"
    ) -> None:
        """Write one HTML page, which works offline, on which to browse the fits."""
        from jaxmort.report.page.build import write_report

        write_report(self._state, path, level, uncertainty)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fits and their data to a `.jaxmort` file, which `load` reads back."""
        from jaxmort.storage.saved.api import save

        save(self._state, path)

    def _panels(
        self, kind: str, *, level: float, uncertainty: str, age: float | None = None
    ) -> Any:
        from jaxmort.report.plots.api import Options, panels_of

        return panels_of(self._state, kind, Options(level, uncertainty, age))

    def _repr_html_(self) -> str:
        from jaxmort.report.notebook import notebook_html

        return notebook_html(self._state)

    def _at(self, quantity: str, ages: ArrayLike, since: float) -> Any:
        flat = prediction.checked_ages(ages, since)
        values = prediction.point_values(self._state, quantity, flat, since)
        return self._each(values.reshape(len(self), *np.shape(ages)))

    def _by_name(self, values: np.ndarray) -> dict[str, Any]:
        present = self._state.parameters
        return {name: self._each(values[:, index]) for name, index in present.items()}

    def _each(self, values: np.ndarray) -> Any:
        if len(self) > 1:
            return values.copy()
        return values[0].item() if values.ndim == 1 else values[0].copy()
