"""The default for forecasts: each age's recent trend, smoothed, with cohort effects."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.solve.newton import Square
from jaxmort.surfaces.fitted import Fitted, SurfaceModel
from jaxmort.surfaces.grid import Grid, Plane
from jaxmort.surfaces.parts import Part
from jaxmort.surfaces.shocks import with_both_sexes
from jaxmort.surfaces.sums import fit_sum

_HALF_LIFE, _LONGEST = 10, 40
_SLOPE_PENALTY, _COHORT_PENALTY = 1e6, 3000
_COHORT_RIDGE = (100, 0.03, 80)
"""Its least value, and its weights on the deaths and on the square of the overdispersion."""
_BEND_PENALTY = ((1, 2, 12, 25, 40), (0.1, 10, 30, 300, 1e4))
"""By age. It lets the level keep the turns of childhood and youth."""
_COHORT_AGES = (25, 35)
_OWN_SEX, SEXES_MEET = 0.5, 20.0
"""The share of a sex's difference from both that goes on, and the years in which that fades."""


class Trend(SurfaceModel):
    name = "trend"
    formula = "ln m = a(x) + r(x) (t - T) + g(t - x), penalised, with recent years weighted most"
    jump_off = "smoothed"
    skips_shocks = True

    def groups(self, keys: keying.Keys, count: int) -> np.ndarray:
        return with_both_sexes(keys, count)

    def fit(self, grids: Sequence[Grid], keys: keying.Keys) -> list[Fitted]:
        sexes = [at for at, sex in enumerate(keys.get("sex", ())) if sex != "total"]
        found = list(map(_fitted, grids))
        for one, other in (sexes, sexes[::-1]) if len(sexes) == 2 else ():
            found[one] = _beside_other_sex(found[one], found[other])
        return found


def first_differences(at: np.ndarray) -> Square:
    """The sum of their squares, which does not depend on how far apart the levels are."""
    rows = np.diff(np.eye(len(at)), axis=0) / np.sqrt(np.diff(at))[:, None]
    return rows.T @ rows


def _fitted(grid: Grid) -> Fitted:
    grid = grid.since(min(grid.time[grid.seen][-1] - _LONGEST + 1, grid.year[grid.seen][-5]))
    since = grid.time - grid.time[grid.seen][-1]
    recent = grid._replace(weight=grid.weight * 0.5 ** (-np.minimum(since, 0) / _HALF_LIFE))

    ones = np.ones((len(grid.age), 1))
    parts = [
        Part("a", "age", ones, penalty=partial(_bends, grid)),
        Part("r", "age", ones * since, penalty=lambda at: _SLOPE_PENALTY * first_differences(at)),
    ]
    # Without the years' own swings, which the cohorts would otherwise take up.
    plain = fit_sum(recent, "log", parts)
    if not plain.series:
        return plain
    expected = np.nan_to_num(plain.rates * grid.exposure)
    actual_totals, expected_totals = (np.sum(grid.weight * n, 0) for n in (grid.deaths, expected))
    swings = np.log((actual_totals + 0.5) / (expected_totals + 0.5))
    ridge = _cohort_ridge(recent, expected * np.exp(swings))

    def of_cohorts(born: np.ndarray) -> Square:
        return _COHORT_PENALTY * first_differences(born) + ridge * np.eye(len(born))

    adults = np.interp(grid.middle, _COHORT_AGES, (0, 1))[:, None]
    parts.append(Part("g", "cohort", adults, penalty=of_cohorts))
    fit = fit_sum(recent, "log", parts, swings[None] + 0 * ones)
    if not fit.series:
        return fit
    a, r, g = fit.series
    return fit._replace(
        grid=grid,
        eta=fit.eta - swings,
        series=(a, r._replace(known=0 * grid.age), g),
        smooth=True,
    )


def _bends(grid: Grid, age: np.ndarray) -> Square:
    x = grid.middle[np.isin(grid.age, age)]
    rows = np.diff(np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None], axis=0)
    weight = np.interp(x[1:-1], *_BEND_PENALTY) * 2 / (x[2:] - x[:-2])
    return rows.T * weight @ rows


def _cohort_ridge(grid: Grid, expected: Plane) -> float:
    """Slow waves over cohorts can stand in for trends by age, and which of the two a fit prefers
    depends on its range of ages. So they are shrunk however many the deaths, and more so where the
    surface without them fits badly."""
    weight = grid.weight * (grid.age >= _COHORT_AGES[1])[:, None]
    size = grid.width[:, None] * grid.span
    total = max(np.sum(weight * expected), 1e-300)
    misfit = max(np.sum(weight * ((grid.deaths - expected) ** 2 - expected) / size) / total, 0)
    at_modal_age = np.max(np.sum(weight * expected, axis=1) / grid.width)
    least, by_deaths, by_misfit = _COHORT_RIDGE
    return grid.step * (least + by_deaths * at_modal_age + by_misfit * misfit**2)


def _beside_other_sex(fit: Fitted, other: Fitted) -> Fitted:
    """Adds the sexes' mean improvement, and the part of this one's difference that goes on."""
    if not (fit.series and other.series):
        return fit
    own = fit.named("r")
    gap, drift = (
        fit.named(name).value - np.interp(own.at, other.named(name).at, other.named(name).value)
        for name in ("a", "r")
    )
    # The gap may narrow by no more than half of itself.
    most = np.where(gap * drift < 0, np.abs(gap) / 4 / SEXES_MEET, np.inf)
    added = {"r_both": own.value - drift / 2, "r_sex": np.clip(_OWN_SEX * drift / 2, -most, most)}
    more = (own._replace(name=n, value=value, root=np.nan * own.root) for n, value in added.items())
    return fit._replace(series=(*fit.series, *more))
