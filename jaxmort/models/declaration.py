"""A law of mortality as a short declaration: formula, parameters, bounds and starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.models.base import Ages, Model, Theta, quadrature
from jaxmort.models.crude import Crude


@dataclass(frozen=True)
class Parameter:
    """One parameter of a law. With `log` it is positive, and is searched on the log scale."""

    name: str
    meaning: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False

    def internal(self, value: float) -> float:
        """`value` on the solver's scale."""
        if not self.log:
            return value
        return math.log(value) if value > 0 else -math.inf


class Law(Model):
    """Subclasses declare the attributes below, `hazard` and `starts`, and `integral` if it has a
    closed form. Their methods take the parameters in the declared order."""

    name: ClassVar[str]
    formula: ClassVar[str]
    source: ClassVar[str] = ""
    parameters: ClassVar[tuple[Parameter, ...]]

    def hazard(self, x: Array, *values: Any, **_: Any) -> Array:
        """The force of mortality at ages `x`, an array of any shape."""
        raise NotImplementedError

    def integral(self, start: Array, width: Array, *values: Any, **_: Any) -> Array:
        """The integral of the hazard from `start` to `start + width`."""
        return quadrature(lambda x: self.hazard(x, *values), start, width, nodes=8)

    def starts(self, crude: Crude) -> Sequence[Sequence[ArrayLike]]:
        """One or more sets of starting values. The fit keeps the best optimum reached."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        return self.name

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def reported(self, theta: Theta) -> Theta:
        return jnp.stack(self._values(theta))

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return self.hazard(x, *self._values(theta))

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        return self.integral(start, width, *self._values(theta))

    def box(self) -> tuple[Float[np.ndarray, " theta"], Float[np.ndarray, " theta"]]:
        """The bounds of `theta`."""
        return (
            np.array([each.internal(each.lower) for each in self.parameters]),
            np.array([each.internal(each.upper) for each in self.parameters]),
        )

    def guesses(self, crude: Crude) -> Float[Array, "starts theta"]:
        """`starts` on the solver's scale."""
        values = jnp.array(self.starts(crude), dtype=float)
        is_log = np.array([[parameter.log for parameter in self.parameters]])
        return jnp.where(is_log, jnp.log(jnp.maximum(values, 1e-300)), values)

    def _values(self, theta: Theta) -> list[Array]:
        return [
            jnp.exp(theta[i]) if parameter.log else theta[i]
            for i, parameter in enumerate(self.parameters)
        ]
