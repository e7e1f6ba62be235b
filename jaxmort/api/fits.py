"""What `fit` returns."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxmort.analysis import differentiable, effects, frames, influence
from jaxmort.analysis.functionals import OfCurve
from jaxmort.analysis.intervals import intervals
from jaxmort.analysis.residuals import residual_frame
from jaxmort.analysis.uncertainty import parameter_covariance
from jaxmort.api.curves import FittedCurves
from jaxmort.api.tracers import refusing_tracers
from jaxmort.curves.interest import Rates
from jaxmort.families.spline.knot_profile import KnotProfile
from jaxmort.fitting.runner import Progress
from jaxmort.lifetable.agreement.api import tests_frame
from jaxmort.report import summary
from jaxmort.sampling.priors import Priors

if TYPE_CHECKING:  # imported on use, which keeps a fit's start short
    from jaxmort.api.forecasts import Forecast
    from jaxmort.api.posterior import Posterior
    from jaxmort.report.plots.canvas import Panel


@refusing_tracers
class Fits(FittedCurves):
    """The fits of one model to one or more curves.

    With one curve, values are plain numbers; with several, they gain a first axis of curves.
    A curve that could not be fitted has NaN values, and its `status` and `message` say why.
    """

    def __repr__(self) -> str:
        return summary.describe(self._state)

    @property
    def method(self) -> str:
        """The name of what was optimised."""
        return self._state.method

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

    def covariance(self, *, uncertainty: str = "plain") -> np.ndarray:
        """The parameters' covariance: an array (curves, p, p), even for one curve, in the order
        of `params`. A parameter whose `se` is NaN has NaN in its row and column.

        Args:
            uncertainty: by default the diagonal holds the squares of `se`. It also takes
                `"scaled"`, `"expected"`, `"observed"` and `"sandwich"`, as `intervals` does.
        """
        return parameter_covariance(self._state, uncertainty)

    def to_frame(self) -> pd.DataFrame:
        """One row for each curve: the keys, status, criteria, tests, parameters and their `_se`."""
        return frames.fit_frame(self._state)

    def trace(self) -> pd.DataFrame:
        """For a free-knot spline, one row for each number of knots that was tried."""
        return frames.trace_frame(self._state)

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

        Returns:
            A row for each curve and `parameter`, which `name` repeats: `estimate`, `se`, `lower`
            and `upper`. A Bayes fit gives posterior means and equal-tailed credible intervals.
        """
        return intervals(
            self._state, function, method=method, level=level, uncertainty=uncertainty,
            samples=samples, seed=seed,
        )  # fmt: skip

    def hazard_ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each covariate's column: what it acts `on`, its `parameter` (also as `name`),
        `coefficient` and `se`, the `ratio` for one unit more with its `lower` and `upper` limit,
        and Wald's `p`.

        On `time` the ratio is of lengths of life. Any overdispersion is allowed for.
        """
        return effects.ratios(self._state, level)

    def term_tests(self) -> pd.DataFrame:
        """For each `term` of the formulas, and for all together: `df`, the likelihood ratio `lr`
        from a refit without it, Wald's statistic `wald`, and their p-values. A frailty has a
        last row, whose `lr_p` allows for the bound at 0."""
        return effects.term_tests(self._state)

    def proportionality_test(self) -> pd.DataFrame:
        """For each `term` on the hazard, and for all together: the score test of whether its hazard
        ratio rises or falls with age, as `statistic`, `df` and `p`. It allows for any clusters."""
        return effects.proportionality_tests(self._state)

    def residuals(self) -> pd.DataFrame:
        """For each age class that was fitted: `observed` and `fitted` rates (m where the data have
        exposures or mx, otherwise q), `deaths`, `expected` deaths, and Pearson's `residual`.

        For rates the residual is ln(observed / fitted). Lifetimes are put in years of age, or
        in 100 classes where their ages do not look like years. With a `background` both
        rates hold it, and a column of that name has its own.
        """
        return residual_frame(self._state)

    def posterior(
        self,
        *,
        priors: Priors = None,
        draws: int = 2000,
        chains: int = 4,
        seed: int = 0,
        uncertainty: str = "plain",
        progress: Progress | None = None,
    ) -> "Posterior":
        """Draw from each curve's posterior with NUTS, started and scaled from its fit. For laws.

        Args:
            priors: by parameter, a distribution of `scipy.stats`, frozen or as text such as
                `"norm:1.1,0.02"`. The others get weak ones. Or the `Prior` of exact Bayes.
            draws: those of all chains together, after the warm-up.
            uncertainty: `"scaled"` widens the posterior by any overdispersion.

        Returns:
            A `Posterior`.
        """
        from jaxmort.api.posterior import Posterior
        from jaxmort.sampling.state import posterior_of

        return Posterior(
            posterior_of(self._state, priors, draws, chains, seed, uncertainty, progress)
        )

    def forecast(
        self,
        horizon: int,
        *,
        jump_off: str | None = None,
        long_term_rate: "Rates | None" = None,
        shock_half_life: float | None = None,
        paths: int | None = None,
        seed: int = 0,
    ) -> "Forecast":
        """For a law fitted year by year, the `Forecast` from random walks of its parameters."""
        from jaxmort.api.forecasts import Forecast
        from jaxmort.surfaces.forecasts.settings import Settings

        settings = Settings(horizon).changed(
            long_term_rate=long_term_rate, shock_half_life=shock_half_life, paths=paths, seed=seed
        )
        return Forecast._of(self._state, settings, jump_off)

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
        by: str | Sequence[str] | None = None,
    ) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them.

        Args:
            kind: `"hazard"`, `"residuals"`, `"survival"`, `"deaths"`, `"trace"`, `"parameters"`,
                `"life-expectancy"` or `"ranked"` (at `age`), `"heatmap"` or `"overview"`. For
                lifetimes, `"groups"` sets each group's curve over its Kaplan-Meier curve.
            by: the covariates that make those groups. By default the first with few values.
            ax: one axes, or several for a plot of several panels.
        """
        return self._drawn(
            self._panels(kind, level=level, uncertainty=uncertainty, age=age, by=by), ax
        )

    def report(
        self, path: str | PathLike[str], *, level: float = 0.95, uncertainty: str = "auto"
    ) -> None:
        """Write one HTML page, which works offline, on which to browse the fits."""
        from jaxmort.report.page.build import write_report

        write_report(self._state, path, level, uncertainty)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fits and their data to a `.jaxmort` file, which `load` reads back."""
        from jaxmort.storage.saved.archive import write_result

        write_result(path, *self._encoded())

    def _messages(self) -> list[str]:
        return frames.messages(self._state)

    def _panels(
        self,
        kind: str | None = None,
        *,
        level: float = 0.95,
        uncertainty: str = "auto",
        age: float | None = None,
        by: str | Sequence[str] | None = None,
    ) -> Sequence["Panel"]:
        from jaxmort.report.plots.api import Options, panels_of

        return panels_of(self._state, kind or "overview", Options(level, uncertainty, age, by))

    def _repr_html_(self) -> str:
        from jaxmort.report.notebook import notebook_html

        return notebook_html(self._state)
