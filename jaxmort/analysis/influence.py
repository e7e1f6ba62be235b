"""How much each age's deaths move any function of the fitted curves."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from jaxmort.analysis.differentiable import check_differentiable, rows_of, with_counts
from jaxmort.analysis.functionals import OfCurve, wanted_of
from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.frames import keyed_frame
from jaxmort.engine.implicit import with_implicit_derivatives
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.fitting.runner import each_block
from jaxmort.fitting.state import FitState
from jaxmort.models.base import Theta
from jaxmort.objectives.base import Objective
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

_ROWS = 16
_EMPTY = "An age that a fit leaves out has no influence, nor has a value that is not identified."


def influence_frame(fits: FitState, function: OfCurve | None) -> pd.DataFrame:
    job, estimates, data = fits.job, fits.estimates, fits.data
    check_differentiable(job)
    wanted = wanted_of(fits, function)
    found, gradients = estimates.evaluated(lambda _, curves: wanted.linearised(curves))
    with np.errstate(all="ignore"):
        unknown = estimates.inverse.unidentified(gradients) | np.isnan(found)
    gradients[unknown | ~estimates.optimal[:, None]] = np.nan
    if function is None:
        gradients[np.isnan(estimates.values[:, wanted.chosen])] = np.nan
    values = np.full((len(data.columns["age"]), len(wanted.names)), np.nan)

    def work(curves: np.ndarray, block: Block) -> tuple[Block, PyTree]:
        posed = fits.posed(curves, block)
        options = {"objective": job.objective_of(block.cells.kind)}
        rows = shape_of(block.cells, _ROWS)[0]
        return block, _sensitivity((posed, estimates.theta[curves]), rows, **options)

    for members, (block, slopes) in each_block(lay_out(job, _ROWS).batches, work):
        for index, curve in enumerate(members):
            moves = _by_row(job, curve, *take_rows((block, slopes), index))
            values[data.offsets[curve] : data.offsets[curve + 1]] = moves @ gradients[curve].T
    columns = {"age": data.columns["age"], **dict(zip(wanted.names, values.T, strict=True))}
    frame = keyed_frame(data.keys, data.curve_of_row, columns)
    frame.attrs["notes"] = [_EMPTY] if np.isnan(values).any() else []
    return frame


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
    if job.objective_of(cells.kind).needs_deaths:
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
