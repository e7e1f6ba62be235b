"""The Fisher information against the variance of the score over simulated deaths."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.grouped import Binomial, Poisson
from jaxmort.verification.compiling import quick_jit
from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject

_SAMPLES = 10_000
_STANDARD_ERRORS = 5.0


def can_simulate(subject: Subject) -> bool:
    return isinstance(subject.objective, Poisson | Binomial)


def information_checks(subject: Subject) -> Iterator[Measured]:
    """The error is the largest difference in any entry, in Monte Carlo standard errors."""
    cells, random = subject.cells, np.random.default_rng(0)
    size = cells.size if cells.central else np.ceil(cells.size)
    subject = subject.with_cells(size=size, weight=1.0 * (cells.weight > 0))
    here, real = subject.probe(), cells.weight > 0
    error = np.nan
    if np.isfinite(here.information).all():
        rate = real * (here.predicted if cells.central else -np.expm1(-here.predicted))
        shape = (_SAMPLES, len(size))
        if cells.central:
            deaths, variance = random.poisson(size * rate, shape), size * rate
        else:
            deaths = random.binomial(size.astype(np.int64), rate, shape)
            variance = size * rate * (1 - rate)
        slopes = _slopes(subject.objective, subject.cells, here.predicted, 1.0 * deaths)
        estimated = subject.estimated
        loadings = _whitening(here.information[np.ix_(estimated, estimated)]).T
        loadings = loadings @ here.jacobian[estimated]
        scores = slopes @ loadings.T
        misses = np.abs(scores.T @ scores / _SAMPLES - np.eye(len(loadings)))
        error = np.max(misses / _noise(loadings * np.sqrt(here.term_curvature)[None], variance))
    yield Measured("information against the score", subject.at, error, _STANDARD_ERRORS)


def _whitening(information: np.ndarray) -> np.ndarray:
    scale = np.maximum(np.diag(information), 1e-200) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    kept = values > 1e-9
    return scale[:, None] * vectors[:, kept] * values[None, kept] ** -0.5


def _noise(loadings: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The standard error of each mean product of scores, and room for a rare death."""
    products = np.abs(loadings[:, None] * loadings[None])
    rarity = 1 / np.maximum(variance, 1e-300)
    spread = np.sqrt((1 + np.eye(len(loadings)) + products**2 @ rarity) / _SAMPLES)
    return spread + np.max(products * rarity[None, None], axis=2) / _SAMPLES


@quick_jit
def _slopes(objective: Objective, cells: Cells, predicted: Array, deaths: Array) -> Array:
    slope = jax.grad(objective.total)
    return jax.vmap(lambda drawn: slope(predicted, replace(cells, deaths=drawn)))(deaths)
