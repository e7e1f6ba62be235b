"""Known hazards, and data drawn from them without jaxmort."""

import numpy as np
from scipy.interpolate import BSpline

import jaxmort as jm

AGES = np.arange(40, 90)
KINDS = ("exposure", "at_risk", "cohort", "lifetimes", "censored")
KNOTS = (54.3, 73.6)
_FINE = np.linspace(40, 90, 10_001)


def gompertz(x):
    return 3e-5 * 1.1**x


def makeham(x):
    return 2e-3 + gompertz(x)


def log_spline(coefficients, knots, first=40, last=90, order=3):
    return BSpline([first] * order + list(knots) + [last] * order, coefficients, order - 1)


def two_knots(x):
    return np.exp(log_spline([-4.0, -5.6, -3.0, -4.0, -1.6], KNOTS)(x))


def class_integrals(hazard, ages):
    """Over each year of age, by a rule fine enough that knots do not matter."""
    points, weights = np.polynomial.legendre.leggauss(200)
    return hazard(ages[:, None] + (points + 1) / 2) @ weights / 2


def draw(hazard, kind, samples, seed, lives=20_000):
    random, integrals = np.random.default_rng(seed), class_integrals(hazard, AGES)
    shape = (samples, len(AGES))
    if kind == "exposure":
        return jm.from_arrays(AGES, deaths=random.poisson(lives * integrals, shape), exposure=lives)
    if kind == "at_risk":
        deaths = random.binomial(lives, -np.expm1(-integrals), shape)
        return jm.from_arrays(AGES, deaths=deaths, at_risk=lives)
    if kind == "cohort":
        alive = np.exp(-np.cumsum(np.append(0, integrals)))
        deaths = random.multinomial(10 * lives, -np.diff(alive, append=0), samples)
        width = np.append(np.ones(len(AGES)), np.inf)
        return jm.from_arrays(np.append(AGES, 90), deaths=deaths, width=width)
    shape = (samples, lives // 10)
    cumulative = np.cumsum(np.append(0, hazard((_FINE[1:] + _FINE[:-1]) / 2) * np.diff(_FINE)))
    entry, end = np.full(shape, 40.0), np.full(shape, 90.0)
    if kind == "censored":
        entry = np.maximum(random.uniform(25, 70, shape), 40)
        end = np.minimum(entry + random.uniform(10, 70, shape), 90)
    reached = np.interp(entry, _FINE, cumulative) + random.exponential(size=shape)
    death = np.interp(reached, cumulative, _FINE, right=np.inf)
    return jm.from_arrays(entry=entry, exit=np.minimum(death, end), died=death < end)


def poisson_deviance(deaths, expected):
    ratio = np.where(deaths > 0, deaths, 1) / expected
    return 2 * np.sum(deaths * np.log(ratio) - deaths + expected)


def denmark(sex="female", year=1974):
    """Age, deaths and exposure at 40 to 90."""
    columns = jm.read("example:denmark").sel(sex=sex, year=year).between(40, 90).columns
    return columns["age"], columns["deaths"], columns["exposure"]


def makeham_rates(a, b, c, age):
    return a + b * c**age * (c - 1) / np.log(c)


def scheme(schemes, lives, seed, richer=0.0):
    """Pensioners on `gompertz` for five years. `richer` is the slope of ln mu in ln pension."""
    random, shape = np.random.default_rng(seed), (schemes, lives)
    entry, pension = random.uniform(60, 90, shape), random.lognormal(0, 1, shape)
    # Weighted by amounts, the level is then 1 on average.
    level = pension**richer / np.exp(richer + richer**2 / 2)
    reached = random.exponential(size=shape) * np.log(1.1) / (3e-5 * level)
    death = np.log(1.1**entry + reached) / np.log(1.1)
    columns = {"entry": entry, "exit": np.minimum(death, entry + 5), "died": death < entry + 5}
    return columns | {"amounts": 6000 * pension}
