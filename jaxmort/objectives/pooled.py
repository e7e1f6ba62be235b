"""Likelihoods of units that each have their own covariates, summed a chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Scalar

from jaxmort.linear import computed_once
from jaxmort.models.base import Model, Theta, integral_in_steps, with_arrays
from jaxmort.objectives.base import Likelihood, Linearised, Terms
from jaxmort.objectives.cells import Cells, PerCell, Tables
from jaxmort.objectives.exact import SURVIVORS_SAY, log_hazard
from jaxmort.objectives.grouped import Binomial, Poisson
from jaxmort.tracing import for_card, traced_scale

PerLife = Float[Array, " lives"]
Square = Float[Array, "theta theta"]

_MANY_LIVES = 100_000
_LEAST_CHUNKS_AT_ONCE = 256
"""On a card, however small: a pass over a million lives then takes a few turns."""


class Lives(eqx.Module):
    """A chunk of lives. Padding repeats a real life with `weight` 0."""

    rows: Float[Array, "columns lives"]
    late: PerLife | None
    """The ages at entry, unless all are 0, which spares half the work."""
    exit: PerLife
    upper: PerLife | None
    died: PerLife
    weight: PerLife
    group: Int[Array, " lives"] | None
    n_steps: int = eqx.field(static=True)
    background: PerLife | None = None
    """A known hazard at each exit."""
    unseen_from: PerLife | None = None
    """With a frailty and late entry, the age from which each life lived unobserved."""

    @property
    def entry(self) -> Array:
        return jnp.zeros(()) if self.late is None else self.late

    def counted(self, times: np.ndarray) -> "Lives":
        return replace(self, weight=self.weight * times)

    def integral(self, model: Model, theta: Theta, start: Array, end: PerLife) -> PerLife:
        def one(row: Array, start: Scalar, end: Scalar) -> Scalar:
            return integral_in_steps(model.at(row), theta, start, end, self.n_steps)

        return jax.vmap(one, (1, 0 if start.ndim else None, 0))(self.rows, start, end)

    def by_class(self, model: Model, theta: Theta, classes: Cells) -> Float[Array, "2 cells"]:
        """The deaths that are expected in each class, and the time lived in it."""
        # A death in an interval is taken to lie at its middle.
        exit = self.exit if self.upper is None else (self.exit + self.upper) / 2
        short = replace(self, n_steps=1 + model.yearly)

        def within(edges: Array) -> Array:
            start, end = jnp.maximum(self.entry, edges[0]), jnp.minimum(exit, edges[1])
            seen = end > start
            start, end = jnp.where(seen, start, self.entry), jnp.where(seen, end, exit)
            each = jnp.stack([short.integral(model, theta, start, end), end - start])
            return jnp.where(seen[None], each, 0.0) @ self.weight

        return jax.lax.map(within, jnp.stack([classes.age, classes.age + classes.span], 1)).T


class Member(eqx.Module):
    """One curve of a table."""

    unit: Int[Array, ""]
    row: Float[Array, " columns"]
    cells: Cells
    group: Int[Array, ""] | None = None

    @property
    def likelihood(self) -> Likelihood:
        return Poisson() if self.cells.central else Binomial()

    def counted(self, times: np.ndarray) -> "Member":
        return replace(self, cells=replace(self.cells, weight=self.cells.weight * times[:, None]))

    def by_class(self, model: Model, theta: Theta, classes: Cells) -> Float[Array, "2 cells"]:
        """The deaths that are expected in each class, and its size."""
        same = classes.class_ages[:, None] == self.cells.class_ages[None]
        size = (self.cells.weight > 0) * self.cells.size
        expected = size * self.cells.fitted(model.at(self.row), theta)
        return jnp.stack([same @ expected, same @ size])


Chunk = TypeVar("Chunk", bound=Lives | Member)


class Groups(NamedTuple):
    """Of units that depend on each other."""

    copies: Float[Array, " groups"]
    """How often a frailty's likelihood counts each: 0 for padding."""
    deaths: Int[Array, " groups"] | None
    ranks: Int[Array, " ranks"] | None
    """From 0 to at least the most deaths in a group. Only a frailty needs these two."""


