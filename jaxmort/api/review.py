"""The report of a forecast: what a reviewer asks for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.inference.questions import EXPECTANCY
from jaxmort.report.digest import Digest
from jaxmort.report.plots.canvas import Panel
from jaxmort.report.plots.fans import backtest_panel, fan_panels
from jaxmort.report.plots.surfaces import residual_map
from jaxmort.surfaces.backtest import scored
from jaxmort.surfaces.catalogue import SURFACES
from jaxmort.surfaces.forecasts.laws import basis_of
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.grid import Choice, periods_of
from jaxmort.surfaces.state import SurfaceState

_PENSION_AGE = 65
_YEARS_TESTED = 10
_SCORES = (
    "Mean absolute errors of ln m and of life expectancy at the youngest age, and the shares of "
    "the years whose observed expectancy lay within the intervals"
)


class Backtest(NamedTuple):
    """The same model and assumptions, without the last years."""

    earlier: Outlook | None
    digest: Digest

    @classmethod
    def of(cls, source: SurfaceState | FitState, outlook: Outlook) -> "Backtest":
        try:
            return cls._run(source, outlook)
        except InputError as error:
            return cls(None, Digest("Back-test", "", pd.DataFrame(), [f"There is none. {error}"]))

    @classmethod
    def _run(cls, source: SurfaceState | FitState, outlook: Outlook) -> "Backtest":
        if outlook.basis.is_scaled:
            raise InputError("A given scale has no past to be tested on.")
        years, last = periods_of(source.data)
        if np.any(years != last):
            raise InputError("It needs single years, and these data have longer periods.")
        # Each population is tested on its own last years.
        others = {name: key for name, key in source.data.keys.items() if name != "year"}
        own = pd.Series(years).groupby(keying.group_rows(others, len(years))[0])
        horizon = min(_YEARS_TESTED, max(own.size().min() // 3, 1))
        is_past = years <= own.transform("max").to_numpy() - horizon
        past = _refitted(source, outlook, np.flatnonzero(is_past))
        skip_shocks = outlook.settings.shock_half_life is not None
        settings = outlook.settings._replace(horizon=int(horizon))
        earlier = Outlook.of_future(basis_of(past, skip_shocks=skip_shocks), settings)
        scores = scored(earlier, source.data.take(np.flatnonzero(~is_past)), 0)
        title = f"Back-test: the last {horizon} years, forecast from those before"
        return cls(earlier, Digest(title, _SCORES, scores.drop(columns="origin"), []))


def _refitted(
    source: SurfaceState | FitState, outlook: Outlook, curves: np.ndarray
) -> SurfaceState | FitState:
    if isinstance(source, FitState):
        return source[curves]
    if (model := SURFACES.get(source.model)) is None:
        raise InputError("A surface of your own is not kept with its fit: give it to `backtest`.")
    fits = [outlook.basis.fitted[at] for at in outlook.made]
    model = replace(model, link=fits[0].link) if "link" in model.takes else model  # type: ignore[type-var]
    unseen = (
        set(fit.grid.year[~fit.grid.seen].astype(int).tolist()) - {*fit.shocks} for fit in fits
    )
    choice = Choice(
        ages=(0, max(fit.grid.age[-1] for fit in fits)),
        skip_years=sorted(set.intersection(*unseen)),
        skip_shocks=outlook.settings.shock_half_life is not None,
    )
    return SurfaceState.of(source.data.take(curves), model, choice)


def tables_of(outlook: Outlook, backtest: Backtest) -> list[Digest]:
    basis, found = outlook.basis, []
    if not basis.is_scaled:
        measures = pd.DataFrame([basis.fitted[at].measures() for at in outlook.made])
        keys = pd.DataFrame(keying.take(basis.keys, np.array(outlook.made)))
        table = pd.concat([keys, measures[["deviance", "n_params", "dispersion"]]], axis=1)
        found.append(Digest("The fit", basis.formula, table, []))
    if outlook.closes:
        found.append(_expectancies(outlook))
    return [*found, backtest.digest]


def sections_of(outlook: Outlook, backtest: Backtest) -> Iterator[tuple[str, Sequence[Panel]]]:
    earlier, tested = backtest.earlier, {}
    if earlier and earlier.closes:
        tested = {keying.label(earlier.basis.keys, at): at for at in earlier.made}
    for at in outlook.made:
        one, label = outlook.take(np.array([at])), keying.label(outlook.basis.keys, at)
        fit, age = one.basis.fitted[0], _age_shown(one)
        panels = [*fan_panels([one], "rates", None), *fan_panels([one], "improvement", None)]
        if not one.basis.is_scaled:
            panels.insert(0, partial(residual_map, title="Residuals of the fit", fit=fit))
        for kind in ("life-expectancy", "cohort-expectancy") if one.closes else ():
            panels += fan_panels([one], kind, age)
        if earlier and label in tested:
            panels.append(backtest_panel(earlier.take(np.array([tested[label]])), fit.grid, age))
        yield label, panels


def _age_shown(outlook: Outlook) -> float:
    return max(_PENSION_AGE, *(outlook.surface(at).grid.age[0] for at in outlook.made))


def _expectancies(outlook: Outlook) -> Digest:
    surfaces, age = [outlook.surface(at) for at in outlook.made], _age_shown(outlook)
    years = {each.years[at] for each in surfaces for at in (0, -1) if len(each.years)}
    ends, keys = outlook.in_years(sorted(years)), list(outlook.basis.keys)
    both = pd.concat(ends.measured(EXPECTANCY, age, 0.95, cohort) for cohort in (False, True))
    table = both.sort_index(kind="stable")[
        [*keys, "year", "basis", "estimate", "lower", "upper", "mc_error"]
    ]
    table = table.drop(columns=["mc_error"] * outlook.basis.is_scaled)
    title = f"Period and cohort life expectancy at {age:g}"
    return Digest(title, "With any 95% limits", table.dropna(axis=1, how="all"), [])
