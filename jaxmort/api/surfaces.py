"""`fit_surface` and what it returns, and `forecast`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.forecasts import Forecast, OverYears
from jaxmort.api.measurable import How
from jaxmort.api.result import Chosen, Sections
from jaxmort.curves.interest import Rates
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.fitting.jobs import job_for
from jaxmort.fitting.runner import Progress
from jaxmort.fitting.state import FitState
from jaxmort.inference.questions import Question
from jaxmort.io import read
from jaxmort.report.digest import Digest
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import Encoded, write_result
from jaxmort.storage.saved.surfaces import encode_surfaces
from jaxmort.surfaces.catalogue import SURFACES, resolved, surface_named
from jaxmort.surfaces.forecasts.basis import Basis
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.forecasts.settings import Settings
from jaxmort.surfaces.grid import Choice, Plane, Years, chosen_data, listed_years, periods_of
from jaxmort.surfaces.shocks import shocks_in
from jaxmort.surfaces.state import SurfaceState

if TYPE_CHECKING:
    from jaxmort.report.plots.canvas import Panel

_OF_MODELS = ("link", "smoothing", "group_over")
_SHOWN = ["status", "deviance", "n_params", "aic", "bic", "dispersion"]


@dataclass(frozen=True, repr=False, eq=False)
class Surfaces(OverYears):
    """The fits of one model over age and year, one for each combination of the other keys.

    Its tables and measures are those of the fitted years, closed as a forecast's are. Their limits
    come from the errors of the parameters.
    """

    _state: SurfaceState

    def __len__(self) -> int:
        return len(self._state.fitted)

    @property
    def data(self) -> Data:
        """The data, cut to the ages and years that were asked for."""
        return self._state.data

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._state.notes

    def to_frame(self) -> pd.DataFrame:
        """One row for each surface: the keys, `model`, `status`, `deviance`, `loglik`, `n_params`,
        `aic`, `bic`, `dispersion`, `n_cells`, the range of ages and years, `message`, `usable`,
        `pearson` and `pearson_df`. `dispersion` is the deviance's, as `dispersion_from` says."""
        return self._state.frame()

    def terms(self) -> pd.DataFrame:
        """The keys, each `parameter` (also as `term`), what it runs `over`, and `at` each age, year
        or year of birth its `estimate` and plain `se`. A note says why an `se` is empty."""
        return self._state.terms()

    def residuals(self) -> pd.DataFrame:
        """For each cell with exposure: the keys, `year`, `age`, the `observed` and `fitted` rate,
        `deaths`, `expected` deaths, `weight`, and the deviance `residual`.

        A year or cohort that was left out has no fitted rate, unless the model is smooth.
        """
        return self._state.cells()

    def forecast(
        self,
        horizon: int,
        *,
        jump_off: str | None = None,
        long_term_rate: "Rates | None" = None,
        shock_half_life: float | None = None,
        paths: int | None = None,
        seed: int = 0,
    ) -> Forecast:
        """The `Forecast` of the years after the data. See `forecast` for the arguments."""
        settings = Settings(horizon).changed(
            long_term_rate=long_term_rate, shock_half_life=shock_half_life, paths=paths, seed=seed
        )
        return Forecast._of(self._state, settings, jump_off)

    def plot(self, kind: str = "terms", *, ax: Any = None) -> Any:
        """Draw the `"terms"`, or heat maps of the `"residuals"` or of the yearly `"improvement"`,
        and return matplotlib's axes. `ax` takes one for each panel."""
        return self._drawn(self._panels(kind), ax)

    def save(self, path: FileName) -> None:
        """Write the surfaces and their data to a `.jaxmort` file, which `load` reads back."""
        write_result(path, *self._encoded())

    def _encoded(self) -> Encoded:
        return encode_surfaces(self._state)

    @cached_property
    def _years(self) -> Outlook:
        return Outlook.of_past(Basis.of(self._state))

    def _measured(self, question: Question, age: ArrayLike | None, how: How) -> pd.DataFrame:
        how.refuse_cohort()
        return super()._measured(question, age, how)

    @property
    def _keys(self) -> keying.Keys:
        return self._state.keys

    def _take(self, chosen: Chosen) -> "Surfaces":
        return Surfaces(self._state.take(chosen))

    def _statuses(self) -> list[str]:
        return [fit.status.name for fit in self._state.fitted]

    def _messages(self) -> list[str]:
        return [fit.message for fit in self._state.fitted]

    def _panels(self, kind: str | None = None) -> list["Panel"]:
        from jaxmort.report.plots.surfaces import surface_panels

        return surface_panels(self._state, kind or "terms")

    def _sections(self) -> Sections:
        for one in (each for each in self if each._state.fitted[0].series):
            maps = [*one._panels("residuals"), *one._panels("improvement")]
            yield keying.label(one._state.keys, 0), one._panels() + maps

    def _digest(self) -> Digest:
        state, frame = self._state, self.to_frame()
        ages = f"ages {frame['age_min'].min():g} to {frame['age_max'].max():g}"
        years = f"years {frame['year_min'].min()} to {frame['year_max'].max()}"
        title = f"{state.model} fitted to {len(self):,} surface(s): {ages}, {years}"
        worst = frame.sort_values("usable", kind="stable")
        notes = [*self._labelled_messages(worst.index.tolist()), *state.notes]
        return Digest(title, state.formula, worst[[*state.keys, *_SHOWN]], notes)


