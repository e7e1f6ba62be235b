"""The B-spline log hazard, differentiable in its coefficients and its knots."""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmort.elementary import polynomial
from jaxmort.linear import solve_positive
from jaxmort.models.base import (
    Ages,
    AnyArray,
    Flags,
    Model,
    Theta,
    earlier,
    elementwise,
    holding,
    quadrature,
)
from jaxmort.models.special import tail_slope

Knots = Float[Array, " capacity"]
NODES = 10


class BSpline(Model):
    """One curve's spline on [first, last], with `n_knots` knots at least `gap` apart.

    Arrays have room for `capacity` knots, so that one compiled kernel serves every knot count;
    spare knots sit at `last`. `theta` holds the coefficients, then for each knot the share that it
    takes of the room left by the knots before it. Shares in [0, 1] keep every gap. A held
    knot takes no share: it ends the room of the knots before it, and starts that of those after.
    """

    infant_rule = True
    tail = "ln mu is continued as a line, which above them rises until it levels off"

    first: Float[AnyArray, ""]
    last: Float[AnyArray, ""]
    gap: Float[AnyArray, ""]
    n_knots: Int[AnyArray, ""]
    order: int = eqx.field(static=True)
    capacity: int = eqx.field(static=True)
    held: Float[AnyArray, " capacity"] | None = None
    """The ages of any knots that do not move, and NaN for the others."""
    human: Bool[AnyArray, ""] | None = None
    """False where the axis is plainly not human age."""

    @property
    def label(self) -> str:
        return "spline"

    @property
    def long_steps(self) -> bool:
        return True

    @property
    def n_coefficients(self) -> int:
        return self.order + self.capacity

    @property
    def names(self) -> tuple[str, ...]:
        coefficients = (f"coef_{i + 1}" for i in range(self.n_coefficients))
        return (*coefficients, *(f"knot_{i + 1}" for i in range(self.capacity)))

    @property
    def knot_positions(self) -> range:
        return range(self.n_coefficients, self.n_coefficients + self.capacity)

    def knot_vector(self, reported: np.ndarray) -> tuple[np.ndarray, int, float]:
        inner, ends = reported[self.knot_positions][: int(self.n_knots)], np.ones(self.order)
        return np.concatenate([self.first * ends, inner, self.last * ends]), self.order - 1, 1.0

    def reported(self, theta: Theta) -> Theta:
        return jnp.concatenate([theta[: self.n_coefficients], self.knots(theta)])

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray:
        return theta + by * (np.arange(len(theta)) < self.order + self.n_knots)

    def pinned(self, theta: Theta, on_bound: Flags) -> Flags:
        tight = jnp.diff(self._clamped(self.knots(theta), 1)) <= self.gap * (1 + 1e-9)
        knots = (tight[:-1] | tight[1:]) & self._in_use()
        return on_bound.at[self.n_coefficients :].set(knots)

    def knots(self, theta: Theta) -> Knots:
        earliest, latest = self.reach()
        same_room = jnp.tri(self.capacity, dtype=bool)
        if self.held is not None:
            room = jnp.cumsum(~jnp.isnan(self.held))
            same_room &= room[:, None] == room[None]
        unspent = jnp.prod(
            jnp.where(same_room, 1 - theta[None, self.n_coefficients :], 1.0), axis=1
        )
        return jnp.where(self._in_use(), earliest + (latest - earliest) * (1 - unspent), self.last)

    def shares(self, knots: AnyArray) -> Knots:
        """The part of `theta` that gives these knots."""
        earliest, latest = self.reach()
        moves = self.moving()
        taken = jnp.where(moves, (knots - earliest) / jnp.maximum(latest - earliest, 1e-300), 0.0)
        before = jnp.append(0.0, taken)[:-1]
        shares = (taken - before) / jnp.maximum(1 - before, 1e-12)
        return jnp.where(moves, jnp.clip(shares, 0, 1), 0.0)

    def moving(self) -> Bool[Array, " capacity"]:
        return self._in_use() if self.held is None else self._in_use() & jnp.isnan(self.held)

    def reach(self) -> tuple[Knots, Knots]:
        """The earliest and latest age that each knot can take."""
        number = jnp.arange(1, self.capacity + 1)
        earliest = number * self.gap + self.first
        latest = (number - 1 - self.n_knots) * self.gap + self.last
        if self.held is None:
            return earliest, latest
        later_by = number[:, None] - number[None]
        packed = self.held[None] + later_by * self.gap  # NaN for a knot that is not held
        after_held = jnp.nanmax(jnp.where(later_by >= 0, packed, earliest[:, None]), axis=1)
        before_held = jnp.nanmin(jnp.where(later_by <= 0, packed, latest[:, None]), axis=1)
        earliest, latest = jnp.fmax(earliest, after_held), jnp.fmin(latest, before_held)
        free = jnp.isnan(self.held)
        return jnp.where(free, earliest, self.held), jnp.where(free, latest, self.held)

    def theta_of(self, values: Any, xp: ModuleType = jnp) -> Theta:
        """Of one curve. It is NaN unless the knots are in order, inside the ages."""
        coefficients, knots = jnp.split(values, [self.n_coefficients])
        in_order = jnp.all(jnp.diff(self._clamped(knots, 1)) > 0)
        return jnp.append(coefficients, self.shares(knots)) * jnp.where(in_order, 1.0, jnp.nan)

    def interpolating(self, knots: AnyArray, log_mu: Callable[[Ages], Ages]) -> Theta:
        """The `theta` with these knots that matches `log_mu`, exactly if it is such a spline."""
        size = self.n_coefficients
        shares = self.shares(knots)
        padded = self._clamped(self.knots(jnp.concatenate([jnp.zeros(size), shares])))
        inner = range(1, self.order) if self.order > 1 else range(2)
        greville = jnp.mean(jnp.stack([padded[i : i + size] for i in inner]), axis=0)
        basis = jax.jacfwd(lambda c: self.log_mu(jnp.concatenate([c, shares]), greville))(
            jnp.zeros(size)
        )
        used = jnp.arange(size) < self.order + self.n_knots
        system = jnp.where(used[:, None] & used[None], basis, jnp.eye(size))
        # A collocation matrix is totally positive, so it needs no pivoting.
        coefficients = solve_positive(system, jnp.where(used, log_mu(greville), 0.0))
        return jnp.concatenate([coefficients, shares])

    def with_one_more_knot(self, theta: Theta) -> Theta:
        """The same curve with a new knot in its widest gap, by Boehm's rule."""
        size, breaks = self.n_coefficients, jnp.append(self.first, knots := self.knots(theta))
        gaps = jnp.diff(breaks)
        new = (breaks[:-1] + gaps / 2)[jnp.argmax(gaps)]
        low, high = (self._clamped(knots)[i : i + size] for i in (0, self.order - 1))
        share = jnp.clip((new - low) / jnp.maximum(high - low, 1e-300), 0, 1)
        coefficients = share * theta[:size] + (1 - share) * jnp.roll(theta[:size], 1)
        merged = jnp.clip(new, breaks[:-1], knots)
        return jnp.append(coefficients, replace(self, n_knots=self.n_knots + 1).shares(merged))

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return jnp.exp(self.log_mu(theta, x))

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        breaks, pieces = self._pieces(theta)
        origin, _, *terms = self._piece_at(breaks, pieces, x)
        return polynomial(terms, x - origin)

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        breaks, pieces = self._pieces(theta)
        inside, reach = holding(jax.lax.stop_gradient(breaks), start, start + width)
        from_starts = _from_start(start, width, *self._piece_at(breaks, pieces, start))
        return from_starts + _from_break(reach, *pieces[:, 1:]) @ inside

    def _in_use(self) -> Bool[Array, " capacity"]:
        return jnp.arange(self.capacity) < self.n_knots

    def _clamped(self, knots: Knots, repeats: int | None = None) -> Array:
        ends = jnp.ones(repeats or self.order)
        return jnp.concatenate([self.first * ends, knots, self.last * ends])

    @jax.jit
    def _pieces(self, theta: Theta) -> tuple[Float[Array, " breaks"], Float[Array, "row pieces"]]:
        """The breaks, and for the pieces around them: origin, end, and polynomial coefficients.

        The outer pieces are the tangents at `first` and `last`. The last has `tail_slope`.
        """
        knots = self.knots(theta)
        breaks = jnp.concatenate([self.first[None], knots, self.last[None]])
        spans = _de_boor(self._clamped(knots), theta[: self.n_coefficients], self.order)
        is_closing = jnp.arange(self.capacity + 1) == self.n_knots
        closing = jnp.sum(spans * is_closing[None], axis=1)
        length = self.last - jnp.sum(breaks[:-1] * is_closing)
        value, slope = jax.jvp(lambda u: polynomial(list(closing), u), (length,), (1.0,))
        degree = jnp.arange(self.order)
        before = jnp.where(degree < 2, spans[:, 0], 0.0)
        slope = tail_slope(slope, self.last, self.human)
        after = jnp.where(degree == 0, value, jnp.where(degree == 1, slope, 0.0))
        origin = jnp.concatenate([self.first[None], breaks])
        end = jnp.append(breaks, 1e300)
        polynomials = jnp.concatenate([before[:, None], spans, after[:, None]], axis=1)
        return breaks, jnp.concatenate([origin[None], end[None], polynomials])

    def _piece_at(self, breaks: Array, pieces: Array, x: Ages) -> list[Ages]:
        # Products with indicators, since a gather is several times slower to differentiate.
        piece = jnp.sum(breaks[:, None] <= x[None], axis=0)
        indicators = (jnp.arange(pieces.shape[1])[:, None] == piece[None]).astype(pieces.dtype)
        return [row @ indicators for row in pieces]


