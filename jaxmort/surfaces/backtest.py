"""Forecasts from the past, scored against what then happened."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.inference.questions import EXPECTANCY
from jaxmort.lifetable.chiang import observed_measure
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.grid import central_exposure, grouped, periods_of

_ORIGINS, _LEAST_PAST = 3, 10
_ADULTS = (40, 89)
SCORES = (
    *("log_m_by_deaths", "log_m_40_89", "expectancy"),
    *("covered_80", "covered_95", "interval_score_95"),
)


def windows(
    data: Data, horizon: int, window: int, origins: Sequence[int] | None
) -> list[tuple[int, Data, Data]]:
    """For each last year: the data to fit and to judge by, of the surfaces that span both."""
    first, last = periods_of(data)
    if np.any(first != last):
        raise InputError("A backtest needs single years, and these data have longer periods.")
    if not all(isinstance(each, int) and each > 0 for each in (horizon, window)):
        raise InputError("horizon and window are numbers of years. Give positive whole numbers.")
    if origins is None:
        latest = int(np.median([last[curves].max() for curves in grouped(data)[0]]))
        origins = [latest - horizon * back for back in range(_ORIGINS, 0, -1)]
        window = min(window, max(origins[-1] - first.min() + 1, _LEAST_PAST))
    found = []
    for origin in origins:
        wanted = np.arange(origin - window + 1, origin + horizon + 1)
        whole = [own[np.isin(first[own], wanted)] for own in grouped(data)[0]]
        if whole := [own for own in whole if len(own) == len(wanted)]:
            curves = np.concatenate(whole)
            past = first[curves] <= origin
            found.append((origin, data.take(curves[past]), data.take(curves[~past])))
    if not found:
        raise InputError(
            f"No surface has {window} years up to {', '.join(map(str, origins))} and {horizon} "
            f"after: the data run from {first.min()} to {last.max()}. Shorten the horizon or the "
            "window, or choose other origins."
        )
    return found


def scored(future: Outlook, then: Data, origin: int) -> pd.DataFrame:
    """One row for each surface, with its keys."""
    keys = list(future.basis.keys)
    years = then.keys["year"].astype(float).astype(int)
    then = type(then)(then.kind, {**then.keys, "year": years}, then.offsets, then.columns)
    counts = then.to_frame().assign(exposure=central_exposure(then))
    cells = future.rates(0.95).merge(counts, on=[*keys, "year", "age"])
    cells = cells[(cells["deaths"] > 0) & (cells["exposure"] > 0) & (cells["exposure"] < np.inf)]
    error = np.log(cells["mx"] * cells["exposure"] / cells["deaths"]).abs()
    cells = cells.assign(origin=origin, weighted=error * cells["deaths"])
    cases = cells.assign(adult=error.where(cells["age"].between(*_ADULTS))).groupby(
        [*keys, "origin"]
    )
    scores = [cases["weighted"].sum() / cases["deaths"].sum(), cases["adult"].mean()]

    youngest = max(future.basis.fitted[at].grid.age[0] for at in future.made)
    seen = observed_measure(then, EXPECTANCY, youngest, 0.95, None)[[*keys, "year", "estimate"]]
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
