"""The modified chi-square test of Nikulin, Rao and Robson, with Pearson's and Dzhaparidze's.

Scaled by the cells' standard deviations, the residuals r have covariance Sigma = 1 - A A', where
A = V^(-1/2) B I^(-1/2) has one column per parameter. Sigma differs from 1 only on the span of A,
so its generalised inverse needs just A'r and A'A. A kernel finds those, and NumPy does the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxmort.inference.information import invert
from jaxmort.models.base import AnyArray, Flags, Model, Theta
from jaxmort.objectives.base import Counts, Likelihood
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.tracing import for_card

LEAST_EXPECTED = 5.0
MOST_CELLS = 512
_NO_VARIANCE = 1e-4
_UNSEEN = 1e-8


class Misfit(NamedTuple):
    """The scaled residuals r of the test cells, summed up."""

    pearson: Float[AnyArray, "*curves"]
    score: Float[AnyArray, "*curves theta"]
    """A'r"""
    overlap: Float[AnyArray, "*curves theta theta"]
    """A'A"""
    cells: Int[AnyArray, "*curves"]
    kurtosis: Float[AnyArray, "*curves"] | None
    """What amounts add to the variance of Pearson's statistic."""


class ChiSquare(NamedTuple):
    modified: Float[np.ndarray, " curves"]
    modified_df: Int[np.ndarray, " curves"]
    pearson: Float[np.ndarray, " curves"]
    projected: Float[np.ndarray, " curves"]
    """The Dzhaparidze-Nikulin statistic: Pearson's, less the part that the parameters can fit."""
    projected_df: Int[np.ndarray, " curves"]


def misfit(likelihood: Likelihood, model: Model, theta: Theta, free: Flags, cells: Cells) -> Misfit:
    penalised, cells = cells.as_observed is not None, cells.without_prior()

    def expect(at: Theta) -> tuple[PerCell, Counts]:
        counts = likelihood.counts(model, at, cells)
        return counts.expected, counts

    # Differentiated just as the objective is, so that the compiler shares the work between them.
    _, push, counts = jax.linearize(expect, theta, has_aux=True)
    jacobian = jax.vmap(push)(jnp.eye(len(theta))).T
    if likelihood.fixed_total:
        # Counts with a fixed total behave as independent ones whose total is one more parameter.
        jacobian = jnp.concatenate([jacobian, counts.expected[:, None]], axis=1)
        free = jnp.append(free, True)
    precision = jnp.where(counts.variance > 1e-200, 1 / counts.variance, 0.0)
    root = invert(jacobian.T @ (precision[:, None] * jacobian), free).root
    excess = counts.observed - counts.expected
    if penalised:
        # The statistic needs a zero score, so one scoring step takes the prior's pull back out.
        excess -= jacobian @ root @ (root.T @ (jacobian.T @ (precision * excess)))

    size, group = min(len(cells.group), MOST_CELLS), _test_cells(counts, cells)
    difference, variance, explained = (
        jax.ops.segment_sum(by_class, group, size)
        for by_class in (excess, counts.variance, jacobian @ root)
    )
    used = variance > 0
    deviation = jnp.sqrt(jnp.where(used, variance, jnp.inf))
    residuals, explained = difference / deviation, explained / deviation[:, None]
    kurtosis = None
    if counts.fourth is not None:
        kurtosis = jnp.sum(jax.ops.segment_sum(counts.fourth, group, size) / deviation**4)
    return Misfit(
        residuals @ residuals, residuals @ explained, explained.T @ explained, used.sum(), kurtosis
    )


def chi_square(found: Misfit) -> ChiSquare:
    """The tests of a block of curves."""
    pearson, count = np.asarray(found.pearson), np.asarray(found.cells)
    finite = np.isfinite(np.sum(found.overlap, (1, 2)) + np.sum(found.score, 1))
    # Sigma's own axes, since with any others rounding would choose which directions are dropped.
    shares, axes = np.linalg.eigh(np.where(finite[:, None, None], found.overlap, 0.0))
    seen = shares > _UNSEEN
    varies = seen & (1 - shares > _NO_VARIANCE)
    with np.errstate(all="ignore"):
        parts = np.einsum("ct,cta->ca", found.score, axes) ** 2 / shares
        projected = np.where(finite, np.maximum(pearson - parts.sum(1, where=seen), 0.0), np.nan)
        modified = projected + np.sum(parts / (1 - shares), 1, where=varies)
        spare = count - seen.sum(axis=1)
        if found.kurtosis is None:
            return ChiSquare(modified, spare + varies.sum(axis=1), pearson, projected, spare)
        # A few large amounts give the statistic more variance than a chi-square's. Take that out.
        shrink = np.sqrt(2 * count / (2 * count + found.kurtosis))
        pearson, projected = (spare + shrink * (each - spare) for each in (pearson, projected))
    return ChiSquare(projected, spare, pearson, projected, spare)


def pearson_statistic(counts: Counts, cells: Cells) -> tuple[Scalar, Int[Array, ""]]:
    """Pearson's statistic alone, and the number of its cells."""
    group = _test_cells(counts, cells)
    difference, variance = (
        jax.ops.segment_sum(each, group, len(cells.group))
        for each in (counts.observed - counts.expected, counts.variance)
    )
    return jnp.sum(difference**2 / jnp.where(variance > 0, variance, jnp.inf)), jnp.sum(
        variance > 0
    )


def _test_cells(counts: Counts, cells: Cells) -> Int[Array, " cells"]:
    group, size = cells.group[: len(counts.expected)], min(len(cells.group), MOST_CELLS)
    return _pooled(jax.ops.segment_sum(counts.expected, group, size))[group]


def _pooled(expected: PerCell) -> Int[Array, " cells"]:
    """Number the cells so that each expects enough deaths. A short last run joins the previous."""

    def add(state: tuple[Array, Array], count: Scalar) -> tuple[tuple[Array, Array], Array]:
        cell, held = state
        full = held + count >= LEAST_EXPECTED
        return (cell + full, jnp.where(full, 0.0, held + count)), cell

    start = jnp.zeros((), int), jnp.zeros(())
    (filled, _), cell = jax.lax.scan(add, start, expected, unroll=8 if for_card() else 1)
    return jnp.minimum(cell, jnp.maximum(filled - 1, 0))
