"""Projecting a smooth surface along each age's yearly improvement."""

import numpy as np
from jaxtyping import Float
from scipy.optimize import isotonic_regression

from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.draws import Draws, Paths, Times, interpolation
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.shocks import Level, shocks
from jaxmort.surfaces.trend import SEXES_MEET

_SETTLES = 25.0
"""The years over which improvement comes to its usual pace."""
_USUAL = ((0, 20, 40, 70, 85, 100, 110), (0.030, 0.018, 0.018, 0.018, 0.013, 0.004, 0.0))
"""The yearly fall in ln m that is assumed in the long run, by age."""
_RISES_END, _LEAST_SLOPE = 10.0, 0.01
_COHORT_MEMORY = 5.5
_LEAST_WANDER, _TAILS = 0.01, 6
"""A yearly standard deviation of the level, and the degrees of freedom of its errors."""
_BY_AGE = ((0, 30, 50, 70, 100), (0.034, 0.034, 0.017, 0.009, 0.008))
"""The yearly standard deviation of changes in ln m that neighbouring ages share, but not all."""
_NEIGHBOURS, _DRIFT_YEARS = 10.0, 20.0


def by_improvement(fit: Fitted, time: Times, draws: Draws) -> Paths:
    grid, names = fit.grid, [each.name for each in fit.series]
    ahead, x = time - grid.time[grid.seen][-1], grid.middle

    def by_age(name: str) -> np.ndarray:
        return np.interp(grid.age, fit.named(name).at, fit.named(name).value)

    since = (ahead + np.append(0, ahead[:-1]))[:, None] / 2
    rate = by_age("r") + 0 * since
    if "r_sex" in names:
        rate = by_age("r_both") + np.exp(-since / SEXES_MEET) * by_age("r_sex")
    rate = np.where(rate > 0, rate * np.exp(-since / _RISES_END), rate)
    rate -= -np.expm1(-since / _SETTLES) * (rate + np.interp(x, *_USUAL))
    central = by_age("a") + np.cumsum(rate * np.diff(ahead, prepend=0)[:, None], axis=0)
    if "g" in names:
        g, born = fit.named("g"), time[:, None] - x
        fading = np.exp(-np.maximum(born - g.at[-1], 0) / _COHORT_MEMORY)
        central += g.known * np.interp(born, g.at, g.value) * fading
    return central[..., None] + _noise(fit, ahead, draws)


def rising(central: Float[np.ndarray, "years ages"], grid: Grid) -> Float[np.ndarray, "years ages"]:
    """What makes adults' rates rise with age, within ten years. A dip is a quirk of the data."""
    adult, found = grid.age >= 40, np.zeros_like(central)
    for year, logs in enumerate(central[:, adult] - _LEAST_SLOPE * grid.middle[adult]):
        found[year, adult] = min((year + 1) / 10, 1) * (isotonic_regression(logs).x - logs)
    return found


def _noise(fit: Fitted, ahead: Times, draws: Draws) -> Paths:
    """The level wanders as it has in the data, and each year has its own chance on top."""
    grid = fit.grid._replace(weight=fit.grid.weight * ~shocks(fit.grid)[0])
    level, x = Level.of(grid), grid.middle
    wander, passing = _variances(level)
    passing += level.noise[-1] * grid.span[-1]
    drift_years = min(np.ptp(level.time), _DRIFT_YEARS)
    overall = np.sqrt(wander) * draws.walk("level", ahead, 1, drift_years)
    overall += np.sqrt(passing) * draws.normal("year", len(ahead), 1)
    overall *= draws.spread(_TAILS)
    overall += _excess(fit) / 2 * draws.normal("shock", 1)
    taper = np.interp(x, (75, 110), (1, 0.4))
    # Bumps over age, less whatever would move the level again.
    bumps = np.exp(-(((x[:, None] - np.arange(-10, 125, _NEIGHBOURS)) / _NEIGHBOURS) ** 2))
    bumps *= (np.interp(x, *_BY_AGE) / np.linalg.norm(bumps, axis=1))[:, None]
    taper /= level.share @ taper
    bumps -= 0.5 * np.outer(taper, level.share @ bumps)
    own = bumps @ draws.walk("ages", ahead, bumps.shape[1], _DRIFT_YEARS)
    a, r = fit.named("a"), fit.named("r")
    errors, spread = draws.normal("parameters", a.root.shape[1]), interpolation(grid.age, a.at)
    wrong = [spread @ (each.root @ errors) for each in (a, r)]
    wrong = [each - np.outer(taper, level.share @ each) for each in wrong]
    return overall * taper[:, None] + own + wrong[0] + ahead[:, None, None] * wrong[1]


def _variances(level: Level) -> tuple[float, float]:
    """Of a year's lasting change, and of its passing one beyond Poisson's. Changes over five years
    tell them apart. The weights come from backtests, and allow for the noise in that."""
    span = np.ptp(level.time)

    def over(lag: int) -> tuple[float, float]:
        gaps = level.time[lag:] - level.time[:-lag]
        changes = level.value[lag:] - level.value[:-lag]
        changes -= gaps * (level.value[-1] - level.value[0]) / span
        return gaps.mean(), np.mean(changes**2) / (1 - gaps.mean() / span)

    gap, short = over(1)
    reach, long = over(int(np.clip(5 / gap, 2, max(len(level.time) // 3, 2))))
    lasting = max((long - short) / (reach - gap), 0)
    passing = max((short - lasting * gap) / 2 - level.noise.mean(), 0)
    return _LEAST_WANDER**2 + 0.55 * lasting + 0.055 * short / gap, 0.3 * passing


def _excess(fit: Fitted) -> float:
    """That of a last year which was left out, in logs. Some of it may stay."""
    grid = fit.grid
    expected = np.nansum(fit.rates[:, -1] * grid.exposure[:, -1])
    if grid.seen[-1] or not expected:
        return 0.0
    return float(np.log((grid.deaths[:, -1].sum() + 0.5) / (expected + 0.5)))
