"""The likelihood of lives whose clusters each share a gamma frailty, of mean 1 and variance v.

A cluster enters it only through sums over its lives: of ln mu at their deaths, of the hazard
integrated while they were observed, and of that before they entered. One pass gives the sums and
their Jacobians. All else is work on the clusters.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from jaxmort.linear import computed_once
from jaxmort.models.base import Model, Theta
from jaxmort.models.special import log1prel
from jaxmort.objectives.base import Linearised
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.exact import SURVIVORS_SAY
from jaxmort.objectives.pooled import EachLife, Groups, Lives, PooledCells, PooledLives, Square

PerGroup = Float[Array, " groups"]
Hazards = Float[Array, "spans groups"]
"""Integrated over the time observed and, with late entry, over that before."""
Slopes = Float[Array, "groups theta"]


class _Near(NamedTuple):
    """The clusters' integrated hazards near a point."""

    hazards: Hazards
    jacobians: list[Slopes]
    log_mu: Scalar
    of_log_mu: Theta
    """The sum over all deaths, and its gradient."""
    information: Square
    """That which the lives would give if their frailties were known."""


class SharedFrailty(PooledLives):
    def value(self, model: Model, theta: Theta, cells: Cells) -> Scalar:
        hazards, log_mu = sums_of(model, theta, cells)
        return _total(_groups(cells), hazards, model.frailty_variance(theta)) - log_mu

    def unseen(self, model: Model, theta: Theta, cells: Cells) -> PerGroup:
        """The hazard that each cluster's lives had outlived when they entered."""
        return sums_of(model, theta, cells)[0][1:].sum(axis=0)

    def linearise(self, model: Model, theta: Theta, cells: Cells) -> Linearised:
        near, groups = _near(model, theta, cells), _groups(cells)
        variance, of_variance = jax.value_and_grad(model.frailty_variance)(theta)
        scores = _scores_of_hazards(near, model, theta, groups)
        # The lives alone say nothing of the variance, so its scores stand in for a search.
        own = jnp.outer(of_variance, of_variance) * (groups.copies @ (scores @ of_variance) ** 2)
        return Linearised(
            _total(groups, near.hazards, variance) - near.log_mu,
            *(jnp.zeros(0), jnp.zeros(0), jnp.zeros((len(theta), 0))),
            summed=(groups.copies @ scores - near.of_log_mu, near.information + own),
            bend=_bend(near, model, theta, groups) - own,
        )

    def gradient(self, model: Model, theta: Theta, cells: Cells) -> Theta:
        hazards, groups = sums_of(model, theta, cells)[0], _groups(cells)
        of_variance = jax.grad(lambda at: _total(groups, hazards, model.frailty_variance(at)))
        return _of_lives(jax.grad, hazards, model, theta, cells) + of_variance(theta)

    def hessian(self, model: Model, theta: Theta, cells: Cells) -> Square:
        near = _near(model, theta, cells)
        of_lives = _of_lives(jax.hessian, near.hazards, model, theta, cells)
        return of_lives + _bend(near, model, theta, _groups(cells))

    def scores(self, model: Model, theta: Theta, cells: Cells) -> Slopes:
        def of_log_mu(lives: Lives) -> tuple[Float[Array, "lives theta"], None]:
            return jax.jacfwd(lambda at: _weights(lives)[0] * _terms(model, at, lives)[0])(
                theta
            ), None

        own = _scores_of_hazards(_near(model, theta, cells), model, theta, _groups(cells))
        return own - cast(PooledCells, cells).by_group(of_log_mu)[0]


def _groups(cells: Cells) -> Groups:
    return cast(Groups, cast(PooledCells, cells).groups)


# The lives


def _terms(model: Model, theta: Theta, lives: Lives) -> Float[Array, "1+spans lives"]:
    """ln mu at each exit, and then the integrated hazards."""
    member = model.conditional()
    observed, log_mu = EachLife().predict(member, theta, lives).reshape(2, -1)
    if lives.unseen_from is None:
        return jnp.stack([log_mu, observed])
    waited = lives.entry > lives.unseen_from
    end = jnp.where(waited, lives.entry, lives.exit)  # where the model is surely finite
    return jnp.stack([log_mu, observed, lives.integral(member, theta, lives.unseen_from, end)])


def _weights(lives: Lives) -> Float[Array, "1+spans lives"]:
    at_risk, dead = EachLife().weights(lives).reshape(2, -1)
    if lives.unseen_from is None:
        return jnp.stack([dead, at_risk])
    return jnp.stack([dead, at_risk, lives.weight * (lives.entry > lives.unseen_from)])


