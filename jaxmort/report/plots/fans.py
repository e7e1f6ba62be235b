"""Fan charts: the observed past, then a forecast with its intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from jaxmort.choices import FORECAST_PLOTS, check_choice
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.inference.questions import EXPECTANCY
from jaxmort.lifetable.schedule import Schedule
from jaxmort.old_age import Rule
from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel, SmallMultiples
from jaxmort.report.plots.heat_maps import past_and_future_falls
from jaxmort.report.series import labels
from jaxmort.surfaces.forecasts.closing import whole_tables
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.grid import Grid

_LEVELS = (0.95, 0.8, 0.5)
_PAST = 60
_AXES = {
    "rates": "Central rate m",
    "life-expectancy": "Period life expectancy",
    "cohort-expectancy": "Cohort life expectancy",
}


def fan_panels(outlooks: Sequence[Outlook], kind: str, age: ArrayLike | None) -> list[Panel]:
    """Each outlook holds one surface."""
    check_choice("plot", kind, FORECAST_PLOTS)
    if kind == "improvement":
        return [partial(past_and_future_falls, outlook=each) for each in outlooks]
    return SmallMultiples(partial(_fans, outlook=each, kind=kind, age=age) for each in outlooks)


def backtest_panel(earlier: Outlook, then: Grid, age: float) -> Panel:
    """An earlier forecast of one surface, beside the data that came after."""
    title = f"Back-test from {earlier.surface(0).years[0] - 1}"
    return partial(_fans, outlook=earlier, kind="life-expectancy", age=age, seen=then, title=title)


def _fans(
    ax: Axes,
    outlook: Outlook,
    kind: str,
    age: ArrayLike | None,
    seen: Grid | None = None,
    title: str = "",
) -> None:
    # More paths would move no limit by as much as the eye can see.
    outlook = replace(outlook, settings=outlook.settings._replace(adds_paths=False))
    basis, grid = outlook.basis, seen or outlook.basis.fitted[0].grid
    grid, cohort = grid.since(grid.year[-1] - _PAST), kind == "cohort-expectancy"
    if kind == "rates":
        usual = grid.age[grid.age % 5 == 0] if np.sum(grid.age % 5 == 0) >= 5 else grid.age
        usual = usual[np.round(np.array([0, 0.42, 0.62, 0.82, 1]) * (len(usual) - 1)).astype(int)]
        ages = np.unique(usual if age is None else age)
        if not np.isin(ages, grid.age).all():
            raise InputError(
                f"No fitted class starts at age {age!r}. Choose from: {keying.listing(grid.age)}."
            )
        tables, columns = (
            [outlook.rates(level) for level in _LEVELS],
            ("mx", "mx_lower", "mx_upper"),
        )
        past = np.where(grid.deaths > 0, grid.observed, np.nan)[np.searchsorted(grid.age, ages)]
        ax.set_yscale("log")
    else:
        tables = [outlook.measured(EXPECTANCY, age, level, cohort) for level in _LEVELS]
        ages, columns = tables[0]["age"].unique(), ("estimate", "lower", "upper")
        past = _past_expectancy(grid, ages, keying.male_share(basis.keys, 1)[0], basis.old_age)
        past = past * np.nan if cohort else past
    entries: list = []
    for each, observed, colour in zip(ages, past, look.palette(len(ages)), strict=True):
        ax.plot(grid.time, observed, ".", color=colour, ms=4)
        for table in (table[table["age"] == each] for table in tables):
            ax.fill_between(
                table["year"], *(table[n] for n in columns[1:]), color=colour, alpha=0.17, lw=0
            )
        entries.append(
            (ax.plot(table["year"], table[columns[0]], color=colour)[0], f"age {each:g}")
        )
    start = "" if basis.is_scaled else f", {outlook.settings.jump_off} jump-off"
    title = title or f"{basis.model}{start}: {labels(basis.keys, 1)[0]}".strip(": ")
    look.dress(ax, title, "Year", _AXES[kind])
    look.whole_ticks(ax)
    if not outlook.surface(0).is_exact:
        entries.append((Patch(color=look.FAINT, alpha=0.4), "50, 80, 95%"))
    look.legend(ax, entries)


def _past_expectancy(grid: Grid, ages: np.ndarray, male: float, rule: Rule) -> np.ndarray:
    """Of the observed rates, closed as the forecast is."""
    whole = np.all(grid.exposure[np.isfinite(grid.width)] > 0, axis=0)
    found = np.full((len(ages), len(grid.year)), np.nan)
    if whole.any():
        logs = np.log(np.clip(np.nan_to_num(grid.observed[:, whole], nan=0.3), 1e-9, 2)).T
        table = whole_tables(grid, logs, male, rule)
        no_mu = np.full_like(table.q, np.nan)
        _, columns = Schedule(np.flatnonzero(whole), table.age, table.q, table.lived, no_mu).part(1)
        found[:, whole] = columns["ex"][:, np.searchsorted(table.age, ages)].T
    return found
