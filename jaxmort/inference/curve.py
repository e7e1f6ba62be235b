"""Functions of a fitted curve at any ages, as pure functions of its parameters."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmort.models.base import Ages, Model, Theta

_MOST_YEARS = 250


class Grid(NamedTuple):
    """Short steps from a first age through all the `ages` of interest."""

    ages: Float[np.ndarray, " ages"]
    start: Float[np.ndarray, " steps"]
    width: Float[np.ndarray, " steps"]
    steps_before: Int[np.ndarray, " ages"]

    @classmethod
    def through(cls, ages: Float[np.ndarray, " ages"], since: float) -> "Grid":
        """Arrays are padded by repetition to a few sizes, so that compiled code is reused."""
        oldest = ages.max() if ages.max() > since else since + 1e-6
        regular = np.linspace(since, oldest, 65)
        if 20 <= oldest - since <= _MOST_YEARS:
            regular = regular[[0, -1]]
        elif oldest - since > _MOST_YEARS:
            regular = np.linspace(since, oldest, _MOST_YEARS)
        birthdays = np.arange(math.ceil(since), min(oldest, since + _MOST_YEARS))
        edges = np.unique(np.concatenate([regular, birthdays, ages]))
        parts = (ages, edges[:-1], np.diff(edges), np.searchsorted(edges, ages))
        return cls(*map(padded, parts))


def padded(array: np.ndarray) -> np.ndarray:
    size = max(128, 1 << (len(array) - 1).bit_length())
    return np.pad(array, (0, size - len(array)), "edge")


def hazard(model: Model, theta: Theta, ages: Ages) -> Ages:
    """NaN where the formula gives no valid hazard."""
    mu = model.mu(theta, ages)
    return jnp.where(mu >= 0, mu, jnp.nan)


def cumulative_hazard(model: Model, theta: Theta, grid: Grid) -> Ages:
    """NaN from the first step in which the formula gives no valid hazard."""
    start, width = jnp.asarray(grid.start), jnp.asarray(grid.width)
    steps = model.step_integrals(theta, start, width)
    invalid = (steps < 0) | (model.mu(theta, start) < 0)
    return jnp.cumsum(jnp.append(0.0, jnp.where(invalid, jnp.nan, steps)))[grid.steps_before]


def density(model: Model, theta: Theta, grid: Grid) -> Array:
    survival = jnp.exp(-cumulative_hazard(model, theta, grid))
    return jnp.where(survival == 0, 0.0, hazard(model, theta, jnp.asarray(grid.ages)) * survival)
