"""Observed hazards, from which models read their starting values."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

PerClass = Float[Array, " classes"]


class Crude(eqx.Module):
    """One curve's hazard at the middle of each class. Every entry is finite and positive.

    `weight` is the precision of the log hazard (the deaths, where there are counts). It is 0 for
    padding and for classes in which nobody died.
    """

    age: PerClass
    hazard: PerClass
    weight: PerClass
    unharmed: PerClass | float = 0.0
    """The exposure of the classes in which nobody died, and 0 for the others."""

    @property
    def exposure(self) -> PerClass:
        return self.weight / self.hazard + self.unharmed

    def mean(self, values: PerClass, emphasis: PerClass | float = 1.0) -> Scalar:
        weight = self.weight * emphasis
        return jnp.sum(weight * values) / jnp.maximum(jnp.sum(weight), 1e-300)

    def log_line(self, x: PerClass, emphasis: PerClass | float = 1.0) -> tuple[Scalar, Scalar]:
        """Intercept and slope of the weighted regression of the log hazard on `x`."""
        y = jnp.log(self.hazard)
        centred = x - self.mean(x, emphasis)
        spread = self.mean(centred**2, emphasis)
        informative = spread > 1e-20 * self.mean(x**2, emphasis)
        slope = jnp.where(informative, self.mean(centred * y, emphasis) / spread, 0.0)
        return self.mean(y - slope * x, emphasis), slope

    def older_half(self) -> PerClass:
        """An emphasis on the older half of the ages in which there are deaths."""
        seen = self.weight > 0
        middle = jnp.sum(jnp.where(seen, self.age, 0)) / jnp.maximum(jnp.sum(seen), 1)
        return jnp.where(self.age >= middle, 1.0, 1e-9)

    def lowest(self) -> Scalar:
        return jnp.min(jnp.where(self.weight > 0, self.hazard, jnp.max(self.hazard)))

    def yearly(self, values: PerClass) -> "Crude":
        """These classes with `values`, such as q, in place of the hazard, at each year's start."""
        return Crude(jnp.maximum(self.age - 0.499, 1e-3), values, self.weight, self.unharmed)

    def oldest(self) -> Scalar:
        return jnp.max(self.age)

    def within(self, young: ArrayLike, old: ArrayLike) -> PerClass:
        """An emphasis on these ages or, if none of them has deaths, on the nearest that do."""
        distance = jnp.maximum(jnp.maximum(young - self.age, self.age - old), 0)
        return 1 / (1 + 1e3 * distance) ** 4

    def level(self, young: ArrayLike, old: ArrayLike) -> Scalar:
        """The deaths over the exposure at these ages. It is positive, however few they are."""
        emphasis = self.within(young, old)
        return jnp.sum(emphasis * (self.weight + 0.1 * (self.unharmed > 0))) / jnp.sum(
            emphasis * self.exposure
        )

    def misfit(self, hazard: PerClass) -> Scalar:
        """A Poisson deviance per death, infinite for a hazard that is not valid at every age."""
        ratio = hazard / self.hazard
        deviance = self.mean(ratio - 1 - jnp.log(ratio))
        return jnp.where(jnp.isnan(deviance), jnp.inf, deviance)

    def best(self, hazard: Callable[..., Array], *candidates: ArrayLike) -> tuple[Array, ...]:
        """Of the candidates, which broadcast together, those that fit `hazard(x, ...)` best."""
        columns = [jnp.ravel(column) for column in jnp.broadcast_arrays(*candidates)]
        misfits = jax.vmap(lambda *values: self.misfit(hazard(self.age, *values)))(*columns)
        return tuple(column[jnp.argmin(misfits)] for column in columns)
