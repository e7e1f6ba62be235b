"""The default for forecasts: each age's recent trend, smoothed, with cohort effects."""

from collections.abc import Sequence

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.solve.newton import Square
from jaxmort.surfaces.fitted import Fitted, SurfaceModel
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.shocks import shocks
from jaxmort.surfaces.sums import Part, Sum

_HALF_LIFE, _LONGEST = 10, 40
_SLOPE_PENALTY, _COHORT_PENALTY, _COHORT_RIDGE = 1e6, 3000, 100
_BEND_PENALTY = ((1, 2, 12, 25, 40), (0.1, 10, 30, 300, 1e4))
"""By age. It lets the level keep the turns of childhood and youth."""
_COHORT_AGES = (25, 35)
_LEFT_OUT = "The shock of {} is left out of the trend."


class Trend(SurfaceModel):
    name = "trend"
    formula = "ln m = a(x) + r(x) (t - T) + g(t - x), penalised, with recent years weighted most"
    jump_off = "smoothed"

    def groups(self, keys: keying.Keys, count: int) -> np.ndarray:
        return keying.group_rows({n: k for n, k in keys.items() if n != "sex"}, count)[0]

    def fit(self, grids: Sequence[Grid], keys: keying.Keys) -> list[Fitted]:
        found = [_fitted(grid) for grid in grids]
        sexes = [
            fit for fit, sex in zip(found, keys.get("sex", ()), strict=False) if sex != "total"
        ]
        return [_with_both_sexes(fit, sexes) if len(sexes) == 2 else fit for fit in found]


def first_differences(at: np.ndarray) -> Square:
    """The sum of their squares, which does not depend on how far apart the levels are."""
    rows = np.diff(np.eye(len(at)), axis=0) / np.sqrt(np.diff(at))[:, None]
    return rows.T @ rows


def _fitted(grid: Grid) -> Fitted:
    grid = grid.since(min(grid.time[grid.seen][-1] - _LONGEST + 1, grid.year[grid.seen][-5]))
    shocked = shocks(grid)[0]
    kept = grid._replace(weight=grid.weight * ~shocked)
    since = grid.time - grid.time[kept.seen][-1]
    recent = kept._replace(weight=kept.weight * 0.5 ** (-np.minimum(since, 0) / _HALF_LIFE))

    def bends(age: np.ndarray) -> Square:
        x = grid.middle[np.isin(grid.age, age)]
        slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
        rows, weight = (
            np.diff(slopes, axis=0),
            np.interp(x[1:-1], *_BEND_PENALTY) * 2 / (x[2:] - x[:-2]),
        )
        return rows.T * weight @ rows

    def of_cohorts(born: np.ndarray) -> Square:
        return _COHORT_PENALTY * first_differences(born) + _COHORT_RIDGE * grid.step * np.eye(
            len(born)
        )

    ones = np.ones((len(grid.age), 1))
    adults = np.interp(grid.middle, _COHORT_AGES, (0, 1))[:, None]
    parts = [
        Part("a", "age", ones, penalty=bends),
        Part("r", "age", ones * since, penalty=lambda at: _SLOPE_PENALTY * first_differences(at)),
        Part("g", "cohort", adults, penalty=of_cohorts),
    ]
    # Without the years' own swings, which the cohorts would otherwise take up.
    plain = Sum(recent, "log", [*parts[:2], parts[2]._replace(known=0 * adults)]).fitted()
    if not plain.series:
        return plain
    sums = (
        np.nansum(kept.weight * each, 0) + 0.5
        for each in (grid.deaths, plain.rates * grid.exposure)
    )
    swings = np.log(np.divide(*sums))
    fit = Sum(recent, "log", parts, swings[None] + 0 * ones).fitted()
    if not fit.series:
        return fit
    years = keying.listing(grid.year[shocked].astype(int))
    message = " ".join(filter(None, [fit.message, _LEFT_OUT.format(years) * bool(years)]))
    a, r, g = fit.series
    # The years that were left out keep their counts, so that a forecast can tell of them.
    return fit._replace(
        grid=kept,
        message=message,
        eta=fit.eta - swings,
        series=(a, r._replace(known=0 * grid.age), g),
        smooth=True,
    )


def _with_both_sexes(fit: Fitted, sexes: list[Fitted]) -> Fitted:
    if not all(each.series for each in (fit, *sexes)):
        return fit
    own = fit.named("r")
    both = np.mean([np.interp(own.at, e.named("r").at, e.named("r").value) for e in sexes], axis=0)
    shared = own._replace(name="r_both", value=both, root=np.nan * own.root)
    return fit._replace(series=(*fit.series, shared))
