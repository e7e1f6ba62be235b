"""The covariance of a fit to lives that are weighted by amounts."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.pooled import pooled_cells
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.pooled import PooledCells, PooledLives
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows


def with_sandwich(
    job: Job, curves: Int[np.ndarray, " curves"], block: Block, estimates: Estimates
) -> Estimates:
    """The inverse curvature on both sides of the variance of the lives' own scores."""
    for row in np.flatnonzero(estimates.fitted):
        own, model, theta, bread = take_rows(
            (block, estimates.model, estimates.theta, estimates.covariance), slice(row, row + 1)
        )
        cells = pooled_cells(job, curves[row], own, model)
        covariance, errors = _sandwich((model, theta, bread, cells), 1)
        estimates.covariance[row] = covariance[0]
        estimates.errors[row] = np.where(np.isnan(estimates.errors[row]), np.nan, errors[0])
    return estimates


@Kernel
def _sandwich(rows: tuple[Model, Array, Array, PooledCells], count: Count) -> tuple[Array, Array]:
    def one(model: Model, theta: Theta, bread: Array, cells: PooledCells) -> tuple[Array, Array]:
        meat = PooledLives().variance_of_score(model, theta, cells)
        if (root := model.penalty()) is not None:
            meat += root.T @ root
        covariance, gradients = bread @ meat @ bread, jax.jacfwd(model.reported)(theta)
        return covariance, jnp.sqrt(jnp.sum(gradients @ covariance * gradients, axis=1))

    return map_rows(one, rows, count, None)
