"""From the rates of the fitted classes to those of every single age."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, logit

from jaxmort.errors import InputError
from jaxmort.lifetable.rates import Rates
from jaxmort.lifetable.schedule import Ages, Matrix
from jaxmort.lifetable.separation import separated
from jaxmort.surfaces.grid import Grid

LAST_AGE = 130
LEAST_OLDEST, _LINE_YEARS = 60, 15
_SLOPES, _OLD_SLOPE = (0.07, 0.16), 0.125
"""Of logit m. The last is usual above 85, and stands in where the data stop sooner."""
_EARLY = (4.0, 1.4, 0.9, 0.6, 0.4)
"""ln m at ages 0 to 4 above that of later childhood, for spreading a class that holds them."""


class Whole(NamedTuple):
    """Central tables, one for each year."""

    age: Ages
    m: Matrix
    q: Matrix
    lived: Matrix
    source: Int[np.ndarray, " ages"]
    """The fitted class whose deviations each age follows on a sample path."""
    follows: Matrix


def last_closed(grid: Grid) -> float:
    return float((grid.age + grid.width)[np.isfinite(grid.width)][-1])


def whole_tables(grid: Grid, central: Float[np.ndarray, "years classes"], male: float) -> Whole:
    """Ages above the classes follow Kannisto's law through the last 15 years of them."""
    closed, end = np.isfinite(grid.width), last_closed(grid)
    if end < LEAST_OLDEST:
        raise InputError(
            f"The fitted ages stop at {end:g}, too young to close a life table. Fit ages up to "
            f"{LEAST_OLDEST} at least."
        )
    age, x = np.arange(grid.age[0], LAST_AGE + 1), grid.middle[closed]
    logs = np.array([np.interp(age, x, each) for each in central[:, closed]])
    if grid.age[0] < 5 and np.any(grid.width[grid.age < 5] > 1):
        logs[:, age < 5] = np.take(_EARLY, age[age < 5].astype(int)) + logs[:, age == 7]
    top = np.flatnonzero((x >= end - _LINE_YEARS) | (x >= x[-2]))
    odds = logit(np.minimum(np.exp(central[:, top]), 0.9))
    slope = np.clip(np.polyfit(x[top], odds.T, 1)[0], *_SLOPES)[:, None]
    near = np.exp((x[top] - x[-1]) / 2)
    anchor = (odds + slope * (x[-1] - x[top])) @ near / near.sum()
    older = age > x[-1]
    usual = np.interp(age[older], (70, 85), (0, 1)) * np.interp(end, (80, 90), (1, 0))
    rises = (slope + usual * (_OLD_SLOPE - slope)) * np.diff(age[older], prepend=x[-1])
    logs[:, older] = np.log(expit(anchor[:, None] + np.cumsum(rises, axis=1)))

    source = np.searchsorted(grid.age, age, side="right") - 1
    inside, m = age < (grid.age + grid.width)[source], np.exp(logs)
    member = inside[:, None] & (source[:, None] == np.arange(len(grid.age)))
    # Each class's ages are scaled until its deaths over its time lived are its rate.
    for _ in range(1 if np.all(grid.width == 1) else 8):
        time = np.exp(np.maximum(m / 2 - np.cumsum(m, axis=1), -600))
        m *= np.exp(
            np.minimum(central - np.log((time * m) @ member / (time @ member)), 5) @ member.T
        )
    unknown = np.full(m.shape, np.nan)
    rates = Rates(np.arange(len(m)), age, np.ones(len(age)), m, *[unknown] * 5)
    q, lived = separated(rates, "andreev-kingkade", np.full(len(m), male))
    q[:, -1], lived[:, -1] = 1, 1 / m[:, -1]
    at_end = np.minimum(m[:, inside][:, -1:], 0.9)
    return Whole(
        age, m, q, lived, source, np.where(inside, 1, np.clip((1 - m) / (1 - at_end), 0, 1))
    )
