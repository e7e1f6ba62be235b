"""How much each age's deaths move any function of the fitted curves."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxmort.analysis.derived import Function
from jaxmort.analysis.differentiable import check_differentiable, rows_of, with_counts
from jaxmort.analysis.frames import keyed_frame
from jaxmort.analysis.functionals import Curve, parameters_of, quantities_of
from jaxmort.analysis.uncertainty import posed_as_fitted
from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.implicit import with_implicit_derivatives
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Count, Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.engine.status import FIRST_OPTIMAL
from jaxmort.fitting.runner import each_block
from jaxmort.inference.information import Inverse
from jaxmort.models.base import Model, Theta
from jaxmort.objectives.base import Objective
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows

_ROWS = 16


def influence_frame(
    job: Job, estimates: Estimates, function: Callable[[Curve], Any] | None
) -> pd.DataFrame:
    check_differentiable(job)
    data = job.data
    wanted = quantities_of(function, estimates) if function else parameters_of(job, estimates)
    curves = (estimates.model, estimates.theta, estimates.inverse)
    gradients = _gradients(curves, _ROWS, function=wanted.function)[:, wanted.chosen]
    gradients[estimates.status < FIRST_OPTIMAL] = np.nan
    if function is None:
        gradients[np.isnan(estimates.values[:, wanted.chosen])] = np.nan
    values = np.full((len(data.columns["age"]), len(wanted.names)), np.nan)

    def work(curves: np.ndarray, block: Block) -> tuple[Block, Any]:
        posed = posed_as_fitted(take_rows(estimates, curves), block)
        options = {"objective": job.objective_of(block.cells.kind)}
        rows = shape_of(block.cells, _ROWS)[0]
        return block, _sensitivity((posed, estimates.theta[curves]), rows, **options)

    for members, (block, slopes) in each_block(lay_out(job, _ROWS).batches, work):
        for index, curve in enumerate(members):
            moves = _by_row(job, curve, *take_rows((block, slopes), index))
            values[data.offsets[curve] : data.offsets[curve + 1]] = moves @ gradients[curve].T
    columns = {"age": data.columns["age"], **dict(zip(wanted.names, values.T, strict=True))}
    return keyed_frame(data.keys, data.curve_of_row, columns)


def _by_row(
    job: Job, curve: int, block: Block, slopes: tuple[np.ndarray, np.ndarray]
) -> Float[np.ndarray, "rows theta"]:
    """The change in `theta` for each row's deaths; NaN for a row that the fit leaves out."""
    data, cells = job.data, block.cells
    real = cells.weight > 0
    rows = rows_of(data, curve, cells)[real]
    shape = (data.offsets[curve + 1] - data.offsets[curve], len(slopes[0]))
    moves = np.full(shape, 0.0 if data.traits.fixed_total else np.nan)
    moves[rows] = slopes[0].T[real]
    if data.traits.fixed_total:
        # One more death is one more life, at risk in this class and in every younger one.
        at_risk = np.zeros(shape)
        at_risk[rows] = slopes[1].T[real]
        moves += np.cumsum(at_risk, axis=0)
    if job.objective.needs_deaths:
        moves[rows[cells.deaths[real] == 0]] = np.nan
    return moves


@Kernel
def _sensitivity(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective
) -> tuple[Array, Array]:
    def one(posed: Posed, theta: Theta) -> tuple[Array, Array]:
        def moved(deaths: Array, size: Array) -> Theta:
            return with_implicit_derivatives(
                objective, with_counts(objective, posed, deaths, size), theta
            )

        return jax.jacrev(moved, (0, 1))(posed.cells.deaths, posed.cells.size)

    return map_rows(one, rows, count, lanes=None)


@Kernel
def _gradients(rows: tuple[Model, Array, Inverse], count: Count, *, function: Function) -> Array:
    def one(model: Model, theta: Theta, inverse: Inverse) -> Array:
        gradients, values = jax.jacfwd(lambda at: (function(model, at, None),) * 2, has_aux=True)(
            theta
        )
        unknown = inverse.unidentified(gradients) | jnp.isnan(values)
        return jnp.where(unknown[:, None], jnp.nan, gradients)

    return map_rows(one, rows, count, lanes=None)