def fit_surface(
    data: object,
    model: object = "lee-carter",
    *,
    ages: tuple[float, float] | None = None,
    years: tuple[int, int] | None = None,
    skip_years: Years = (),
    clip_cohorts: int = 0,
    weights: Callable[[Plane, Plane], ArrayLike] | None = None,
    link: str | None = None,
    smoothing: tuple[float, float] | None = None,
    group_over: str | Sequence[str] | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> Surfaces:
    """Fit a model over age and year to each combination of the other keys.

    Args:
        data: deaths with exposures or numbers at risk, and a key `year`; as `read` takes them.
        model: `"lee-carter"`, `"renshaw-haberman"`, `"apc"`, `"cbd"`, `"m6"`, `"m7"`, `"plat"`,
            `"plat-old-age"`, `"li-lee"`, `"p-spline"`, `"trend"`, or a `Surface`.
        ages: the youngest and oldest age. By default those up to 100 that are not thin. An open
            class is left out.
        years: the first and last year.
        skip_years: years that get no weight: `[2020, 2021]` or `"1914-1918,2020"`.
        clip_cohorts: how many of the oldest cohorts, and of the youngest, get no weight.
        weights: a function of arrays `(age, year)` that gives the cells' weights.
        link: `"logit"` models q, on numbers at risk, in place of ln m.
        smoothing: the P-spline's penalties in age and in year. By default BIC chooses.
        group_over: the keys that tell the members of a Li-Lee group apart. By default `sex` if
            there are several, and otherwise all keys.
        device: `"gpu"` takes the derivatives, and later values a forecast's paths, on a card. By
            default the CPU does.
        progress: called with the number of surfaces done and their total.

    Returns:
        `Surfaces`. One that cannot be fitted raises nothing, unless none can: see its `status`.
    """
    chosen = resolved(model, link=link, smoothing=smoothing, group_over=group_over)
    choice = Choice(ages, years, skip_years, clip_cohorts, weights)
    return Surfaces(SurfaceState.of(read(data), chosen, choice, progress, device))


def forecast(
    data: object,
    horizon: int,
    model: object = "trend",
    *,
    jump_off: str | None = None,
    long_term_rate: "Rates | None" = None,
    shock_half_life: float | None = None,
    paths: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Forecast:
    """Fit a model to the past, and forecast the years after it.

    Args:
        data: as for `fit_surface`.
        horizon: the number of years.
        model: any surface; or any law, which is fitted year by year.
        jump_off: start from the `"fitted"` rates of the last year, from its `"actual"` rates, or
            from the fitted ones with their recent errors `"smoothed"` over age. By default the
            last for `trend`, and otherwise the first.
        long_term_rate: the yearly fall in q that the forecast moves to over 20 years: 0.015 for
            1.5%, or a Series by age. From age 85, or the last that is given, it tapers to 0 at 110.
        shock_half_life: if the data end in a shock, the years in which its excess halves; 0 drops
            it at once. By default 3 for `trend`; other models take a shock to last.
        paths: the number of sample paths behind the intervals. By default 1,000, and more for
            any limit whose Monte Carlo error would be near 2% of its interval's width.
        seed: that of the paths.
        options: those of `fit_surface`; or for a law those of `fit`, with `years` and `skip_years`.

    Returns:
        A `Forecast`.
    """
    settings = Settings(horizon).changed(
        long_term_rate=long_term_rate, shock_half_life=shock_half_life, paths=paths, seed=seed
    )
    data = read(data)
    if surface_named(model):
        of_model = {name: options.pop(name) for name in _OF_MODELS if name in options}
        running = {name: options.pop(name) for name in ("progress", "device") if name in options}
        choice = Choice(**options, skip_shocks=shock_half_life is not None)
        state = SurfaceState.of(data, resolved(model, **of_model), choice, **running)
        return Forecast._of(state, settings, jump_off)
    fits = _law_by_year(data, model, **options)
    choice = Choice(options.get("ages"), options.get("years"), options.get("skip_years", ()))
    return Forecast._of(fits, settings, jump_off, shocks_in(data, choice))


def _law_by_year(
    data: Data,
    model: object,
    years: tuple[int, int] | None = None,
    skip_years: Years = (),
    progress: Progress | None = None,
    **options: Any,
) -> FitState:
    for name in options.keys() & {"clip_cohorts", *_OF_MODELS}:
        raise InputError(f"{name} is for surfaces, and {model} is none. Leave it out.")
    data = chosen_data(data, Choice(years=years))
    data = data.take(np.flatnonzero(~np.isin(periods_of(data)[0], listed_years(skip_years))))
    try:
        job = job_for(data, model, **options)
    except InputError as error:
        if "jaxmort models" not in str(error):
            raise
        raise InputError(f"{error} The surfaces are: {', '.join(SURFACES)}.") from None
    return FitState.of(job, progress)
