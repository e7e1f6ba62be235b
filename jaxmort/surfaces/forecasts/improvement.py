"""Projecting a smooth surface along each age's yearly improvement."""

import numpy as np

from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.draws import Draws, Paths, Times, interpolation
from jaxmort.surfaces.shocks import Level, shocks

_OWN_SEX, _SEXES_MEET = 0.5, 20.0
"""The share of a sex's difference from both that goes on, and the years in which that fades."""
_RISES_END, _AGES_MEET, _BROAD = 10.0, 40.0, 20.0
"""The years in which a rise fades, and in which improvement evens out over so many years of age."""
_COHORT_MEMORY = 5.5
_LEAST_WANDER, _LASTING = 0.008, 0.6
_BY_AGE = ((0, 30, 50, 70, 100), (0.024, 0.022, 0.013, 0.009, 0.006))
"""The yearly standard deviation of changes in ln m that neighbouring ages share, but not all."""
_NEIGHBOURS, _DRIFT_YEARS = 10.0, 15.0


def by_improvement(fit: Fitted, time: Times, draws: Draws) -> Paths:
    grid, names = fit.grid, [each.name for each in fit.series]
    ahead, x = time - grid.time[grid.seen][-1], grid.middle

    def by_age(name: str) -> np.ndarray:
        return np.interp(grid.age, fit.named(name).at, fit.named(name).value)

    since = (ahead + np.append(0, ahead[:-1]))[:, None] / 2
    both = by_age("r_both" if "r_both" in names else "r")
    rate = both + _OWN_SEX * np.exp(-since / _SEXES_MEET) * (by_age("r") - both)
    rate = np.where(rate > 0, rate * np.exp(-since / _RISES_END), rate)
    near = np.exp(-0.5 * ((x - x[:, None]) / _BROAD) ** 2) * np.minimum(grid.width, 5)
    broad = rate @ (near / near.sum(axis=1, keepdims=True)).T
    # The oldest keep their slow pace: that they improve least is a lasting pattern.
    evened = (1 - np.exp(-((since / _AGES_MEET) ** 2))) * np.interp(x, (70, 90), (1, 0))
    rate += evened * (broad - rate)
    central = by_age("a") + np.cumsum(rate * np.diff(ahead, prepend=0)[:, None], axis=0)
    if "g" in names:
        g, born = fit.named("g"), time[:, None] - x
        fading = np.exp(-np.maximum(born - g.at[-1], 0) / _COHORT_MEMORY)
        central += g.known * np.interp(born, g.at, g.value) * fading
    return central[..., None] + _noise(fit, ahead, draws)


def _noise(fit: Fitted, ahead: Times, draws: Draws) -> Paths:
    """The level wanders as it has in the data, and each year has its own chance on top."""
    grid = fit.grid._replace(weight=fit.grid.weight * ~shocks(fit.grid)[0])
    level, x = Level.of(grid), grid.middle
    gaps = np.diff(level.time)
    changes = np.diff(level.value) - gaps * (level.value[-1] - level.value[0]) / gaps.sum()
    chance = np.mean((level.noise[1:] + level.noise[:-1]) / gaps)
    yearly = max(np.sum(changes**2 / gaps) / (len(gaps) - 1) - 1.3 * chance, 0)
    wander = _LEAST_WANDER**2 + _LASTING * yearly
    passing = level.noise[-1] * grid.span[-1] + (1 - _LASTING) * yearly / 2
    start = passing * 0.6 + (_excess(fit) / 2) ** 2
    overall = np.sqrt(wander) * draws.walk("level", ahead, 1, min(gaps.sum(), _DRIFT_YEARS))
    overall += np.sqrt(passing) * draws.normal("year", len(ahead), 1)
    overall += np.sqrt(start) * draws.normal("start", 1)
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


def _excess(fit: Fitted) -> float:
    """That of a last year which was left out, in logs. Some of it may stay."""
    grid = fit.grid
    expected = np.nansum(fit.rates[:, -1] * grid.exposure[:, -1])
    if grid.seen[-1] or not expected:
        return 0.0
    return float(np.log((grid.deaths[:, -1].sum() + 0.5) / (expected + 0.5)))
