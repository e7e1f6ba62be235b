"""Projecting a smooth surface along each age's yearly improvement."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.optimize import isotonic_regression

from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts import format_2
from jaxmort.surfaces.forecasts.predictor import (
    ByAge,
    ByYear,
    Future,
    Noise,
    Predictor,
    Times,
    interpolation,
    random_walks,
)
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.level import Level
from jaxmort.surfaces.shocks import calm
from jaxmort.surfaces.trend import SEXES_MEET

PerAge = Float[np.ndarray, " ages"]
BrokenLine = tuple[tuple[float, ...], tuple[float, ...]]
"""Some ages, and the values at them."""


@dataclass(frozen=True)
class Assumptions:
    """They are set by backtests on the Human Mortality Database."""

    # The central path
    long_run_fall: BrokenLine = (
        (0, 20, 40, 70, 85, 100, 110),
        (0.030, 0.018, 0.018, 0.018, 0.013, 0.004, 0.0),
    )
    """In ln m, a year."""
    years_to_settle: float = 25.0
    """In these the pace's distance from that of the long run falls by a factor of e."""
    years_for_rises_to_end: float = 10.0
    """The same, for a rate that has been rising."""
    cohort_memory: float = 5.5
    """The same, in years of birth, for the effect of the youngest cohort that was fitted."""
    adult_from: float = 40.0
    least_adult_slope: float = 0.01
    """Of ln m, a year of age."""
    years_to_rise_with_age: int = 10

    # The level of all ages
    least_wander: float = 0.01
    """A yearly standard deviation, in logs."""
    lasting_weights: tuple[float, float] = (0.55, 0.055)
    """On the variance that five-year changes show to last, and on that of yearly changes."""
    passing_weight: float = 0.3
    level_df: int = 6
    """Of Student's distribution."""
    drift_years: float = 20.0
    """A trend is as uncertain as a drift that was estimated over so many."""
    allowance_for_breaks: float = 1.2
    """A factor on the lasting variance, as few of the populations that set these had a break."""
    most_usual_wander: float = 0.016
    """What a population's past shows beyond this is turmoil, which does not go on for ever."""
    years_of_turmoil: tuple[float, float] = (10.0, 2.0)
    """It goes on in full for the first so many, and then adds as much as so many more."""
    share_of_level: BrokenLine = ((75, 110), (1, 0.4))
    """How much each age moves with the level."""

    # Changes that neighbouring ages share, but not all
    own_wander: BrokenLine = ((0, 30, 50, 70, 100), (0.034, 0.034, 0.017, 0.009, 0.008))
    """A yearly standard deviation, in logs."""
    neighbourhood: float = 10.0
    """In years of age."""
    own_share_of_level: float = 0.5
    """What is kept of their effect on the level, which has its own noise."""


ASSUMED = Assumptions()


def by_improvement(fit: Fitted, time: Times, as_in_format_2: bool) -> Predictor:
    ahead = time - fit.grid.time[fit.grid.seen][-1]
    changes = _yearly_change(fit, ahead) * np.diff(ahead, prepend=0)[:, None]
    central = _at_ages(fit, "a") + np.cumsum(changes, axis=0) + _cohort_effect(fit, time)
    return Predictor(central, _noise(fit, ahead, as_in_format_2))


def rising(central: Future, grid: Grid) -> Future:
    """What makes adults' rates come to rise with age. A dip is a quirk of the data."""
    adult, found = grid.age >= ASSUMED.adult_from, np.zeros_like(central)
    above_least_slope = central[:, adult] - ASSUMED.least_adult_slope * grid.middle[adult]
    for year, logs in enumerate(above_least_slope):
        share = min((year + 1) / ASSUMED.years_to_rise_with_age, 1)
        found[year, adult] = share * (isotonic_regression(logs).x - logs)
    return found


def _at_ages(fit: Fitted, name: str) -> PerAge:
    return np.interp(fit.grid.age, fit.named(name).at, fit.named(name).value)


def _yearly_change(fit: Fitted, ahead: Times) -> Future:
    """In ln m, at the middle of each step into the future."""
    since = (ahead + np.append(0, ahead[:-1]))[:, None] / 2
    change = np.tile(_at_ages(fit, "r"), (len(ahead), 1))
    if fit.has("r_sex"):
        change = _at_ages(fit, "r_both") + np.exp(-since / SEXES_MEET) * _at_ages(fit, "r_sex")
    change = np.where(change > 0, change * np.exp(-since / ASSUMED.years_for_rises_to_end), change)
    long_run = -np.interp(fit.grid.middle, *ASSUMED.long_run_fall)
    settled = -np.expm1(-since / ASSUMED.years_to_settle)
    return change + settled * (long_run - change)


