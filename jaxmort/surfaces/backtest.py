"""Forecasts from the past, scored against what then happened."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.inference.questions import EXPECTANCY
from jaxmort.lifetable.chiang import observed_measure
from jaxmort.lifetable.closing_law import GROWTH, Closing
from jaxmort.lifetable.rates import Remarks
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.forecasts.settings import check_ranges
from jaxmort.surfaces.grid import central_exposure, grouped, periods_of

_ORIGINS, _LEAST_PAST = 3, 10
_ADULTS = (40, 89)
SCORES = (
    *("log_m_by_deaths", "log_m_40_89", "expectancy"),
    *("covered_80", "covered_95", "interval_score_95"),
)
_LACKING = "The fit to {age} is left out, as the data lack some of its years or of those after it."


class Window(NamedTuple):
    origin: int
    past: Data
    then: Data


def windows(
    data: Data, horizon: int, window: int, origins: Sequence[int] | None
) -> tuple[list[Window], list[str]]:
    """The data to fit and to judge by, and notes. A surface's own years decide its windows."""
    check_ranges(horizon=horizon, window=window)
    years, last = periods_of(data)
    if np.any(years != last):
        raise InputError("A backtest needs single years, and these data have longer periods.")
    members, keys = grouped(data)
    alike, remarks = defaultdict(list), Remarks(keys)
    for surface, curves in enumerate(members):
        own, length = years[curves], window
        ends = origins or [own.max() - horizon * back for back in range(_ORIGINS, 0, -1)]
        if not origins:
            length = min(window, max(ends[-1] - own.min() + 1, _LEAST_PAST))
        for origin in ends:
            wanted = curves[(own > origin - length) & (own <= origin + horizon)]
            if len(wanted) == length + horizon:
                alike[int(origin)].append(wanted)
            else:
                remarks.add(_LACKING.format(age=origin), np.array([surface]), 0)
    if not alike:
        raise InputError(
            f"No surface has {length} years up to {', '.join(map(str, ends))} and {horizon} "
            f"after: the data run from {years.min()} to {years.max()}. Shorten the horizon or the "
            "window, or choose other origins."
        )
    found = []
    for origin in sorted(alike):
        curves = np.concatenate(alike[origin])
        past = years[curves] <= origin
        found.append(Window(origin, data.take(curves[past]), data.take(curves[~past])))
    return found, list(remarks)


def scored(future: Outlook, then: Data, origin: int) -> pd.DataFrame:
    """One row for each surface that has a forecast, with its keys."""
    youngest = np.array([future.basis.fitted[at].grid.age[0] for at in future.made])
    parts = [
        _scored(future.take(np.array(future.made)[youngest == age]), then, origin, age)
        for age in np.unique(youngest)
    ]
    return pd.concat(parts)


def _scored(future: Outlook, then: Data, origin: int, youngest: float) -> pd.DataFrame:
    keys = list(future.basis.keys)
    years = then.keys["year"].astype(float).astype(int)
    then = type(then)(then.kind, {**then.keys, "year": years}, then.offsets, then.columns)
    then = then.take(np.flatnonzero(then.columns["age"][then.offsets[:-1]] <= youngest))
    counts = then.to_frame().assign(exposure=central_exposure(then))
    cells = future.rates(0.95).merge(counts, on=[*keys, "year", "age"])
    cells = cells[(cells["deaths"] > 0) & (cells["exposure"] > 0) & (cells["exposure"] < np.inf)]
    error = np.log(cells["mx"] * cells["exposure"] / cells["deaths"]).abs()
    cells = cells.assign(origin=origin, weighted=error * cells["deaths"])
    cases = cells.assign(adult=error.where(cells["age"].between(*_ADULTS))).groupby(
        [*keys, "origin"]
    )
    scores = [cases["weighted"].sum() / cases["deaths"].sum(), cases["adult"].mean()]

    seen = observed_measure(then, EXPECTANCY, youngest, 0.95, None, Closing(GROWTH))
    seen = seen[[*keys, "year", "estimate"]]
    by_year: dict[str, pd.Series] = {}
    for level in (80, 95):
        spans = future.measured(EXPECTANCY, youngest, level / 100, False).assign(origin=origin)
        spans = spans.merge(seen.dropna(), on=[*keys, "year"], suffixes=("", "_seen"))
        truth = spans["estimate_seen"]
        miss = np.maximum(spans["lower"] - truth, truth - spans["upper"]).clip(0)
        by_year |= {"expectancy": (spans["estimate"] - truth).abs(), f"covered_{level}": miss == 0}
    by_year["interval_score_95"] = spans["upper"] - spans["lower"] + 2 * miss / 0.05
    means = spans.assign(**by_year).groupby([*keys, "origin"])[list(by_year)].mean()
    return pd.concat(scores, axis=1, keys=SCORES[:2]).join(means).reset_index()