def sums_of(model: Model, theta: Theta, cells: Cells) -> tuple[Hazards, Scalar]:
    """Each cluster's integrated hazards, and ln mu summed over all deaths."""

    def one(lives: Lives) -> tuple[Array, Scalar]:
        terms = _weights(lives) * _terms(model, theta, lives)
        return terms[1:].T, _groups(cells).copies[lives.group] @ terms[0]

    hazards, log_mu = cast(PooledCells, cells).by_group(one)
    return hazards.T, log_mu


def _near(model: Model, theta: Theta, cells: Cells) -> _Near:
    def one(lives: Lives) -> tuple[PyTree, PyTree]:
        terms, push = jax.linearize(lambda at: _terms(model, at, lives), theta)
        jacobian = computed_once(jax.vmap(push, out_axes=1)(jnp.eye(len(theta))))
        weights, copies = _weights(lives), _groups(cells).copies[lives.group]
        slopes = [each.T * weight[:, None] for each, weight in zip(jacobian, weights, strict=True)]
        dead = weights[0] * copies
        of_survivors = SURVIVORS_SAY * weights[1] * copies / jnp.clip(terms[1], 1e-150, 700)
        information = (jacobian[0] * dead[None]) @ jacobian[0].T
        information += (jacobian[1] * of_survivors[None]) @ jacobian[1].T
        by_life = (weights * terms)[1:].T, slopes[1:]
        return by_life, (terms[0] @ dead, jacobian[0] @ dead, information)

    (hazards, jacobians), of_all = cast(PooledCells, cells).by_group(one)
    return _Near(hazards.T, jacobians, *of_all)


def _of_lives(
    derivative: Callable[..., Callable[[Theta], Array]],
    hazards: Hazards,
    model: Model,
    theta: Theta,
    cells: Cells,
) -> Array:
    """That of the likelihood, were it linear in the clusters' sums."""
    groups = _groups(cells)
    by_hazards = jax.grad(partial(_total, groups))(hazards, model.frailty_variance(theta))
    slopes = computed_once(jnp.vstack([-groups.copies, by_hazards]).T)

    def one(lives: Lives) -> Array:
        weights = computed_once(_weights(lives) * slopes[lives.group].T)
        return derivative(lambda at: jnp.sum(weights * _terms(model, at, lives)))(theta)

    return cast(PooledCells, cells).summed(one)


# The clusters


def _losses(groups: Groups, hazards: Hazards, variance: Scalar) -> PerGroup:
    """Minus each cluster's log-likelihood but for its ln mu, in a form that is smooth at v = 0."""
    observed, unseen = hazards[0], hazards[1:].sum(axis=0)
    deaths, ranks = cast(Array, groups.deaths), cast(Array, groups.ranks)
    rising = jnp.cumsum(jnp.log1p(variance * jnp.maximum(ranks - 1, 0)))[deaths]
    of_entrants = observed / (1 + variance * unseen)
    survived = of_entrants * log1prel(variance * of_entrants)
    return survived + deaths * jnp.log1p(variance * (observed + unseen)) - rising


def _total(groups: Groups, hazards: Hazards, variance: Scalar) -> Scalar:
    return groups.copies @ _losses(groups, hazards, variance)


def _scores_of_hazards(near: _Near, model: Model, theta: Theta, groups: Groups) -> Slopes:
    """The gradient of each cluster's `_losses`."""
    variance, of_variance = jax.value_and_grad(model.frailty_variance)(theta)
    by_hazards = jax.grad(lambda at: _losses(groups, at, variance).sum())(near.hazards)
    by_variance = jax.jacfwd(partial(_losses, groups, near.hazards))(variance)
    by_hazards, by_variance = computed_once((by_hazards, by_variance))
    return _chained(by_hazards, near) + jnp.outer(by_variance, of_variance)


def _chained(by_hazards: Hazards, near: _Near) -> Slopes:
    pairs = zip(by_hazards, near.jacobians, strict=True)
    return jnp.asarray(sum(slope[:, None] * jacobian for slope, jacobian in pairs))


def _bend(near: _Near, model: Model, theta: Theta, groups: Groups) -> Square:
    """The Hessian, were the clusters' sums linear in `theta`. No two clusters share a term, so one
    derivative along a span, or along the variance, serves them all."""
    variance, of_variance = jax.value_and_grad(model.frailty_variance)(theta)
    slopes = jax.grad(partial(_total, groups), (0, 1))
    _, along = jax.linearize(slopes, near.hazards, variance)
    crossed, of_variance_alone = computed_once(along(jnp.zeros_like(near.hazards), jnp.ones(())))
    cross = jnp.outer(sum(map(jnp.matmul, crossed, near.jacobians)), of_variance)
    found = cross + cross.T + of_variance_alone * jnp.outer(of_variance, of_variance)
    for span, jacobian in enumerate(near.jacobians):
        moved = jnp.zeros_like(near.hazards).at[span].set(1.0)
        found += jacobian.T @ _chained(computed_once(along(moved, jnp.zeros(()))[0]), near)
    return found
