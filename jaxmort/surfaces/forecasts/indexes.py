"""Projecting a sum of terms: its indexes go on as time series."""

import numpy as np

from jaxmort.surfaces.fitted import Fitted, Series
from jaxmort.surfaces.forecasts.draws import Draws, Paths, Times, interpolation, walked
from jaxmort.surfaces.likelihood import rates_of

_MOST_MEMORY = 0.97
_FEW_CELLS, _FEW_DEATHS = 3, 20
"""A youngest cohort with fewer is forecast, and its estimate is not used."""


def by_indexes(fit: Fitted, time: Times, draws: Draws) -> Paths:
    """The errors of the parameters enter to first order, as in a valley they cancel only so."""
    grid, errors = fit.grid, draws.normal("parameters", fit.series[0].root.shape[1]) * fit.widening
    wandering = [s for s in fit.series if s.over == "year" and not s.reverts]
    if wandering:
        walks = walked(wandering[0].at, np.column_stack([s.value for s in wandering]), time, draws)
    eta = np.zeros((len(time), len(grid.age), errors.shape[1]))

    def by_age(series: Series) -> np.ndarray:
        found = np.full(eta.shape[1:], np.nan)
        found[np.isin(grid.age, series.at)] = series.value[:, None] + series.root @ errors
        return found

    for series in fit.series:
        wrong = series.root @ errors
        if series.over == "age":
            index = by_age(series)[None]
        elif series.over == "cohort":
            index = _cohorts(fit, series, wrong, time, draws)
        elif series.reverts:
            later = _steps_to(series.at, time[-1], np.median(np.diff(series.at)))
            values = _reverting(series, series.value[:, None] + wrong, len(later), draws, False)
            index = (interpolation(time, np.append(series.at[-1], later)) @ values)[:, None]
        else:
            share = (time - series.at[-1])[:, None] / np.ptp(series.at)
            own = walks[:, [s.name for s in wandering].index(series.name)]
            index = (own + wrong[-1] + share * (wrong[-1] - wrong[0]))[:, None]
        known = series.known[:, None]
        if series.times:
            loading = known * by_age(fit.named(series.times))
            eta += loading[:, :1] * index + (loading - loading[:, :1]) * index[..., :1]
        elif known.any():
            eta += known * index
    if fit.link == "log":
        return eta
    return np.log(rates_of(np.maximum(eta, -50), grid.width[:, None], fit.link))


def _steps_to(at: np.ndarray, end: float, step: float) -> np.ndarray:
    return at[-1] + step * np.arange(1, max(np.ceil((end - at[-1]) / step), 0) + 1)


def _cohorts(fit: Fitted, series: Series, wrong: np.ndarray, time: Times, draws: Draws) -> Paths:
    """An AR(1) about a line, so that the forecast does not depend on the constraints."""
    grid, used = fit.grid, fit.grid.weight > 0
    member = grid.cohorts(grid.time)[used] == series.at[:, None]
    sound = (member.sum(axis=1) >= _FEW_CELLS) & (member @ grid.deaths[used] >= _FEW_DEATHS)
    (kept,) = np.nonzero(sound if sound.sum() >= 4 else ~sound | sound)
    at, values = series.at[kept], series.value[kept, None] + wrong[kept]
    born = time[:, None] - grid.middle
    levels = np.append(at, _steps_to(at, born.max(), grid.step))
    line = np.vander(levels - at.mean(), 2) @ np.polyfit(at - at.mean(), values, 1)
    rest = values - line[: len(at)]
    whole = line + np.vstack(
        [rest[:-1], _reverting(series, rest, len(levels) - len(at), draws, True)]
    )
    distinct, place = np.unique(born, return_inverse=True)
    return (interpolation(distinct, levels) @ whole)[place.reshape(born.shape)]


def _reverting(
    series: Series, values: np.ndarray, steps: int, draws: Draws, to_zero: bool
) -> np.ndarray:
    """The last values, and those of so many more steps of an AR(1)."""
    before, after = values[:-1, 0], values[1:, 0]
    apart = before - (0 if to_zero else before.mean())
    memory = np.clip(apart @ after / max(apart @ apart, 1e-300), 0, _MOST_MEMORY)
    shocks = after - memory * before
    mean, df = 0 if to_zero else shocks.mean(), max(len(shocks) - 2, 1)
    scale = np.sqrt(np.sum((shocks - mean) ** 2) / df) * draws.spread(df)
    shift = mean + scale * draws.normal(f"{series.name} mean") / np.sqrt(len(shocks))
    found = [values[-1]]
    for noise in draws.normal(series.name, steps):
        found.append(shift + memory * found[-1] + scale * noise)
    return np.array(found)
