"""The overall level of mortality in each year."""

from typing import NamedTuple

import numpy as np

from jaxmort.lifetable.rates import ratio
from jaxmort.surfaces.grid import ByAge, ByYear, Grid

_RECENT = 15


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
