"""The one rule for human old age, beyond the last age at which the data show a rate.

Logit mu runs straight to a fixed hazard at 110, which is Kannisto's law. So gains fade with age.
The constants are set on the Human Mortality Database. No JAX here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import bdtr, expit, exprel, logit

PerCurve = Float[np.ndarray, " curves"]
PerRow = Float[np.ndarray, " rows"]

USUAL_SLOPE = 0.105
"""Of logit mu, a year of age, below 80."""
SLOPE_IN_DOUBT = 0.013
"""A standard deviation: that of the slope of ln mu through an open class, a year of age."""
YEARS_TILTED = 25
"""How far into the class that doubt grows."""
_GROWTHS, _NO_POPULATION = (-0.03, 0.09), 0.3
_YEARS = np.arange(0.0, 50, 0.25)
"""The steps through an open class."""


class Rule(NamedTuple):
    hazard_at_110: float
    least_slope: float
    most_slope: float

    def hazards(self, log_odds: np.ndarray, at: np.ndarray | float, ages: np.ndarray) -> np.ndarray:
        """At older `ages`, given logit mu `at` one age."""
        old = np.maximum(at, 80)
        rise = logit(self.hazard_at_110) - log_odds - USUAL_SLOPE * (old - at)
        slope = np.clip(rise / np.maximum(110 - old, 1), self.least_slope, self.most_slope)
        before, after = np.minimum(ages, old) - at, np.maximum(ages - old, 0)
        return expit(log_odds + USUAL_SLOPE * before + slope * after)


RULE = Rule(0.78, 0.07, 0.25)
RULE_OF_FORMAT_2 = Rule(0.75, 0.07, 0.17)
"""Such files hold no tables, so they need it to give the values that they had."""


def is_old(open_age: PerCurve) -> Bool[np.ndarray, " curves"]:
    """Whether an open class from this age is one for the rule. Above 95 too few are left."""
    return (open_age >= 60) & (open_age <= 95)


def is_of_all_causes(open_age: PerCurve, rate: PerCurve) -> Bool[np.ndarray, " curves"]:
    """Whether an open class has a whole population's rate: from a fifth below the lowest known."""
    least = 0.03 * np.exp(0.055 * (np.minimum(open_age, 110) - 65))
    return is_old(open_age) & (rate > least) & (rate < RULE.hazard_at_110)


class OpenClasses(NamedTuple):
    """Each with the closed class before it. Exposures that are not known are NaN."""

    age: PerCurve
    rate: PerCurve
    exposure: PerCurve
    width_before: PerCurve
    rate_before: PerCurve
    exposure_before: PerCurve

    @property
    def are_old(self) -> Bool[np.ndarray, " curves"]:
        """Whether the rule applies."""
        return is_old(self.age) & (self.rate > 0.02) & (self.rate < RULE.hazard_at_110)

    def growth(self) -> PerCurve:
        """The yearly rate that gives the open class its size beside the class before. A growing
        population is younger within the class than a stationary one, so 1/m overstates its life.

        For each life that reaches it, the open class holds 1/(m + growth), whatever its hazard.
        """
        width, before = self.width_before, self.rate_before

        def too_large(growth: PerCurve) -> Bool[np.ndarray, " curves"]:
            steeper = np.exp(before * USUAL_SLOPE * width**2 / 12)
            lived_before = width * exprel((before + growth) * width) * steeper
            return self.exposure * lived_before * (self.rate + growth) > self.exposure_before

        with np.errstate(all="ignore"):
            found = _bisected(too_large, -self.rate / 2, 0 * self.rate + 2 * _NO_POPULATION)
        known = self.are_old & (self.exposure * self.exposure_before > 0) & (before >= 0)
        return np.where(known & (found < _NO_POPULATION), np.clip(found, *_GROWTHS), 0.0)

    def hazards(self, years: np.ndarray) -> Float[np.ndarray, "curves years"]:
        """So many years into each class, by the rule, at the level that gives its rate."""
        age, growth, step = self.age[:, None], self.growth(), _YEARS[1]

        def too_high(log_odds: PerCurve) -> Bool[np.ndarray, " curves"]:
            hazards = RULE.hazards(log_odds[:, None], age, age + _YEARS + step / 2)
            return time_to_live(hazards + growth[:, None], step) * (self.rate + growth) < 1

        log_odds = _bisected(too_high, np.full(len(age), -9.0), np.full(len(age), 3.0))
        return RULE.hazards(log_odds[:, None], age, age + years)

    def shares_by_age(self, count: int) -> Float[np.ndarray, "curves years"]:
        """Of the time lived in each class, in so many single years from its start."""
        forces = self.hazards(np.arange(count) + 0.5) + self.growth()[:, None]
        lived = np.exp(forces - np.cumsum(forces, axis=1)) * exprel(-forces)
        return lived / lived.sum(axis=1, keepdims=True)


