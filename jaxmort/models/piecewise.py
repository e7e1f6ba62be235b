"""Hazards that change their formula at some ages."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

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

    def piece_from(self, x: Ages) -> Pieces:
        return jnp.sum(self.edges[:, None] <= x[None], axis=0)

    def piece_up_to(self, x: Ages) -> Pieces:
        return jnp.sum(self.edges[:, None] < x[None], axis=0)

    def cut(self, start: Ages, width: Ages) -> "Cut":
        edges, end = jnp.asarray(self.edges)[:, None], start + width
        first, last = self.piece_from(start), self.piece_up_to(end)
        crosses, inner = last > first, np.arange(1, len(edges))[:, None]
        following = jnp.min(jnp.where(edges > start[None], edges, jnp.inf), axis=0)
        since = jnp.max(jnp.where(edges < end[None], edges, 0.0), axis=0)
        return Cut(
            Part(first, start, jnp.where(crosses, following - start, width)),
            Part(last, jnp.where(crosses, since, start), jnp.where(crosses, end - since, width)),
            crosses,
            Part(jnp.asarray(inner[:, 0]), edges[:-1, 0], jnp.diff(edges[:, 0])),
            (first[None] < inner) & (inner < last[None]),
        )


class Part(NamedTuple):
    """Steps that each lie within one piece."""

    piece: Pieces
    start: Ages
    width: Ages


class Cut(NamedTuple):
    """Steps, each as a part up to the first edge, whole pieces, and a part from the last edge."""

    head: Part
    tail: Part
    crosses: Bool[Array, " steps"]
    """Where this is false, the tail only repeats the head."""
    whole: Part
    """All pieces but the first and the last."""
    passes: Bool[Array, "pieces-2 steps"]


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

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        @jax.vmap
        def integrals(part: Part) -> Scalar:
            own = self.inner.at(jnp.asarray(self.rows)[part.piece])
            return own.step_integrals(theta, part.start[None], part.width[None])[0]

        cut = self.cut(start, width)
        between = jnp.where(cut.passes, integrals(cut.whole)[:, None], 0.0).sum(axis=0)
        return integrals(cut.head) + between + jnp.where(cut.crosses, integrals(cut.tail), 0.0)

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
        factor = jnp.exp(self._tilts(theta)) @ self._flags(self.piece_up_to(x))
        return factor * self.inner.mu(theta[: self.size], x)

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        tilt = self._tilts(theta) @ self._flags(self.piece_up_to(x))
        return tilt + self.inner.log_mu(theta[: self.size], x)

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        def integrals(part: Part) -> Ages:
            return self.inner.step_integrals(theta[: self.size], part.start, part.width)

        cut, factors = self.cut(start, width), jnp.exp(self._tilts(theta))
        head, tail = (integrals(part) * (factors @ self._flags(part.piece)) for part in cut[:2])
        # A piece that a life never reaches may lie where its hazard overflows.
        whole = jnp.where(cut.passes, (factors[1:-1] * integrals(cut.whole))[:, None], 0.0)
        return head + whole.sum(axis=0) + jnp.where(cut.crosses, tail, 0.0)

    def _flags(self, pieces: Pieces) -> Float[Array, "pieces ages"]:
        return 1.0 * (np.arange(len(self.times))[:, None] == pieces[None])

    def _tilts(self, theta: Theta) -> Float[Array, " pieces"]:
        levels, slopes = jnp.split(theta[self.size :], [len(self.times)])
        if not self.tested:
            return levels
        return levels + self.times * (slopes @ self.apart[np.array(self.tested)])
