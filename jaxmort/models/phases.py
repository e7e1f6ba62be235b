"""The three phases of human mortality, read off the data as starts for the whole-life laws."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Scalar

from jaxmort.linear import eliminate
from jaxmort.models.classical import rising_line
from jaxmort.models.crude import Crude, PerClass

_SHARPNESSES = 100 / 3.0 ** np.arange(5, -1, -1)
_PEAKS = np.geomspace(10, 40, 16)


class Hump(NamedTuple):
    """height exp(-sharpness ln(x / peak)^2)"""

    height: Scalar
    sharpness: Scalar
    peak: Scalar

    @classmethod
    def usual(cls, crude: Crude) -> "Hump":
        return cls(crude.level(18, 30) / 2, jnp.array(8.0), jnp.array(21.0))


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
        young = crude.level(0, 1), crude.level(1, 5), crude.level(5, 15)
        return cls(*young, *rising_line(crude, old))

    def senescence(self, x: Array) -> Array:
        return self.level * jnp.exp(self.slope * x)

    def humps(self, crude: Crude, childhood: PerClass, count: int, *more: PerClass) -> list[Hump]:
        """`likely_humps` above this senescence and a `childhood`, both free to shift and tilt."""
        old, infancy = self.senescence(crude.age), 1.0 * (crude.age < 1)
        changes = [old, old * crude.age, infancy, childhood, childhood * jnp.log1p(crude.age)]
        return likely_humps(crude, childhood + old, [*changes, *more], count)

    def decay(self) -> tuple[Scalar, Scalar]:
        """Level and rate of an exponential fall through the first five years."""
        excess = jnp.maximum(self.toddler - self.child, 0.2 * self.toddler)
        rate = jnp.log1p(self.infant / (4 * excess))
        return self.infant * rate / -jnp.expm1(-rate), rate


def likely_humps(crude: Crude, rest: PerClass, changes: list[PerClass], count: int) -> list[Hump]:
    """The humps that promise the highest optima when added to the hazard `rest`, best first.

    Each hump on a grid is scored by the deviance that it would remove, were `rest` free to move
    along `changes`. Only local maxima of that score count, so clean data give a single hump and
    noisy data several. The others have a NaN height, so that a fit skips them.
    """
    sharpness, peak = np.meshgrid(_SHARPNESSES, _PEAKS, indexing="ij")
    distance = jnp.log(crude.age)[None] - np.log(_PEAKS)[:, None]
    shapes = jnp.exp(-_SHARPNESSES[:, None, None] * distance[None] ** 2).reshape(peak.size, -1)
    observed = jnp.where(crude.weight > 0, crude.hazard, 0.0)
    root = jnp.sqrt(crude.exposure / (0.7 * rest + 0.3 * observed))
    residual, shapes = root * (observed - rest), shapes * root[None]
    basis = jnp.stack(changes) * root[None]
    basis /= jnp.sqrt(jnp.sum(basis**2, axis=1, keepdims=True) + 1e-300)
    size, identity = len(basis), jnp.eye(len(basis))
    gram = jnp.hstack([basis @ basis.T + 1e-8 * identity, identity])
    inverse = eliminate(gram, size, jnp.zeros(size))[:, size:]
    residual -= inverse @ (basis @ residual) @ basis
    overlap = shapes @ basis.T
    whole = jnp.sum(shapes**2, axis=1)
    information = whole * (1 + 1e-6) - jnp.sum(overlap @ inverse * overlap, axis=1) + 1e-300
    score = shapes @ residual
    gain = (score / jnp.sqrt(information)).reshape(peak.shape)
    beside = jax.lax.reduce_window(gain, -jnp.inf, jax.lax.max, (1, 3), (1, 1), "SAME")
    around = jax.lax.reduce_window(beside, -jnp.inf, jax.lax.max, (3, 1), (1, 1), "SAME")
    # Within the noise of the best, a spike has an optimum of its own even beside a broader hump.
    around = jnp.where((sharpness == sharpness.max()) & (gain > gain.max() - 2), beside, around)
    ranked, order = jax.lax.top_k(jnp.where(gain >= around, gain, -jnp.inf).ravel(), count)
    height = jnp.maximum((score / information)[order], 0.1 * crude.level(15, 35))
    promising = (np.arange(count) == 0) | (ranked >= 0.6 * ranked[0] - 1.5)
    columns = (
        jnp.where(promising, height, jnp.nan),
        *(jnp.ravel(a)[order] for a in (sharpness, peak)),
    )
    return [Hump(*(column[i] for column in columns)) for i in range(count)]


def spikes(crude: Crude, count: int) -> list[tuple[Scalar, Scalar]]:
    """The excess hazard and the age of the years that stand out most from those around them."""
    ages = np.arange(10.0, 40.5)
    distance = jnp.abs(crude.age[None] - 0.25 - ages[:, None])
    own, around = 1.0 * (distance < 0.5), jnp.exp(-((distance / 6) ** 2))
    exposure = own @ crude.exposure + 1e-300
    expected = exposure * (around @ crude.weight) / (around @ crude.exposure + 1e-300)
    excess = own @ crude.weight - expected
    order = jax.lax.top_k(excess / jnp.sqrt(expected + 1), count)[1]
    return [(jnp.maximum(excess / exposure, 1e-6)[at], jnp.asarray(ages)[at]) for at in order]


def only_if(wanted: Array, start: Sequence[ArrayLike]) -> tuple[Array, ...]:
    """A start that is skipped, at no cost, unless it is `wanted`."""
    return (jnp.where(wanted, start[0], jnp.nan), *map(jnp.asarray, start[1:]))


def young_deaths(crude: Crude) -> Scalar:
    """The evidence on childhood and the hump. With little, noise makes optima of its own."""
    return jnp.sum(crude.weight * ((crude.age > 1) & (crude.age < 40)))