def time_to_live(hazards: Float[np.ndarray, "curves steps"], step: float) -> PerCurve:
    integrals = step * hazards
    alive = np.exp(integrals - np.cumsum(integrals, axis=1))
    return step * np.sum(alive * exprel(-integrals), axis=1)


def _bisected(
    too_high: Callable[[PerCurve], np.ndarray], low: PerCurve, high: PerCurve
) -> PerCurve:
    for _ in range(32):
        middle = (low + high) / 2
        above = too_high(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


_CURVES_IN_CACHE = 256
_MOST_REACH_100 = 0.15
"""About twice the highest share in a period life table."""


def may_be_human(
    age: PerRow, width: PerRow, deaths: PerRow, lived: PerRow, offsets: Int[np.ndarray, " curves+1"]
) -> Bool[np.ndarray, " curves"]:
    """False where times from 0 run as far as human ages do, but the hazard rises too slowly for
    those, as over the months since a diagnosis. The classes of each curve are in order."""
    found = [np.ones(0, bool)]
    for first in range(0, len(offsets) - 1, _CURVES_IN_CACHE):
        own = offsets[first : first + _CURVES_IN_CACHE + 1]
        at = slice(own[0], own[-1])
        found.append(_rises_as_humans_do(age[at], width[at], deaths[at], lived[at], own - own[0]))
    return np.concatenate(found)


def outlive_people(lives: float, reach_100: float) -> bool:
    """Whether significantly more of a cohort reach 100 than in any population, as rats do in a
    study of 104 weeks."""
    return bool(bdtr(np.ceil(lives - reach_100), int(np.ceil(lives)), 1 - _MOST_REACH_100) < 0.02)


def _rises_as_humans_do(
    age: PerRow, width: PerRow, deaths: PerRow, lived: PerRow, offsets: Int[np.ndarray, " curves+1"]
) -> Bool[np.ndarray, " curves"]:
    count = len(offsets) - 1
    human, (filled,) = np.ones(count, bool), np.nonzero(np.diff(offsets))
    from_birth = filled[age[offsets[filled]] < 5]
    if not len(from_birth):
        return human
    curve, last = np.repeat(np.arange(count), np.diff(offsets)), np.zeros(count)
    last[from_birth] = age[offsets[from_birth + 1] - 1]
    last[(last < 45) | (last > 125)] = 0
    middle, reach = age + np.minimum(width, 10) / 2, np.minimum(last, 100)[curve]

    def sums(within: np.ndarray) -> tuple[PerCurve, PerCurve, PerCurve]:
        """The deaths, the time lived and its mean age."""
        (rows,) = np.nonzero(within & (reach > 0))
        each = deaths[rows], lived[rows], lived[rows] * middle[rows]
        died, time, ages = (np.bincount(curve[rows], values, count) for values in each)
        return died, time, ages / np.maximum(time, 1e-300)

    old_deaths, old_time, old_age = sums(middle >= 0.75 * reach)
    childhood = (middle >= 5) & (middle < 15)
    # Wars and the influenza of 1918 took the young as fast as the middle-aged.
    middle_age = (np.abs(middle - reach / 2) < reach / 10) & (reach >= 80)
    for younger, least_slope in ((childhood, 0.012), (middle_age, 0.022)):
        died, time, at = sums(younger)
        weighted = old_time * np.exp(least_slope * (old_age - at))
        share, all_deaths = weighted / np.maximum(weighted + time, 1e-300), old_deaths + died
        chance = bdtr(np.ceil(old_deaths), np.ceil(all_deaths).astype(int), share)
        human &= ~(chance < 0.02) | (time == 0)
    return human