def _de_boor(knots: Array, coefficients: Array, order: int) -> Float[Array, "order spans"]:
    """Each span's polynomial in the distance from its left end, lowest power first."""
    count = len(coefficients) - order + 1
    left = knots[order - 1 : order - 1 + count]
    points = [[coefficients[i : i + count]] for i in range(order)]
    for level in range(1, order):
        for i in range(order - 1, level - 1, -1):
            low, high = knots[i : i + count], knots[i + order - level : i + order - level + count]
            length = jnp.where(high > low, high - low, 1.0)
            slope = [(b - a) / length for a, b in zip(points[i - 1], points[i], strict=True)]
            base = [a + (left - low) * s for a, s in zip(points[i - 1], slope, strict=True)]
            points[i] = [base[0], *map(jnp.add, base[1:], slope), slope[-1]]
    return jnp.stack(points[-1])


@elementwise
def _from_start(start: Ages, width: Ages, origin: Ages, following: Ages, *terms: Ages) -> Ages:
    """The part of each step that lies in the piece where it starts."""
    length = jnp.where(following < start + width, following - start, width)
    return _exp_integral(start - origin, length, *terms)


@elementwise
def _from_break(reach: Array, origin: Array, following: Array, *terms: Array) -> Array:
    """The part of each piece that lies in the step which holds its origin."""
    return _exp_integral(jnp.zeros_like(origin), earlier(following, reach) - origin, *terms)


def _exp_integral(start: Array, width: Array, *terms: Array) -> Array:
    rows = [coefficient[None] for coefficient in terms]
    return quadrature(lambda u: jnp.exp(polynomial(rows, u)), start, width, NODES)