class PooledCells(Cells):
    """The cells themselves are the units' deaths by age, added up."""

    parts: tuple[Lives | Member, ...] = eqx.field(kw_only=True)
    """`Lives` or `Member`s, each with a first axis of chunks."""
    groups: Groups | None = eqx.field(kw_only=True, default=None)

    @property
    def load(self) -> int:
        return 2**30  # one fit is a block

    def fitted(self, model: Model, theta: Theta) -> PerCell:
        """The mean of the units' own rates in each class."""
        expected, size = self.summed(lambda chunk: chunk.by_class(model, theta, self))
        mean = expected / jnp.where(size > 0, size, 1.0)
        return self.with_background(mean) if self.kind.individual else mean

    def tables(self) -> tuple[Tables, ...]:
        return tuple(Tables(part.unit, part.cells) for part in cast(Sequence[Member], self.parts))

    def with_tables(self, tables: Sequence[Cells]) -> "PooledCells":
        pairs = zip(cast(Sequence[Member], self.parts), tables, strict=True)
        return replace(self, parts=tuple(replace(part, cells=cells) for part, cells in pairs))

    def summed(self, function: Callable[[Chunk], PyTree]) -> PyTree:
        function = jax.jit(function)
        if for_card():
            each = [
                jax.lax.map(function, part, batch_size=_chunks_at_once()) for part in self.parts
            ]
            return jax.tree.map(lambda *parts: jnp.concatenate(parts).sum(axis=0), *each)
        shapes = jax.eval_shape(function, jax.tree.map(lambda a: a[0], self.parts[0]))
        total = jax.tree.map(jnp.zeros_like, shapes)
        zeros = total

        def added(sums: PyTree, chunk: Lives | Member) -> tuple[PyTree, None]:
            counts = chunk.weight.any() if isinstance(chunk, Lives) else True
            own = jax.lax.cond(counts, function, lambda _: zeros, chunk)
            return jax.tree.map(jnp.add, sums, own), None

        for part in self.parts:
            total, _ = jax.lax.scan(added, total, part)
        return total

    def by_group(self, function: Callable[[Chunk], tuple[PyTree, PyTree]]) -> tuple[PyTree, PyTree]:
        """The function gives arrays with a first axis of a chunk's units, which are added up within
        each group, and others, which are added up over all."""
        size = len(cast(Groups, self.groups).copies)

        @jax.jit
        def one(chunk: Chunk) -> tuple[Array, PyTree, PyTree]:
            return jnp.ravel(cast(Array, chunk.group)), *computed_once(function(chunk))

        def added(sums: tuple[PyTree, PyTree], found: PyTree) -> tuple[PyTree, PyTree]:
            group, by_unit, whole = found
            by_group = jax.tree.map(lambda into, each: into.at[group].add(each), sums[0], by_unit)
            return by_group, jax.tree.map(jnp.add, sums[1], whole)

        _, by_unit, whole = jax.eval_shape(one, jax.tree.map(lambda a: a[0], self.parts[0]))
        by_group = jax.tree.map(lambda a: jnp.zeros((size, *a.shape[1:])), by_unit)
        total = by_group, jax.tree.map(jnp.zeros_like, whole)
        for part in self.parts:
            if for_card():
                group, by_unit, whole = jax.lax.map(one, part, batch_size=_chunks_at_once())
                total = added(total, (group, by_unit, jax.tree.map(lambda a: a.sum(0), whole)))
            else:
                total, _ = jax.lax.scan(
                    lambda sums, chunk: (added(sums, one(chunk)), None), total, part
                )
        return total

    def with_copies(self, copies: Float[np.ndarray, " groups"]) -> "PooledCells":
        """For a bootstrap, on the host: each group counts so many times."""
        groups = cast(Groups, self.groups)
        copies = np.pad(copies, (0, len(groups.copies) - len(copies)))
        if groups.deaths is not None:  # two copies do not share their frailty
            return replace(self, groups=with_arrays(groups._replace, copies=copies))
        return replace(self, parts=tuple(part.counted(copies[part.group]) for part in self.parts))

    def thinned(self) -> "PooledCells | None":
        """A sixteenth of very many lives, in the same shape, for a cheap start."""
        lives = self.parts[0]
        if not isinstance(lives, Lives) or lives.weight.size < _MANY_LIVES:
            return None
        kept = np.arange(lives.weight.shape[-2])[:, None] % 16 == 0
        return replace(self, parts=(replace(lives, weight=lives.weight * kept),))


def _chunks_at_once() -> int:
    return max(traced_scale.value, _LEAST_CHUNKS_AT_ONCE)


