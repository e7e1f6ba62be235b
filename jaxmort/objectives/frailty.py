"""The likelihood of lives whose clusters each share a gamma frailty, of mean 1 and variance v.

A cluster enters it only through three sums over its lives: the hazard integrated while they were
observed, that before they entered, and ln mu at their deaths. One pass gives those sums and their
Jacobians. All else is work on the clusters.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxmort.linear import computed_once
from jaxmort.models.base import Model, Theta
from jaxmort.models.special import log1prel
from jaxmort.objectives.base import Linearised
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.pooled import EachLife, Groups, Lives, PooledCells, PooledLives, Square

PerGroup = Float[Array, " groups"]
Sums = Float[Array, "groups sums"]
"""Of the integrated hazard that was observed, of ln mu, and with late entry of that before."""


class _Near(NamedTuple):
    """The sums near a point."""

    sums: Sums
    jacobian: Float[Array, "groups theta sums"]
    information: Square
    """That which the lives would give if their frailties were known."""


class SharedFrailty(PooledLives):
    def value(self, model: Model, theta: Theta, cells: Cells) -> Scalar:
        groups, sums = _groups(cells), self.sums(model, theta, cells)
        return groups.copies @ _losses(sums, model.frailty_variance(theta), groups)

    def sums(self, model: Model, theta: Theta, cells: Cells) -> Sums:
        def one(lives: Lives) -> tuple[Array, None]:
            return (_weights(lives) * _terms(model, theta, lives)).T, None

        return cast(PooledCells, cells).by_group(one)[0]

    def unseen(self, model: Model, theta: Theta, cells: Cells) -> PerGroup:
        """The hazard that each cluster's lives had outlived when they entered."""
        return self.sums(model, theta, cells)[:, 2:].sum(axis=1)

    def linearise(self, model: Model, theta: Theta, cells: Cells) -> Linearised:
        near, groups = _near(model, theta, cells), _groups(cells)
        variance = model.frailty_variance(theta)
        scores, of_variance = _scores(near, model, theta, groups)
        # The lives alone say nothing of the variance, so its scores stand in for a search.
        own = jnp.outer(of_variance, of_variance) * (groups.copies @ (scores @ of_variance) ** 2)
        return Linearised(
            groups.copies @ _losses(near.sums, variance, groups),
            *(jnp.zeros(0), jnp.zeros(0), jnp.zeros((len(theta), 0))),
            summed=(groups.copies @ scores, near.information + own),
            bend=_bend(near, model, theta, groups) - own,
        )

    def hessian(self, model: Model, theta: Theta, cells: Cells) -> Square:
        near, groups = _near(model, theta, cells), _groups(cells)
        variance = model.frailty_variance(theta)
        slopes = jax.grad(lambda sums: groups.copies @ _losses(sums, variance, groups))(near.sums)

        def one(lives: Lives) -> Square:
            weights = _weights(lives) * slopes[lives.group].T
            return jax.hessian(lambda at: jnp.sum(weights * _terms(model, at, lives)))(theta)

        return cast(PooledCells, cells).summed(one) + _bend(near, model, theta, groups)

    def scores(self, model: Model, theta: Theta, cells: Cells) -> Float[Array, "groups theta"]:
        return _scores(_near(model, theta, cells), model, theta, _groups(cells))[0]


def _groups(cells: Cells) -> Groups:
    return cast(Groups, cast(PooledCells, cells).groups)


def _terms(model: Model, theta: Theta, lives: Lives) -> Float[Array, "sums lives"]:
    member = model.conditional()
    observed = EachLife().predict(member, theta, lives).reshape(2, -1)
    if lives.unseen_from is None:
        return observed
    waited = lives.entry > lives.unseen_from
    end = jnp.where(waited, lives.entry, lives.exit)  # where the model is surely finite
    return jnp.vstack([observed, lives.integral(member, theta, lives.unseen_from, end)])


def _weights(lives: Lives) -> Float[Array, "sums lives"]:
    observed = EachLife().weights(lives).reshape(2, -1)
    if lives.unseen_from is None:
        return observed
    return jnp.vstack([observed, lives.weight * (lives.entry > lives.unseen_from)])


def _near(model: Model, theta: Theta, cells: Cells) -> _Near:
    def one(lives: Lives) -> tuple[tuple[Array, Array], Square]:
        terms, push = jax.linearize(lambda at: _terms(model, at, lives), theta)
        jacobian, weights = computed_once(jax.vmap(push)(jnp.eye(len(theta)))), _weights(lives)
        copies = _groups(cells).copies[lives.group]
        curvature = EachLife().curvature(terms[:2].ravel(), lives)
        curvature *= (weights[:2] * copies[None]).ravel()
        observed = jacobian[:, :2].reshape(len(theta), -1)
        by_life = (weights * terms).T, jnp.moveaxis(weights[None] * jacobian, 2, 0)
        return by_life, observed @ (observed.T * curvature[:, None])

    (sums, jacobian), information = cast(PooledCells, cells).by_group(one)
    return _Near(sums, jacobian, information)


def _losses(sums: Sums, variance: Scalar, groups: Groups) -> PerGroup:
    """Minus each cluster's log-likelihood, written so that it is smooth at a variance of 0."""
    observed, log_mu, *before = sums.T
    unseen = before[0] if before else 0.0
    deaths, ranks = cast(Array, groups.deaths), cast(Array, groups.ranks)
    rising = jnp.cumsum(jnp.log1p(variance * jnp.maximum(ranks - 1, 0)))[deaths]
    of_entrants = observed / (1 + variance * unseen)
    survived = of_entrants * log1prel(variance * of_entrants)
    return survived + deaths * jnp.log1p(variance * (observed + unseen)) - rising - log_mu


def _scores(
    near: _Near, model: Model, theta: Theta, groups: Groups
) -> tuple[Float[Array, "groups theta"], Theta]:
    """Each cluster's gradient, and that of the variance."""
    variance, of_variance = jax.value_and_grad(model.frailty_variance)(theta)
    by_sums = jax.grad(lambda sums: _losses(sums, variance, groups).sum())(near.sums)
    by_variance = jax.jacfwd(lambda at: _losses(near.sums, at, groups))(variance)
    scores = jnp.sum(near.jacobian * by_sums[:, None], axis=2)
    return scores + jnp.outer(by_variance, of_variance), of_variance


def _bend(near: _Near, model: Model, theta: Theta, groups: Groups) -> Square:
    """The Hessian, were the sums linear in `theta`."""

    def total(step: Theta) -> Scalar:
        sums = near.sums + jnp.sum(near.jacobian * step[None, :, None], axis=1)
        return groups.copies @ _losses(sums, model.frailty_variance(theta + step), groups)

    return jax.hessian(total)(jnp.zeros_like(theta))
