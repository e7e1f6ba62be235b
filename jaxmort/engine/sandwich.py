"""The covariance of a fit to clusters, or to lives that are weighted by amounts."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.sparse import csr_array

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.groups import Grouped
from jaxmort.engine.layouts.pooled import pooled_cells
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.objectives.pooled import Pooled, PooledCells
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

Square = Float[np.ndarray, "theta theta"]


def with_sandwich(
    job: Job, curves: Int[np.ndarray, " curves"], block: Block, estimates: Estimates
) -> Estimates:
    """The inverse curvature on both sides of the variance of the score."""
    for row in np.flatnonzero(estimates.fitted):
        own, model, theta = take_rows(
            (block, estimates.model, estimates.theta), slice(row, row + 1)
        )
        cells, bread = pooled_cells(job, curves[row], own, model), estimates.covariance[row]
        scores, of_penalty, gradients = take_rows(_scores((model, theta, cells), 1), 0)
        meat = variance_of_score(scores, Grouped.of(job, curves[row])) + of_penalty
        estimates.covariance[row] = covariance = bread @ meat @ bread
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.sum(gradients @ covariance * gradients, axis=1))
        estimates.errors[row] = np.where(np.isnan(estimates.errors[row]), np.nan, errors)
    return estimates


def variance_of_score(scores: Float[np.ndarray, "groups theta"], grouped: Grouped) -> Square:
    """The sum over independent clusters of the outer products of their scores."""
    count = len(grouped.cluster)
    shares = np.where(grouped.repeats > 0, grouped.repeats, np.inf) ** -0.5
    summed = csr_array((shares, (grouped.cluster, np.arange(count)))) @ scores[:count]
    return summed.T @ summed


@Kernel
def _scores(rows: tuple[Model, Array, PooledCells], count: Count) -> tuple[Array, Array, Array]:
    def one(model: Model, theta: Theta, cells: PooledCells) -> tuple[Array, Array, Array]:
        root = model.penalty()
        return (
            cast(Pooled, LIKELIHOODS[cells.kind]).scores(model, theta, cells),
            jnp.zeros(()) if root is None else root.T @ root,
            jax.jacfwd(model.reported)(theta),
        )

    return map_rows(one, rows, count, None)
