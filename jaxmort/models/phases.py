"""The three phases of human mortality, read off the data as starts for the whole-life laws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxmort.models.classical import rising_line
from jaxmort.models.crude import Classes, Crude


class Hump(NamedTuple):
    """height exp(-sharpness ln(x / peak)^2)"""

    height: Scalar
    sharpness: Scalar
    peak: Scalar


class Phases(NamedTuple):
    """The hazard in the first year, at ages 1-4 and at 5-14, and the line level exp(slope x)."""

    infant: Scalar
    toddler: Scalar
    child: Scalar
    level: Scalar
    slope: Scalar

    @classmethod
    def of(cls, crude: Crude) -> "Phases":
        old = crude.within(jnp.minimum(55, 0.7 * crude.oldest()), 92)
        young = (crude.level(*ages) for ages in ((0, 1), (1, 5), (5, 15)))
        return cls(*young, *rising_line(crude, old))

    def senescence(self, x: Array) -> Array:
        return self.level * jnp.exp(self.slope * x)

    def decay(self) -> tuple[Scalar, Scalar]:
        """Level and rate of an exponential fall through the first five years."""
        excess = jnp.maximum(self.toddler - self.child, 0.2 * self.toddler)
        rate = jnp.log1p(self.infant / (4 * excess))
        return self.infant * rate / -jnp.expm1(-rate), rate


def best_hump(crude: Crude, rest: Classes, sharpness: tuple[float, ...]) -> Hump:
    """The hump of one of these sharpnesses that best fills the gap above `rest`."""
    grid = np.meshgrid(sharpness, (14.0, 18.0, 21.0, 24.0, 28.0, 33.0, 39.0))
    sharp, peak = (jnp.ravel(axis) for axis in grid)
    log_age = jnp.log(crude.age)
    precision = crude.weight / (crude.hazard * jnp.maximum(rest, crude.hazard / 2))

    def fill(sharp: Scalar, peak: Scalar) -> tuple[Scalar, Scalar]:
        shape = jnp.exp(-sharp * (log_age - jnp.log(peak)) ** 2)
        score = jnp.sum(precision * shape * (crude.hazard - rest))
        height = score / jnp.maximum(jnp.sum(precision * shape**2), 1e-300)
        return height, jnp.abs(height) * score

    heights, gains = jax.vmap(fill)(sharp, peak)
    best = jnp.argmax(gains)
    return Hump(jnp.maximum(heights[best], 0.1 * crude.level(15, 35)), sharp[best], peak[best])


def only_if(wanted: Array, start: tuple[Array | float, ...]) -> tuple[Array, ...]:
    """A start that is skipped, at no cost, unless it is `wanted`."""
    return (jnp.where(wanted, start[0], jnp.nan), *map(jnp.asarray, start[1:]))


def young_deaths(crude: Crude) -> Scalar:
    """The evidence on childhood and the hump. With little, noise makes optima of its own."""
    return jnp.sum(crude.weight * ((crude.age > 1) & (crude.age < 40)))
