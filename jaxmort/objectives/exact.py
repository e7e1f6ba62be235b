"""Likelihoods in which the age at each death is known, or taken as known."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jaxmort.models.base import Ages, Model, Theta
from jaxmort.objectives.base import Counts, Likelihood, Objective, Terms, cohort_counts
from jaxmort.objectives.cells import Cells, PerCell

SURVIVORS_SAY = 1e-4
"""Where the deaths' scores give the information: the share that the time at risk still gets, so
that a search can move a level at which nobody dies."""
_FATAL = 50.0


class Exact(Likelihood):
    """Censored and truncated lifetimes, as the intervals between the ages at which lives enter
    and leave. It predicts each interval's integrated hazard, then ln mu at its end."""

    by_class = False
    one_term_per_class = False

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        ages = _with_first(cells, cells.age + cells.span, cells.age)
        known = cells.background_at_end
        known = None if known is None else _with_first(cells, known, known)
        return jnp.concatenate(
            [cells.intensity(model, theta), log_hazard(model, theta, ages, known)]
        )

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        integral, log_mu = jnp.split(predicted, [len(cells.size)])
        survived, deaths = cells.size * integral, cells.deaths
        if cells.barrier is not None:
            survived -= cells.barrier * jnp.log(jnp.maximum(integral, 1e-150))
            deaths = _with_first(cells, deaths + cells.barrier, cells.barrier)
        return jnp.concatenate([survived, -deaths * log_mu])

    def weights(self, cells: Cells) -> Terms:
        return jnp.concatenate([cells.weight, _with_first(cells, cells.weight, cells.weight)])

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        # The information given who is at risk: that of Poisson counts in the short intervals.
        integral, log_mu = jnp.split(predicted, [len(cells.size)])
        integral = jnp.maximum(integral, 1e-150)
        if cells.background is not None:
            # Each life has its own background, which only the scores of the deaths show.
            deaths = cells.deaths + (0.0 if cells.barrier is None else cells.barrier)
            of_integrals = SURVIVORS_SAY * cells.size / integral
            return jnp.concatenate([of_integrals, _with_first(cells, deaths, deaths)])
        if cells.barrier is None:
            return jnp.concatenate([cells.size / integral, jnp.zeros_like(log_mu)])
        of_integrals = (cells.size + cells.barrier / integral) / integral
        return jnp.concatenate([of_integrals, _with_first(cells, cells.barrier, cells.barrier)])

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        expected = cells.weight * cells.size * cells.intensity(model, theta)
        if cells.moments is None:
            return Counts(cells.weight * cells.deaths, expected, expected)
        variance, fourth = cells.moments * (cells.weight * cells.intensity(model, theta))[None]
        return Counts(cells.weight * cells.deaths, expected, variance, fourth)

    def deviance(self, value: Scalar) -> Scalar:
        return jnp.full((), jnp.nan)  # no saturated model exists

    def loglik(self, value: Scalar, cells: Cells) -> Scalar:
        """Without the background's integral, which no parameter changes."""
        if cells.background is None:
            return -value
        return jnp.sum(cells.weight * cells.size * cells.background) - value


def log_hazard(model: Model, theta: Theta, ages: Ages, background: Array | None) -> Ages:
    if background is None:
        return model.log_mu(theta, ages)
    return jnp.log(background + model.mu(theta, ages))


def _with_first(cells: Cells, at_ends: PerCell, at_starts: PerCell) -> Terms:
    """Terms at the intervals' ends. A barrier needs one more, at the first age."""
    return at_ends if cells.barrier is None else jnp.append(at_ends, at_starts[0])


class Complete(Exact):
    """Lifetimes that all start at one age and are all seen to end."""

    fixed_total = True

    def counts(self, model: Model, theta: Theta, cells: Cells) -> Counts:
        return cohort_counts(cells.intensity(model, theta), cells)


class BracketCells(Cells):
    """Lifetimes with deaths known only to lie in a bracket: a run of cells. Such a life counts as
    at risk up to its bracket."""

    first: Int[Array, " brackets"] = eqx.field(kw_only=True)
    end: Int[Array, " brackets"] = eqx.field(kw_only=True)
    lives: Float[Array, " brackets"] = eqx.field(kw_only=True)


class Bracketed(Exact):
    """Interval-censored lifetimes. After the terms of `Exact` come the brackets' integrals."""

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        assert isinstance(cells, BracketCells)
        # A bracket may end so far out that the model overflows. Nobody is left by then, so those
        # cells are evaluated in the first one's place, and count as the end of all lives.
        past = jnp.cumsum(cells.weight[::-1])[::-1] == 0
        integrals = cells.intensity(model, jax.lax.stop_gradient(theta))
        dead = ~(jnp.cumsum(jnp.where(past, integrals, 0.0)) < _FATAL)
        start, width = (jnp.where(dead[:, None], a[:1], a) for a in (cells.start, cells.width))
        exact = super().predict(model, theta, replace(cells, start=start, width=width))
        reached = jnp.cumsum(jnp.append(0.0, jnp.where(dead, _FATAL, exact[: len(dead)])))
        return jnp.concatenate([exact, reached[cells.end] - reached[cells.first]])

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        exact, integral = self._parted(predicted, cells)
        return jnp.concatenate([super().loss(exact, cells), -jnp.log(-jnp.expm1(-integral))])

    def weights(self, cells: Cells) -> Terms:
        assert isinstance(cells, BracketCells)
        return jnp.concatenate([super().weights(cells), cells.lives])

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        # That of the loss in the log of the integral, where it is convex. It guides the solver,
        # but is no information: standard errors come from the Hessian.
        exact, integral = self._parted(predicted, cells)
        integral = jnp.clip(integral, 1e-150, 700)
        share = jnp.where(integral < 1e-4, 0.5, 1 / -jnp.expm1(-integral) - 1 / integral)
        return jnp.concatenate([super().curvature(exact, cells), share / jnp.expm1(integral)])

    def _parted(self, predicted: Terms, cells: Cells) -> list[Terms]:
        return jnp.split(predicted, [len(super().weights(cells))])


class Midpoint(Objective):
    """Counts by class, with every death put at the middle of its class.

    It predicts the integrated hazard of each half of a class, then ln mu at the middle.
    """

    by_class = False
    one_term_per_class = False
    is_likelihood = True

    def predict(self, model: Model, theta: Theta, cells: Cells) -> Terms:
        half = cells.span / 2
        starts = jnp.concatenate([cells.age, cells.age + half])
        halves = model.step_integrals(theta, starts, jnp.tile(half, 2))
        return jnp.concatenate([halves, model.log_mu(theta, cells.age + half)])

    def loss(self, predicted: Terms, cells: Cells) -> Terms:
        return jnp.concatenate([self._at_risk(cells), -cells.deaths]) * predicted

    def weights(self, cells: Cells) -> Terms:
        return jnp.tile(cells.weight, 3)

    def curvature(self, predicted: Terms, cells: Cells) -> Terms:
        at_risk = self._at_risk(cells)
        halves = jnp.maximum(predicted[: len(at_risk)], 1e-150)
        return jnp.concatenate([at_risk / halves, jnp.zeros_like(cells.deaths)])

    def unit(self, cells: Cells) -> Scalar:
        return jnp.ones(())

    def _at_risk(self, cells: Cells) -> Terms:
        if cells.central:
            return jnp.tile(cells.size / cells.span, 2)
        return jnp.concatenate([cells.size, cells.size - cells.deaths])
