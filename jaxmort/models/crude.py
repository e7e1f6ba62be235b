"""Observed hazards, from which models read their starting values."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

Classes = Float[Array, " classes"]


class Crude(eqx.Module):
    """One curve's hazard at the middle of each class. Every entry is finite and positive.

    `weight` is the precision of the log hazard (the deaths, where there are counts). It is 0 for
    padding and for classes in which nobody died.
    """

    age: Classes
    hazard: Classes
    weight: Classes

    def mean(self, values: Classes, emphasis: Classes | float = 1.0) -> Scalar:
        weight = self.weight * emphasis
        return jnp.sum(weight * values) / jnp.maximum(jnp.sum(weight), 1e-300)

    def log_line(self, x: Classes, emphasis: Classes | float = 1.0) -> tuple[Scalar, Scalar]:
        """Intercept and slope of the weighted regression of the log hazard on `x`."""
        y = jnp.log(self.hazard)
        centred = x - self.mean(x, emphasis)
        spread = self.mean(centred**2, emphasis)
        informative = spread > 1e-20 * self.mean(x**2, emphasis)
        slope = jnp.where(informative, self.mean(centred * y, emphasis) / spread, 0.0)
        return self.mean(y - slope * x, emphasis), slope

    def older_half(self) -> Classes:
        """An emphasis on the older half of the ages in which there are deaths."""
        seen = self.weight > 0
        middle = jnp.sum(jnp.where(seen, self.age, 0)) / jnp.maximum(jnp.sum(seen), 1)
        return jnp.where(self.age >= middle, 1.0, 1e-9)

    def lowest(self) -> Scalar:
        return jnp.min(jnp.where(self.weight > 0, self.hazard, jnp.max(self.hazard)))
