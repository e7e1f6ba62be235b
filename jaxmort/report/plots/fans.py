"""Fan charts: the observed past, then a forecast with its intervals."""

from collections.abc import Sequence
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
from jaxmort.report.series import labels
from jaxmort.surfaces.forecasts.closing import whole_tables
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.grid import Grid

_LEVELS = (0.95, 0.8, 0.5)
_PAST = 60


def fan_panels(outlooks: Sequence[Outlook], kind: str, age: ArrayLike | None) -> list[Panel]:
    """Each outlook holds one surface."""
    check_choice("plot", kind, FORECAST_PLOTS)
    return SmallMultiples(
        partial(_fans, outlook=each, rates=kind == "rates", age=age) for each in outlooks
    )


def _fans(ax: Axes, outlook: Outlook, rates: bool, age: ArrayLike | None) -> None:
    basis, grid = outlook.basis, outlook.basis.fitted[0].grid
    grid = grid.since(grid.year[-1] - _PAST)
    if rates:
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
        tables = [outlook.measured(EXPECTANCY, age, level, False) for level in _LEVELS]
        ages, columns = tables[0]["age"].unique(), ("estimate", "lower", "upper")
        past = _past_expectancy(grid, ages, keying.male_share(basis.keys, 1)[0], basis.old_age)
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
    title = (
        f"{basis.model}, {outlook.settings.jump_off} jump-off: {labels(basis.keys, 1)[0]}".strip(
            ": "
        )
    )
    look.dress(ax, title, "Year", "Central rate m" if rates else "Period life expectancy")
    look.whole_ticks(ax)
    look.legend(ax, [*entries, (Patch(color=look.FAINT, alpha=0.4), "50, 80, 95%")])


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
