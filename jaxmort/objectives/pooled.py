"""Likelihoods of units that each have their own covariates, summed a chunk at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, Scalar

from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Likelihood, Linearised, Terms
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.grouped import Binomial, Poisson
from jaxmort.tracing import for_card, traced_scale

PerLife = Float[Array, " lives"]
Square = Float[Array, "theta theta"]

_SURVIVORS_SAY = 1e-4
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
    count: PerLife | None
    """The lives in each row, where `weight` holds their amounts too."""
    n_steps: int = eqx.field(static=True)

    @property
    def entry(self) -> Array:
        return jnp.zeros(()) if self.late is None else self.late

    def integral(self, model: Model, theta: Theta, start: Array, end: PerLife) -> PerLife:
        def one(row: Array, start: Scalar, end: Scalar) -> Scalar:
            if self.n_steps == 1 and not model.yearly:
                return model.at(row).step_integrals(theta, start[None], (end - start)[None])[0]
            index = np.arange(self.n_steps + 1.0)
            edges = start + (end - start) * index / self.n_steps
            if model.yearly:
                edges = jnp.clip(jnp.floor(start) + index, start, end)
            return jnp.sum(model.at(row).step_integrals(theta, edges[:-1], jnp.diff(edges)))

        return jax.vmap(one, (1, 0 if start.ndim else None, 0))(self.rows, start, end)


class Member(eqx.Module):
    """One curve of a table."""

    row: Float[Array, " columns"]
    cells: Cells

    @property
    def likelihood(self) -> Likelihood:
        return Poisson() if self.cells.central else Binomial()


class PooledCells(Cells):
    """The cells themselves are the units' deaths by age, added up."""

    parts: tuple[Any, ...] = eqx.field(kw_only=True)
    """`Lives` or `Member`s, each with a first axis of chunks."""

    @property
    def load(self) -> int:
        return 2**30  # one fit is a block

    def summed(self, function: Callable[[Any], PyTree]) -> PyTree:
        function = jax.jit(function)
        if for_card():
            at_once = max(traced_scale.value, _LEAST_CHUNKS_AT_ONCE)
            each = [jax.lax.map(function, part, batch_size=at_once) for part in self.parts]
            return jax.tree.map(lambda *parts: jnp.concatenate(parts).sum(axis=0), *each)
        shapes = jax.eval_shape(function, jax.tree.map(lambda a: a[0], self.parts[0]))
        total = jax.tree.map(jnp.zeros_like, shapes)
        zeros = total

        def added(sums: PyTree, chunk: Any) -> tuple[PyTree, None]:
            counts = chunk.weight.any() if isinstance(chunk, Lives) else True
            own = jax.lax.cond(counts, function, lambda _: zeros, chunk)
            return jax.tree.map(jnp.add, sums, own), None

        for part in self.parts:
            total, _ = jax.lax.scan(added, total, part)
        return total

    def thinned(self) -> "PooledCells | None":
        """A sixteenth of very many lives, in the same shape, for a cheap start."""
        lives = self.parts[0]
        if not isinstance(lives, Lives) or lives.weight.size < _MANY_LIVES:
            return None
        kept = np.arange(lives.weight.shape[-2])[:, None] % 16 == 0
        return replace(self, parts=(replace(lives, weight=lives.weight * kept),))


class Pooled(Likelihood):
    by_class = False
    one_term_per_class = False

    def of_chunk(self, model: Model, chunk: Any) -> tuple[Likelihood, Model, Any]:
        raise NotImplementedError

    def value(self, model: Model, theta: Theta, cells: Any) -> Scalar:
        return cells.summed(lambda chunk: self._asked("value", model, theta, chunk))

    def hessian(self, model: Model, theta: Theta, cells: Any) -> Square:
        return cells.summed(lambda chunk: self._asked("hessian", model, theta, chunk))

    def linearise(self, model: Model, theta: Theta, cells: Any) -> Linearised:
        def one(chunk: Any) -> tuple[Scalar, tuple[Theta, Square]]:
            near = self._asked("linearise", model, theta, chunk)
            return near.value, (near.gradient(), near.information())

        value, summed = cells.summed(one)
        return Linearised(value, jnp.zeros(0), jnp.zeros(0), jnp.zeros((len(theta), 0)), summed)

    def _asked(self, what: str, model: Model, theta: Theta, chunk: Any) -> Any:
        likelihood, model, cells = self.of_chunk(model, chunk)
        return getattr(likelihood, what)(model, theta, cells)


class PooledCounts(Pooled):
    shown_as = 2.0

    def of_chunk(self, model: Model, chunk: Member) -> tuple[Likelihood, Model, Cells]:
        return chunk.likelihood, model.at(chunk.row), chunk.cells

    def loglik(self, value: Scalar, cells: Any) -> Scalar:
        return cells.summed(lambda each: each.likelihood.loglik(jnp.zeros(()), each.cells)) - value


class PooledLives(Pooled):
    def of_chunk(self, model: Model, chunk: Lives) -> tuple[Likelihood, Model, Lives]:
        return _EachLife(), model, chunk

    def deviance(self, value: Scalar) -> Scalar:
        return jnp.full((), jnp.nan)

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        return -value

    def variance_of_score(self, model: Model, theta: Theta, cells: PooledCells) -> Square:
        """From each life's own weighted score."""

        def one(lives: Any) -> Square:
            near = _EachLife().linearise(model, theta, lives)
            terms = near.jacobian * near.slope[None]
            scores = terms.reshape(len(theta), -1, len(lives.exit)).sum(axis=1)
            return scores @ (scores / jnp.where(lives.count > 0, lives.count, 1.0)[None]).T

        return cells.summed(one)


class _EachLife(Likelihood):
    """It predicts each life's integrated hazard, ln mu at its exit and, if some deaths lie in
    intervals, the integral over each."""

    def predict(self, model: Model, theta: Theta, lives: Any) -> Terms:
        # Whatever a row does not need is worked out where the model is surely finite.
        end = lives.exit if lives.upper is None else lives.upper
        waited = jnp.where(lives.exit > lives.entry, lives.exit, end)
        at_exit = jax.vmap(lambda row, x: model.at(row).log_mu(theta, x[None])[0], (1, 0))
        terms = [lives.integral(model, theta, lives.entry, waited), at_exit(lives.rows, waited)]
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
        # The outer product of the deaths' scores estimates the information. A little of the
        # survivors' lets the search move a coefficient whose level has no deaths.
        integral, log_mu, *within = jnp.clip(predicted, 1e-150, 700).reshape(-1, len(lives.exit))
        scores = (1 / (-jnp.expm1(-each) * jnp.expm1(each)) for each in within)
        return jnp.concatenate([_SURVIVORS_SAY / integral, jnp.ones_like(log_mu), *scores])
