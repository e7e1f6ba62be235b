"""The objective of a spline as a function of its knots alone."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar
from numpy.typing import ArrayLike

from jaxmort.engine.implicit import optimum, polished, require_float64, with_implicit_derivatives
from jaxmort.engine.kernels import Posed
from jaxmort.errors import InputError
from jaxmort.families.spline.held_knots import HeldKnots, smooth_theta
from jaxmort.models.base import Model, Theta
from jaxmort.models.bspline import BSpline, Knots
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Count, Kernel, map_rows

_ROWS = 32


class Profiled(NamedTuple):
    value: Any
    gradient: Any
    theta: Any


class KnotProfile(eqx.Module):
    """One curve's objective, such as the deviance, with the coefficients fitted at given knots.

    It takes any number of knots, in any order. It is NaN unless they are distinct and strictly
    between `age_min` and `age_max`.
    """

    _objective: Objective
    _posed: Posed
    _classes: Cells

    @property
    def age_min(self) -> Any:
        return self._spline.first

    @property
    def age_max(self) -> Any:
        return self._spline.last

    @property
    def min_gap(self) -> Any:
        """The least distance that a fit keeps between free knots, and from the ends."""
        return self._spline.gap

    def __call__(self, knots: Array) -> Scalar:
        """The objective at one vector of knots, as a pure JAX function. It needs float64."""
        return jax.jit(_differentiable)(self, _one_vector(knots))

    def curve(self, knots: Array) -> Callable[[Array], Array]:
        """ln mu as a function of ages, with the best coefficients for these knots.

        It is a pure JAX function of both, and its derivatives in the knots allow for the
        coefficients' moving with them. It needs float64.
        """
        spline, coefficients = jax.jit(_best_curve)(self, _one_vector(knots))

        def log_mu(ages: Array) -> Array:
            ages = jnp.asarray(ages, float)
            return spline.log_mu(coefficients, ages.ravel()).reshape(ages.shape)

        return log_mu

    def value_and_grad(self, knots: ArrayLike) -> tuple[Any, np.ndarray]:
        """The objective and its gradient in NumPy, for knots along the last axis of any array.

        All curves and numbers of knots share the compiled code.
        """
        knots = _numbers(knots)
        found = profiled(self, knots.reshape(int(np.prod(knots.shape[:-1])), knots.shape[-1]))
        return found.value.reshape(knots.shape[:-1])[()], found.gradient.reshape(knots.shape)

    def feasible(self, knots: ArrayLike) -> np.ndarray:
        """The knots sorted along the last axis, and moved just enough to keep `min_gap`."""
        knots = np.sort(_numbers(knots), axis=-1)
        count = knots.shape[-1]
        packed = self.age_min + self.min_gap * np.arange(1, count + 1)
        room = self.age_max - self.age_min - (count + 1) * self.min_gap
        if room < -1e-9 * self.min_gap:
            raise InputError(f"{count} knots cannot be {self.min_gap:g} apart here. Use fewer.")
        slack = np.clip(knots - packed, 0, max(room, 0))
        highest = np.maximum.accumulate(slack, axis=-1)
        lowest = np.minimum.accumulate(slack[..., ::-1], axis=-1)[..., ::-1]
        return packed + (highest + lowest) / 2

    @property
    def _spline(self) -> BSpline:
        return cast(BSpline, self._posed.model)


def profiled(profile: KnotProfile, knots: Float[np.ndarray, "sets knots"]) -> Profiled:
    """Each set's objective and gradient, and the best coefficients in `theta`."""
    sets, count = knots.shape
    spare = max(profile._spline.capacity, -(-count // 4) * 4) - count
    repeated = jax.tree.map(lambda a: np.broadcast_to(a, (sets, *np.shape(a))), profile)
    padded = np.pad(knots, ((0, 0), (0, spare)))
    found = _profiled((repeated, padded, np.full(sets, count)), _ROWS)
    return found._replace(gradient=found.gradient[:, :count])


@Kernel
def _profiled(rows: tuple[KnotProfile, Array, Array], count: Count) -> Profiled:
    return map_rows(_envelope, rows, count, lanes=None)


@jax.custom_jvp
def _differentiable(profile: KnotProfile, knots: Array) -> Scalar:
    posed, ordered = _held(profile, _room_for_one(knots), len(knots))
    return _value(profile, posed, _coefficients(profile, posed, ordered))


@_differentiable.defjvp
def _(primals: tuple[KnotProfile, Array], tangents: tuple[Any, Array]) -> tuple[Scalar, Scalar]:
    profile, knots = primals
    found = _envelope(profile, _room_for_one(knots), len(knots), with_implicit_derivatives)
    return found.value, found.gradient[: len(knots)] @ tangents[1]


def _envelope(
    profile: KnotProfile, knots: Knots, n_knots: Any, implicit: Callable[..., Theta] | None = None
) -> Profiled:
    """The coefficients are optimal, so their movement counts only from the second derivative on."""
    posed, ordered = _held(profile, knots, n_knots)
    theta = _coefficients(profile, posed, ordered)
    theta = implicit(profile._objective, posed, theta) if implicit else theta
    value, gradient = jax.value_and_grad(
        lambda at: _value(profile, _held(profile, at, n_knots)[0], theta)
    )(knots)
    return Profiled(value, jnp.where(jnp.isnan(value), jnp.nan, gradient), theta)


def _best_curve(profile: KnotProfile, knots: Array) -> tuple[Model, Theta]:
    objective, (posed, ordered) = (
        profile._objective,
        _held(profile, _room_for_one(knots), len(knots)),
    )
    best = polished(objective, posed, _coefficients(profile, posed, ordered))
    return posed.model, with_implicit_derivatives(objective, posed, best)


def _one_vector(knots: Array) -> Array:
    require_float64()
    knots = jnp.asarray(knots, float)
    if knots.ndim != 1:
        raise InputError(
            f"The knots have shape {knots.shape}. Give one vector; for several, use jax.vmap or "
            "value_and_grad."
        )
    return knots


def _room_for_one(knots: Array) -> Knots:
    return knots if len(knots) else jnp.zeros(1)


def _held(profile: KnotProfile, knots: Knots, n_knots: Any) -> tuple[Posed, Knots]:
    """The problem of the coefficients, and the knots in order. Spare knots come last."""
    own, (_, cells, lower, upper) = profile._spline, profile._posed
    spline = BSpline(
        own.first, own.last, 0 * own.gap, n_knots, own.order, len(knots), None, own.human
    )
    in_use = jnp.arange(len(knots)) < n_knots
    ordered = jnp.where(in_use, jnp.sort(jnp.where(in_use, knots, jnp.inf)), own.last)
    apart = (ordered > jnp.append(own.first, ordered[:-1])) & (ordered < own.last)
    shares = spline.shares(ordered) * jnp.where(jnp.all(apart | ~in_use), 1.0, jnp.nan)
    used = jnp.arange(spline.n_coefficients) < own.order + n_knots
    return Posed(HeldKnots(spline, shares), cells, lower[0] * used, upper[0] * used), ordered


def _coefficients(profile: KnotProfile, posed: Posed, knots: Knots) -> Theta:
    spline = cast(HeldKnots, posed.model).spline
    start = smooth_theta(*jax.lax.stop_gradient((spline, profile._classes, knots)))
    return optimum(profile._objective, posed, start[None, : spline.n_coefficients])


def _value(profile: KnotProfile, posed: Posed, theta: Theta) -> Scalar:
    return profile._objective.shown_as * profile._objective.value(posed.model, theta, posed.cells)


def _numbers(knots: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(knots, float)
    except (TypeError, ValueError):
        array = np.zeros(())
    if not array.ndim or 0 in array.shape[:-1]:
        raise InputError(f"The knots are {knots!r}. Give ages, along the last axis of an array.")
    return array