def _cohort_effect(fit: Fitted, time: Times) -> Future | float:
    if not fit.has("g"):
        return 0.0
    effect, born = fit.named("g"), time[:, None] - fit.grid.middle
    fading = np.exp(-np.maximum(born - effect.at[-1], 0) / ASSUMED.cohort_memory)
    return effect.known * np.interp(born, effect.at, effect.value) * fading


def _noise(fit: Fitted, ahead: Times, as_in_format_2: bool) -> tuple[Noise, ...]:
    grid = calm(fit.grid, fit.shocks)
    level = Level.of(grid)
    with_level = np.interp(grid.middle, *ASSUMED.share_of_level)
    with_level /= level.share @ with_level

    def effect_on_level(loadings: Float[np.ndarray, "ages series"]) -> np.ndarray:
        return np.outer(with_level, level.share @ loadings)

    def fitting_error(name: str, multiplier: Times) -> ByAge:
        root = interpolation(grid.age, fit.named(name).at) @ fit.named(name).root
        return ByAge("parameters", root - effect_on_level(root), multiplier[:, None])

    bumps = _bumps(grid.middle)
    bumps -= (1 - ASSUMED.own_share_of_level) * effect_on_level(bumps)
    return (
        *_noise_of_level(fit, level, with_level[:, None], ahead, as_in_format_2),
        *random_walks("ages", ahead, bumps, ASSUMED.drift_years),
        fitting_error("a", np.ones(len(ahead))),
        fitting_error("r", ahead),
    )


def _noise_of_level(
    fit: Fitted,
    level: Level,
    loadings: Float[np.ndarray, "ages 1"],
    ahead: Times,
    as_in_format_2: bool,
) -> tuple[ByYear, ...]:
    """It wanders as it has in the data, and each year has its own chance on top."""
    lasting, passing = _variances(level)
    passing += level.noise[-1] * fit.grid.span[-1]
    drift_years, df = min(np.ptp(level.time), ASSUMED.drift_years), ASSUMED.level_df
    own_year = ByYear("year", np.eye(len(ahead)), np.sqrt(passing) * loadings, df)

    def walks(stream: str, clock: Times, variance: float) -> tuple[ByYear, ByYear]:
        return random_walks(stream, clock, np.sqrt(variance) * loadings, drift_years, df)

    if as_in_format_2:
        shock = ByYear("shock", np.ones((len(ahead), 1)), format_2.spread_of_shock(fit) * loadings)
        return (*walks("level", ahead, lasting), own_year, shock)
    lasting *= ASSUMED.allowance_for_breaks
    usual = min(lasting, ASSUMED.most_usual_wander**2)
    in_full, more = ASSUMED.years_of_turmoil
    slowing = np.minimum(ahead, in_full) - more * np.expm1(-np.maximum(ahead - in_full, 0) / more)
    turmoil = walks("turmoil", slowing, lasting - usual) if lasting > usual else ()
    return (*walks("level", ahead, usual), own_year, *turmoil)


def _bumps(ages: PerAge) -> Float[np.ndarray, "ages bumps"]:
    """Bell curves over age, whose squares add up to each age's own yearly variance."""
    width = ASSUMED.neighbourhood
    bumps = np.exp(-(((ages[:, None] - np.arange(-width, 125, width)) / width) ** 2))
    sizes = np.interp(ages, *ASSUMED.own_wander) / np.linalg.norm(bumps, axis=1)
    return bumps * sizes[:, None]


def _variances(level: Level) -> tuple[float, float]:
    """Of a year's lasting change, and of its passing one beyond Poisson's. Changes over five years
    tell them apart, and the weights allow for the noise in that."""
    short_gap, short = _variance_of_changes(level, 1)
    lag = int(np.clip(5 / short_gap, 2, max(len(level.time) // 3, 2)))
    long_gap, long = _variance_of_changes(level, lag)
    lasting = max((long - short) / (long_gap - short_gap), 0)
    passing = max((short - lasting * short_gap) / 2 - level.noise.mean(), 0)
    on_lasting, on_yearly = ASSUMED.lasting_weights
    wander = ASSUMED.least_wander**2 + on_lasting * lasting + on_yearly * short / short_gap
    return wander, ASSUMED.passing_weight * passing


def _variance_of_changes(level: Level, lag: int) -> tuple[float, float]:
    """The mean time between values so far apart, and their changes' variance about the drift."""
    span = np.ptp(level.time)
    gaps = level.time[lag:] - level.time[:-lag]
    drift = (level.value[-1] - level.value[0]) / span
    changes = level.value[lag:] - level.value[:-lag] - gaps * drift
    return gaps.mean(), np.mean(changes**2) / (1 - gaps.mean() / span)
