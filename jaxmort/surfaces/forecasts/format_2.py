"""How a surface in a file of format 2 meets shocks. Its forecasts are not saved as numbers, so
this must stay as it is."""

import numpy as np

from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.level import Level
from jaxmort.surfaces.shocks import Shocks

_PANDEMICS = (1918, 2020, 2021, 2022)
_LONGEST_SHOCK, _RECENT = 5, 15
_SHOCK_THAT_MAY_STAY = 0.5


def shocks(grid: Grid) -> Shocks:
    if grid.seen.sum() < 8:
        return ()
    level, flagged = Level.of(grid), np.zeros(len(grid.year), bool)
    changes = np.diff(level.value) / np.diff(level.time)
    at, columns = 1, np.flatnonzero(grid.seen)
    while at < len(columns):
        around = changes[max(at - 2 * _RECENT, 0) : at + _RECENT]
        drift = np.median(around)
        spread = 1.48 * np.median(np.abs(around - drift)) * np.median(np.diff(level.time))
        above = (
            level.value[at:] - level.value[at - 1] - drift * (level.time[at:] - level.time[at - 1])
        )
        known = np.isin(level.time[at:], _PANDEMICS)
        least = np.where(known, max(1.5 * spread, 0.02), max(5 * spread, 0.08))
        length = int(np.argmin(np.append(above > least, False)))
        if length and level.time[at + length - 1] - level.time[at] < _LONGEST_SHOCK:
            flagged[columns[at : at + length]] = True
            at += length
        at += 1
    enough = grid.seen.sum() - flagged.sum() >= 8
    return tuple(grid.year[flagged & enough].astype(int).tolist())


def spread_of_shock(fit: Fitted) -> float:
    """The standard deviation, in logs, that a last year adds if it was left out."""
    grid = fit.grid
    expected = np.nansum(fit.rates[:, -1] * grid.exposure[:, -1])
    if grid.seen[-1] or not expected:
        return 0.0
    return _SHOCK_THAT_MAY_STAY * np.log((grid.deaths[:, -1].sum() + 0.5) / (expected + 0.5))
