"""The clusters' scores, and the closed form of a frailty's likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Array
from scipy import integrate, stats

from jaxmort.models.base import Model, Theta
from jaxmort.objectives.frailty import SharedFrailty, sums_of
from jaxmort.objectives.pooled import Pooled, PooledCells
from jaxmort.verification.compiling import quick_jit
from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject

_MOST_INTEGRATED, _LEAST_VARIANCE = 20, 0.05


def cluster_checks(subject: Subject) -> Iterator[Measured]:
    cells = cast(PooledCells, subject.cells)
    if cells.groups is None:
        return
    # Counting clusters more or less often moves the gradient by their scores.
    copies = np.asarray(cells.groups.copies)
    change = copies * np.random.default_rng(0).uniform(-1, 1, len(copies))
    gradients = (
        replace(subject, posed=subject.posed._replace(cells=counted)).probe().reverse_gradient
        for counted in (cells.with_copies(copies + change), cells)
    )
    scores = _scores(subject.objective, subject.model, subject.theta, cells)
    missed = np.abs(np.subtract(*gradients) - change @ scores)[subject.estimated]
    size = np.sqrt(np.sum(scores**2, axis=0))[subject.estimated]
    yield Measured("scores by cluster", subject.at, np.max(missed / (size + 1e-9)), 1e-6)
    if isinstance(subject.objective, SharedFrailty):
        yield Measured("frailty against quadrature", subject.at, _against_quadrature(subject), 1e-6)


def _against_quadrature(subject: Subject) -> float:
    """The log-likelihood of the first clusters, with the frailty integrated out numerically."""
    groups, variance = subject.cells.groups, max(subject.theta[-1], _LEAST_VARIANCE)
    chosen = groups.copies * (np.arange(len(groups.copies)) < _MOST_INTEGRATED)
    theta, cells = np.append(subject.theta[:-1], variance), subject.cells.with_copies(chosen)
    value, (hazards, log_mu) = _sums(subject.model, theta, cells)

    def log_mean(deaths: int, hazard: float) -> float:
        """Of z^deaths exp(-z hazard). The integrand in ln z is scaled to 1 at its peak."""

        def log_term(log_z: float) -> float:
            density = stats.loggamma.logpdf(log_z, 1 / variance, loc=np.log(variance))
            return density + deaths * log_z - np.exp(min(log_z, 500)) * hazard

        peak = np.log((1 + variance * deaths) / (1 + variance * hazard))
        halves = (
            integrate.quad(lambda at: np.exp(log_term(at) - log_term(peak)), *ends)[0]
            for ends in ((-np.inf, peak), (peak, peak + 10))
        )
        return log_term(peak) + np.log(sum(halves))

    loglik = log_mu + sum(
        log_mean(groups.deaths[at], hazards[:, at].sum()) - log_mean(0, hazards[1:, at].sum())
        for at in np.flatnonzero(chosen)
    )
    return abs(loglik + value)


@quick_jit
def _scores(objective: Pooled, model: Model, theta: Theta, cells: PooledCells) -> Array:
    return objective.scores(model, theta, cells)


@quick_jit
def _sums(model: Model, theta: Theta, cells: PooledCells) -> tuple[Array, tuple[Array, Array]]:
    return SharedFrailty().value(model, theta, cells), sums_of(model, theta, cells)
