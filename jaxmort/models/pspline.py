"""The penalised spline: what a user asks for, and one curve's log hazard."""

import math
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.choices import check_choice
from jaxmort.elementary import polynomial
from jaxmort.errors import InputError
from jaxmort.models.base import (
    Ages,
    AnyArray,
    Model,
    Specification,
    Theta,
    earlier,
    elementwise,
    holding,
    quadrature,
)
from jaxmort.models.bspline import BSpline
from jaxmort.models.special import tail_slope
from jaxmort.models.spline import check_whole

_SPREAD = 3.0


@dataclass(frozen=True, kw_only=True)
class PSpline(Specification):
    """A cubic log hazard on many fixed knots, with a penalty on its second differences.

    Args:
        n_basis: the number of B-splines.
        smoothing: the weight of the penalty. By default it is chosen for each curve by restricted
            likelihood, allowing for overdispersion.
        scale: `"even"` spaces the knots evenly in age. So does `"auto"`, unless the data start at
            birth: then they are even in the root of age, and a term `infant` covers the first year.
    """

    name: ClassVar[str] = "p-spline"
    formula: ClassVar[str] = (
        "ln mu(x) = sum of coef_i B_i(x), for cubic B-splines on even knots; from birth, "
        "sum of coef_i B_i(sqrt(x)) + infant max(1 - x, 0)^2"
    )
    source: ClassVar[str] = "Eilers and Marx (1996)"

    n_basis: int = 25
    smoothing: float | None = None
    scale: str = "auto"

    def __post_init__(self) -> None:
        check_whole("n_basis", self.n_basis, 4, 100)
        check_choice("scale", self.scale, ("auto", "even"))
        if self.smoothing is not None and not 0 < self.smoothing < math.inf:
            raise InputError(f"smoothing is {self.smoothing}. Give a positive number, or none.")


class PenalisedSpline(Model):
    """`n_basis - 3` equal spans on [first, last], or on their roots. `theta` ends with `infant`."""

    tail = BSpline.tail

    first: Float[AnyArray, ""]
    last: Float[AnyArray, ""]
    in_roots: Bool[AnyArray, ""]
    smoothing: Float[AnyArray, ""]
    n_basis: int = eqx.field(static=True)
    human: Bool[AnyArray, ""] | None = None
    """False where the axis is plainly not human age."""

    @property
    def label(self) -> str:
        return PSpline.name

    @property
    def long_steps(self) -> bool:
        return True

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"coef_{i + 1}" for i in range(self.n_basis)), "infant")

    @property
    def has_infants(self) -> Bool[AnyArray, "*curves"]:
        return self.in_roots if self.human is None else self.in_roots & self.human

    @property
    def differences(self) -> Float[np.ndarray, "terms theta"]:
        """The penalty that `smoothing` weights."""
        return np.diff(np.eye(self.n_basis, self.n_basis + 1), 2, axis=0)

    @property
    def faint_penalty(self) -> Float[AnyArray, "*curves terms theta"]:
        """On `infant`, and from birth on the slopes, which would be endless where few died."""
        slopes = np.diff(np.eye(self.n_basis + 1), axis=0)[:-1]
        on_slopes = self.in_roots[..., None, None] * np.vstack([slopes, 0 * slopes[:1]])
        return (on_slopes + np.diag(np.arange(self.n_basis + 1) == self.n_basis)[1:]) / _SPREAD

    def penalty(self) -> Float[Array, "terms theta"]:
        return jnp.concatenate([jnp.sqrt(self.smoothing) * self.differences, self.faint_penalty])

    def knot_vector(self, reported: np.ndarray) -> tuple[np.ndarray, int, float]:
        power = 0.5 if self.in_roots else 1.0
        span = (self.last**power - self.first) / (self.n_basis - 3)
        return np.asarray(self.first + span * np.arange(-3, self.n_basis + 1)), 3, power

    def reported(self, theta: Theta) -> Theta:
        return theta

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray:
        return theta + by * (np.arange(len(theta)) < self.n_basis)

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return jnp.exp(self.log_mu(theta, x))

    def log_mu(self, theta: Theta, x: Array) -> Array:
        return _log_mu(jnp.sqrt(x), x, *self._piece_at(theta, x))

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        breaks = self._breaks()
        inside, reach = holding(breaks, start, start + width)
        origin = jnp.append(start, breaks)
        following = jnp.min(jnp.where(breaks[:, None] > origin[None], breaks[:, None], 1e300), 0)
        length = earlier(following - origin, jnp.append(width, reach - breaks))
        # In the root of age, so that the nodes crowd towards birth.
        root = jnp.sqrt(origin)
        reach = length / (root + jnp.sqrt(origin + length))
        # Whatever the step's width, so that steps from the same ages share the search.
        within = origin + earlier(following - origin, jnp.ones(())) / 2
        parts = _integral(root, reach, *self._piece_at(theta, within))
        return parts[: len(start)] + parts[len(start) :] @ inside

    def _piece_at(self, theta: Theta, x: Array) -> tuple[Array, ...]:
        """The arguments of `_log_mu` that hold between the breaks around each age."""
        spans, inside = self.n_basis - 3, jnp.clip(x, self.first, self.last)
        by_root = self.in_roots * spans / jnp.sqrt(self.last)
        by_age = ~self.in_roots * spans / (self.last - self.first)
        position = jax.lax.stop_gradient(
            by_root * jnp.sqrt(inside) + by_age * (inside - self.first)
        )
        span, within = jnp.clip(jnp.floor(position), 0, spans - 1), x == inside
        offset = jnp.where(within, -by_age * self.first, position) - span
        pace = spans / (2 * (self.last - self.first))
        below = pace * (theta[2] - theta[0])
        above = pace * (theta[-2] - theta[-4]) * jnp.where(self.in_roots, 0.5, 1.0)
        above = tail_slope(above, self.last, self.human)
        slope = (x < self.first) * below + (x > self.last) * above
        a, b, c, d = (theta[span.astype(int) + i] for i in range(4))
        infant = theta[-1] * (self.has_infants & (x < 1))
        return offset, within * by_root, within * by_age, inside, slope, infant, a, b, c, d

    def _breaks(self) -> Float[Array, " breaks"]:
        """The knots, but for one at birth: age 1, where `infant` ends, stands in for that."""
        share = np.linspace(0, 1, self.n_basis - 2)
        knots = self.first + (self.last - self.first) * jnp.where(self.in_roots, share**2, share)
        # A break that stood twice would be counted twice.
        spare = jnp.where(jnp.any(knots == 1), self.last / 3**0.5, 1.0)
        return jnp.where(knots > 0, knots, spare)


def _log_mu(root: Array, x: Array, *piece: Array) -> Array:
    offset, by_root, by_age, inside, slope, infant, a, b, c, d = piece
    cubic = (a + 4 * b + c) / 6, (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    spline = polynomial(cubic, offset + by_root * root + by_age * x)
    return spline + slope * (x - inside) + infant * (1 - x) ** 2


@elementwise
def _integral(root: Array, reach: Array, *piece: Array) -> Array:
    rows = [each[None] for each in piece]
    return quadrature(lambda t: 2 * t * jnp.exp(_log_mu(t, t**2, *rows)), root, reach, nodes=6)
