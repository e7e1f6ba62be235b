"""From the rates of the fitted classes to those of every single age."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logit

from jaxmort.errors import InputError
from jaxmort.lifetable.rates import Rates
from jaxmort.lifetable.schedule import Ages, Matrix
from jaxmort.lifetable.separation import separated
from jaxmort.old_age import USUAL_SLOPE, Rule
from jaxmort.surfaces.grid import Grid

LAST_AGE = 130
LEAST_OLDEST = 60
_EARLY = (4.0, 1.4, 0.9, 0.6, 0.4)
"""ln m at ages 0 to 4 above that of later childhood, for spreading a class that holds them."""


class Whole(NamedTuple):
    """Central tables, one for each year."""

    age: Ages
    q: Matrix
    lived: Matrix
    source: Int[np.ndarray, " ages"]
    """The fitted class whose deviations each age follows on a sample path."""
    follows: Matrix


def last_closed(grid: Grid) -> float:
    return float((grid.age + grid.width)[np.isfinite(grid.width)][-1])


def too_young(grid: Grid) -> InputError:
    return InputError(
        f"The fitted ages stop at {last_closed(grid):g}, too young to close a life table. Fit ages "
        f"up to {LEAST_OLDEST} at least."
    )


def whole_tables(
    grid: Grid, central: Float[np.ndarray, "years classes"], male: float, rule: Rule
) -> Whole:
    """The rule for old age goes on from the last few closed classes."""
    closed = np.isfinite(grid.width)
    age, x = np.arange(grid.age[0], LAST_AGE + 1), grid.middle[closed]
    logs = np.array([np.interp(age, x, each) for each in central[:, closed]])
    if grid.age[0] < 5 and np.any(grid.width[grid.age < 5] > 1):
        logs[:, age < 5] = np.take(_EARLY, age[age < 5].astype(int)) + logs[:, age == 7]
    near, older = np.exp((x - x[-1]) / 2), age > x[-1]
    odds = logit(np.minimum(np.exp(central[:, closed]), 0.9))
    anchor = (odds + USUAL_SLOPE * (x[-1] - x)) @ near / near.sum()
    logs[:, older] = np.log(rule.hazards(anchor[:, None], x[-1], age[older][None]))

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
    return Whole(age, q, lived, source, np.where(inside, 1, np.clip((1 - m) / (1 - at_end), 0, 1)))
