"""The B-spline log hazard, differentiable in its coefficients and its knots."""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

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
    takes of the room left by the knots before it. Shares in [0, 1] keep every gap.
    """

    infant_rule = True
    tail = "ln mu is continued as a line, which above them rises until it levels off"

    first: Float[AnyArray, ""]
    last: Float[AnyArray, ""]
    gap: Float[AnyArray, ""]
    n_knots: Int[AnyArray, ""]
    order: int = eqx.field(static=True)
    capacity: int = eqx.field(static=True)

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

    def pinned(self, theta: Theta, on_bound: Flags) -> Flags:
        tight = jnp.diff(self._clamped(self.knots(theta), 1)) <= self.gap * (1 + 1e-9)
        knots = (tight[:-1] | tight[1:]) & self._in_use()
        return on_bound.at[self.n_coefficients :].set(knots)

    def knots(self, theta: Theta) -> Knots:
        so_far = jnp.tri(self.capacity, dtype=bool)
        unspent = jnp.prod(jnp.where(so_far, 1 - theta[None, self.n_coefficients :], 1.0), axis=1)
        knots = self._packed() + self._room() * (1 - unspent)
        return jnp.where(self._in_use(), knots, self.last)

    def shares(self, knots: AnyArray) -> Knots:
        """The part of `theta` that gives these knots."""
        taken = (knots - self._packed()) / jnp.maximum(self._room(), 1e-300)
        before = jnp.concatenate([jnp.zeros(1), taken[:-1]])
        shares = (taken - before) / jnp.maximum(1 - before, 1e-12)
        return jnp.where(self._in_use(), jnp.clip(shares, 0, 1), 0.0)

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
        origin, _, *polynomial = self._piece_at(breaks, pieces, x)
        return _horner(polynomial, x - origin)

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        breaks, pieces = self._pieces(theta)
        end = start + width
        inside, reach = holding(breaks, start, end)
        _, following, *polynomial = pieces[:, 1:]
        tails = _exp_integral(0 * breaks, earlier(following, reach) - breaks, *polynomial)
        origin, following, *polynomial = self._piece_at(breaks, pieces, start)
        length = jnp.where(following < end, following - start, width)
        return _exp_integral(start - origin, length, *polynomial) + tails @ inside

    def _in_use(self) -> Bool[Array, " capacity"]:
        return jnp.arange(self.capacity) < self.n_knots

    def _packed(self) -> Knots:
        return jnp.arange(1, self.capacity + 1) * self.gap + self.first

    def _room(self) -> Float[AnyArray, ""]:
        return self.last - self.first - (self.n_knots + 1) * self.gap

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
        closing = spans[:, self.n_knots]
        value, slope = jax.jvp(
            lambda u: _horner(list(closing), u), (self.last - breaks[self.n_knots],), (1.0,)
        )
        degree = jnp.arange(self.order)
        before = jnp.where(degree < 2, spans[:, 0], 0.0)
        slope = tail_slope(slope, self.last)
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


def _horner(polynomial: list[Array], u: Array) -> Array:
    value = polynomial[-1] * jnp.ones_like(u)
    for coefficient in polynomial[-2::-1]:
        value = value * u + coefficient
    return value


@elementwise
def _exp_integral(start: Array, width: Array, *polynomial: Array) -> Array:
    rows = [coefficient[None] for coefficient in polynomial]
    return quadrature(lambda u: jnp.exp(_horner(rows, u)), start, width, NODES)