class Pooled(Likelihood):
    by_class = False
    one_term_per_class = False

    def of_chunk(self, model: Model, chunk: Lives | Member) -> tuple[Likelihood, Model, Cells]:
        """The likelihood of one chunk, with the model and the data to give it."""
        if isinstance(chunk, Member):
            return chunk.likelihood, model.at(chunk.row), chunk.cells
        return EachLife(), model, cast(Cells, chunk)

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        """Nothing: the terms are added up as they are made."""
        return jnp.zeros(0)

    def value(self, model: Model, theta: Theta, cells: Cells) -> Scalar:
        def one(chunk: Lives | Member) -> Scalar:
            likelihood, own, data = self.of_chunk(model, chunk)
            return likelihood.value(own, theta, data)

        return _summed(cells, one)

    def gradient(self, model: Model, theta: Theta, cells: Cells) -> Theta:
        def one(chunk: Lives | Member) -> Theta:
            likelihood, own, data = self.of_chunk(model, chunk)
            return jax.grad(lambda at: likelihood.value(own, at, data))(theta)

        return _summed(cells, one)

    def hessian(self, model: Model, theta: Theta, cells: Cells) -> Square:
        def one(chunk: Lives | Member) -> Square:
            likelihood, own, data = self.of_chunk(model, chunk)
            return likelihood.hessian(own, theta, data)

        return _summed(cells, one)

    def linearise(self, model: Model, theta: Theta, cells: Cells) -> Linearised:
        def one(chunk: Lives | Member) -> tuple[Scalar, tuple[Theta, Square]]:
            near = self._near(model, theta, chunk)
            return near.value, (near.gradient(), near.information())

        value, summed = _summed(cells, one)
        return Linearised(value, jnp.zeros(0), jnp.zeros(0), jnp.zeros((len(theta), 0)), summed)

    def scores(self, model: Model, theta: Theta, cells: Cells) -> Float[Array, "groups theta"]:
        """The gradient of each group's terms."""

        def one(chunk: Lives | Member) -> tuple[Float[Array, "units theta"], None]:
            near, units = self._near(model, theta, chunk), cast(Array, chunk.group).size
            terms = (near.jacobian * near.slope[None]).reshape(len(theta), -1, units)
            return terms.sum(axis=1).T, None

        return cast(PooledCells, cells).by_group(one)[0]

    def _near(self, model: Model, theta: Theta, chunk: Lives | Member) -> Linearised:
        likelihood, own, data = self.of_chunk(model, chunk)
        return likelihood.linearise(own, theta, data)


class PooledCounts(Pooled):
    shown_as = 2.0

    def term_by_term(self, model: Model, theta: Theta, cells: Cells) -> Linearised:
        one = partial(self._near, model, theta)
        parts = [jax.lax.map(one, part) for part in cast(PooledCells, cells).parts]
        return Linearised(
            jnp.concatenate([part.value for part in parts]).sum(),
            jnp.concatenate([part.slope.ravel() for part in parts]),
            jnp.concatenate([part.curvature.ravel() for part in parts]),
            jnp.hstack([part.jacobian.swapaxes(0, 1).reshape(len(theta), -1) for part in parts]),
        )

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        def saturated(member: Member) -> Scalar:
            return member.likelihood.loglik(jnp.zeros(()), member.cells)

        return _summed(cells, saturated) - value


class PooledLives(Pooled):
    def deviance(self, value: Scalar) -> Scalar:
        return jnp.full((), jnp.nan)

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        return -value


def _summed(cells: Cells, function: Callable[[Chunk], PyTree]) -> PyTree:
    return cast(PooledCells, cells).summed(function)


class EachLife(Likelihood):
    """It predicts each life's integrated hazard, ln mu at its exit and, if some deaths lie in
    intervals, the integral over each."""

    def predict(self, model: Model, theta: Theta, lives: Any) -> Terms:
        # Whatever a row does not need is worked out where the model is surely finite.
        end = lives.exit if lives.upper is None else lives.upper
        waited = jnp.where(lives.exit > lives.entry, lives.exit, end)

        def at_exit(row: Array, age: Scalar, background: Scalar | None) -> Scalar:
            return log_hazard(model.at(row), theta, age[None], background)[0]

        log_mu = jax.vmap(at_exit, (1, 0, 0))(lives.rows, waited, lives.background)
        terms = [lives.integral(model, theta, lives.entry, waited), log_mu]
        if lives.upper is not None:
            start = jnp.where(lives.upper > lives.exit, lives.exit, lives.entry)
            terms.append(lives.integral(model, theta, start, lives.upper))
        return jnp.concatenate(terms)

    def weights(self, lives: Any) -> Terms:
        at_risk, dead = lives.weight * (lives.exit > lives.entry), lives.weight * lives.died
        if lives.upper is None:
            return jnp.concatenate([at_risk, dead])
        vague = lives.upper > lives.exit
        return jnp.concatenate([at_risk, dead * ~vague, dead * vague])

    def loss(self, predicted: Terms, lives: Any) -> Terms:
        integral, log_mu, *within = predicted.reshape(-1, len(lives.exit))
        dying = (-jnp.log(-jnp.expm1(-jnp.clip(each, 1e-300, 700))) for each in within)
        return jnp.concatenate([integral, -log_mu, *dying])

    def curvature(self, predicted: Terms, lives: Any) -> Terms:
        # The outer product of the deaths' scores estimates the information.
        integral, log_mu, *within = jnp.clip(predicted, 1e-150, 700).reshape(-1, len(lives.exit))
        scores = (1 / (-jnp.expm1(-each) * jnp.expm1(each)) for each in within)
        return jnp.concatenate([SURVIVORS_SAY / integral, jnp.ones_like(log_mu), *scores])
