"""The excess of a shock in which the data end, as it decays."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.jump_off import smoothed_log_ratio
from jaxmort.surfaces.forecasts.predictor import Times
from jaxmort.surfaces.grid import ByAge

USUAL_HALF_LIFE = 3.0
"""In years. It is set on the Human Mortality Database's data that end in 2020-2022."""
SCENARIOS = 8
_DOUBT_OF_HALF_LIFE = 1.2
"""A standard deviation, in logs."""
_MAY_GROW = 0.25
"""The share by which the excess first grows, for each such deviation by which it lasts longer."""


class Lingering(NamedTuple):
    """In no scenario does the excess change sign, so a shock never lengthens life."""

    excess: ByAge
    """In ln m."""
    left: Times
    """The share of it on the central path."""
    more: Float[np.ndarray, "years scenarios"]
    """What each of some equally likely scenarios has beyond that."""

    @classmethod
    def of(cls, fit: Fitted, trend: ByAge, years: Times, half_life: float) -> "Lingering":
        """`trend` is ln m without the shock, in the `last_observed` year."""
        grid, last = fit.grid, last_observed(fit)
        expected = np.exp(trend) * grid.exposure[:, last]
        excess = smoothed_log_ratio(grid, grid.deaths[:, last], expected)
        since = years - grid.time[last]
        halvings = since / half_life if half_life else np.where(since > 0, np.inf, 0)
        slower = ndtri((np.arange(SCENARIOS) + 0.5) / SCENARIOS)
        each = 0.5 ** np.outer(halvings, np.exp(-_DOUBT_OF_HALF_LIFE * slower))
        each *= 1 + _MAY_GROW * np.maximum(slower, 0)
        return cls(excess, 0.5**halvings, each - 0.5 ** halvings[:, None])


def last_observed(fit: Fitted) -> int:
    """The position of the last year that has counts, whether or not it was fitted."""
    return int(np.flatnonzero(fit.grid.exposure.any(axis=0))[-1])
