"""The overall level of mortality in each year: its shocks, and how much it wanders."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxmort.lifetable.rates import ratio
from jaxmort.surfaces.grid import ByAge, ByYear, Grid

_PANDEMICS = (1918, 2020, 2021, 2022)
_LONGEST_SHOCK, _RECENT = 5, 15


class Level(NamedTuple):
    """A mean of ln m over ages, weighted by the years of life that their deaths take. Life
    expectancy moves in proportion to it."""

    time: ByYear
    value: ByYear
    noise: ByYear
    """Its Poisson variance."""
    share: ByAge

    @classmethod
    def of(cls, grid: Grid) -> "Level":
        deaths, exposure = (
            (grid.weight > 0)[:, grid.seen] * each[:, grid.seen] for each in grid[4:6]
        )
        usual = np.nan_to_num(ratio(deaths[:, -_RECENT:].sum(1), exposure[:, -_RECENT:].sum(1)))
        hazard = usual * np.minimum(grid.width, 10)
        alive = np.exp(hazard / 2 - np.cumsum(hazard))
        lived = alive * np.minimum(grid.width, 10)
        beyond = alive[-1] * np.log1p(0.1 / max(usual[-1], 1e-4)) / 0.1
        share = hazard * (np.cumsum(lived[::-1])[::-1] - lived / 2 + beyond)
        # A cell that hardly anyone lived in must not swing the whole year.
        expected = usual[:, None] * exposure
        weight = share[:, None] * (expected > 0.02 * expected.mean(axis=1, keepdims=True))
        worth = np.nan_to_num(ratio(ratio(weight, weight.sum(axis=0)), expected))
        level = np.maximum(np.sum(worth * deaths, axis=0), 0.05)
        noise = np.sum(worth**2 * expected, axis=0) / level
        return cls(grid.time[grid.seen], np.log(level), noise, share / share.sum())


def shocks(grid: Grid) -> tuple[Bool[np.ndarray, " years"], float]:
    """The years of a brief rise, as in a war or a pandemic; and the last year's excess in logs, if
    it is one. A rise that lasts is a change of level, and no shock."""
    level, flagged, excess = Level.of(grid), np.zeros(len(grid.year), bool), 0.0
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
            excess = float(above[-1]) if at + length == len(columns) else 0.0
            at += length
        at += 1
    enough = grid.seen.sum() - flagged.sum() >= 8
    return flagged & enough, excess * enough
