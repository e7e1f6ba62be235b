"""Hazards that change their formula at some ages."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Scalar

from jaxmort.models.base import Ages, AnyArray, Model, Theta

Pieces = Int[Array, " ages"]


class Piecewise(Model):
    inner: Model
    edges: Float[AnyArray, " pieces-1"]
    """The first piece has no start, and the last no end."""

    @property
    def yearly(self) -> bool:  # type: ignore[override]
        return self.inner.yearly

    @property
    def long_steps(self) -> bool:
        return self.inner.long_steps

    def integrals_in(self, pieces: Pieces, theta: Theta, start: Ages, width: Ages) -> Ages:
        """Over steps that each lie within their piece."""
        raise NotImplementedError

    def piece_from(self, x: Ages) -> Pieces:
        return jnp.sum(self.edges[None] <= x[:, None], axis=1)

    def piece_up_to(self, x: Ages) -> Pieces:
        return jnp.sum(self.edges[None] < x[:, None], axis=1)

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        """Each is a part up to the first edge, the whole pieces, and a part from the last edge."""
        edges, end = jnp.asarray(self.edges), start + width
        first, last = self.piece_from(start), self.piece_up_to(end)
        crosses = last > first
        head = jnp.where(crosses, edges[jnp.minimum(first, len(edges) - 1)] - start, width)
        since = jnp.where(crosses, edges[last - 1], start)
        tail = self.integrals_in(last, theta, since, jnp.where(crosses, end - since, width))
        inner = jnp.arange(1, len(edges))
        whole = self.integrals_in(inner, theta, edges[:-1], jnp.diff(edges))
        passed = (first[:, None] < inner[None]) & (inner[None] < last[:, None])
        between = jnp.sum(jnp.where(passed, whole[None], 0.0), axis=1)
        return self.integrals_in(first, theta, start, head) + between + jnp.where(crosses, tail, 0)


class Course(NamedTuple):
    """The covariates of one life, as it ages."""

    edges: Float[AnyArray, " pieces-1"]
    rows: Float[AnyArray, "pieces columns"]


class Advancing(Piecewise):
    """A model with covariates, along a `Course`."""

    rows: Float[AnyArray, "pieces columns"]

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return self._at_each(type(self.inner).mu, theta, x)

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        return self._at_each(type(self.inner).log_mu, theta, x)

    def components(self, theta: Theta, x: Ages) -> dict[str, Ages]:
        found = self._at_each(type(self.inner).components, theta, x)
        return {name: found[name] for name in self.inner.components(theta, x)}  # in their order

    def integrals_in(self, pieces: Pieces, theta: Theta, start: Ages, width: Ages) -> Ages:
        def one(row: Array, start: Scalar, width: Scalar) -> Scalar:
            return self.inner.at(row).step_integrals(theta, start[None], width[None])[0]

        return jax.vmap(one)(jnp.asarray(self.rows)[pieces], start, width)

    def _at_each(self, method: Callable[..., PyTree], theta: Theta, x: Ages) -> PyTree:
        rows = jnp.asarray(self.rows)[self.piece_from(ages := jnp.ravel(x))]
        found = jax.vmap(lambda row, age: method(self.inner.at(row), theta, age[None]))(rows, ages)
        return jax.tree.map(lambda each: each.reshape(jnp.shape(x)), found)


class Tilted(Piecewise):
    """A fitted model with further terms, for score tests of whether it needs them.

    After the model's own, `theta` has a log factor on the hazard for each piece. Then come the
    slopes, over the pieces' `times`, of the log hazard ratios of the `tested` columns.
    """

    times: Float[AnyArray, " pieces"]
    centre: Float[AnyArray, " columns"]
    apart: Float[AnyArray, " columns"]
    """The unit's row of the design, less the `centre`."""
    size: int = eqx.field(static=True)
    tested: tuple[int, ...] = eqx.field(static=True)

    def at(self, row: Float[AnyArray, " columns"]) -> "Tilted":
        return replace(self, inner=self.inner.at(row), apart=row - self.centre)

    def conditional(self) -> "Tilted":
        return replace(self, inner=self.inner.conditional())

    def frailty_variance(self, theta: Theta) -> Scalar:
        return self.inner.frailty_variance(theta[: self.size])

    def penalty(self) -> Float[Array, "terms theta"] | None:
        root, more = self.inner.penalty(), len(self.times) + len(self.tested)
        return None if root is None else jnp.pad(root, ((0, 0), (0, more)))

    def mu(self, theta: Theta, x: Ages) -> Ages:
        tilt = self._tilt(self.piece_up_to(x), theta)
        return jnp.exp(tilt) * self.inner.mu(theta[: self.size], x)

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        return self._tilt(self.piece_up_to(x), theta) + self.inner.log_mu(theta[: self.size], x)

    def integrals_in(self, pieces: Pieces, theta: Theta, start: Ages, width: Ages) -> Ages:
        own = self.inner.step_integrals(theta[: self.size], start, width)
        return jnp.exp(self._tilt(pieces, theta)) * own

    def _tilt(self, pieces: Pieces, theta: Theta) -> Ages:
        levels, slopes = jnp.split(theta[self.size :], [len(self.times)])
        if not self.tested:
            return levels[pieces]
        slope = slopes @ self.apart[np.array(self.tested)]
        return levels[pieces] + jnp.asarray(self.times)[pieces] * slope
