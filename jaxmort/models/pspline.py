"""The penalised spline: what a user asks for, and one curve's log hazard."""

import math
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.errors import InputError
from jaxmort.models.base import Ages, AnyArray, Model, Specification, Theta, quadrature
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import check_whole


@dataclass(frozen=True, kw_only=True)
class PSpline(Specification):
    """A cubic log hazard on evenly spaced knots, with a penalty on its second differences.

    Args:
        n_basis: the number of B-splines.
        smoothing: the weight of the penalty. By default it is chosen for each curve by restricted
            likelihood, allowing for overdispersion.
    """

    name: ClassVar[str] = "p-spline"
    formula: ClassVar[str] = "ln mu(x) = sum of coef_i B_i(x), for cubic B-splines on even knots"
    source: ClassVar[str] = "Eilers and Marx (1996)"

    n_basis: int = 25
    smoothing: float | None = None

    def __post_init__(self) -> None:
        check_whole("n_basis", self.n_basis, 4, 100)
        if self.smoothing is not None and not 0 < self.smoothing < math.inf:
            raise InputError(f"smoothing is {self.smoothing}. Give a positive number, or none.")


class EvenSpline(Model):
    """`n_basis - 3` equal spans on [first, last], continued as a line outside them."""

    tail = BSpline.tail

    first: Float[AnyArray, ""]
    last: Float[AnyArray, ""]
    smoothing: Float[AnyArray, ""]
    n_basis: int = eqx.field(static=True)

    @property
    def label(self) -> str:
        return PSpline.name

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"coef_{i + 1}" for i in range(self.n_basis))

    @property
    def differences(self) -> Float[np.ndarray, "theta-2 theta"]:
        return np.diff(np.eye(self.n_basis), 2, axis=0)

    def penalty(self) -> Float[Array, "theta-2 theta"]:
        return jnp.sqrt(self.smoothing) * self.differences

    def knot_vector(self, reported: np.ndarray) -> tuple[np.ndarray, int]:
        span = (self.last - self.first) / (self.n_basis - 3)
        return np.asarray(self.first + span * np.arange(-3, self.n_basis + 1)), 3

    def reported(self, theta: Theta) -> Theta:
        return theta

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return jnp.exp(self.log_mu(theta, x))

    def log_mu(self, theta: Theta, x: Array) -> Array:
        spans = self.n_basis - 3
        position = (x - self.first) / (self.last - self.first) * spans
        span = jnp.clip(jnp.floor(position), 0, spans - 1)
        u = jnp.clip(position - span, 0, 1)
        v, beyond = 1 - u, position - span - u
        a, b, c, d = (theta[span.astype(int) + i] for i in range(4))
        inner = b * (3 * u**3 - 6 * u**2 + 4) + c * (3 * v**3 - 6 * v**2 + 4)
        slope = jnp.where(beyond < 0, c - a, jnp.where(d > b, d - b, 0.0)) / 2
        return (a * v**3 + inner + d * u**3) / 6 + slope * beyond

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        return quadrature(lambda x: jnp.exp(self.log_mu(theta, x)), start, width, nodes=6)
