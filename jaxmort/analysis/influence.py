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
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

Slopes = tuple[Float[np.ndarray, "theta units cells"], Float[np.ndarray, "theta units cells"]]
"""Of `theta`, in the deaths and in the size of each cell."""

_ROWS = 16
_EMPTY = "An age that a fit leaves out has no influence, nor has a value that is not identified."


def influence_frame(fits: FitState, function: OfCurve | None) -> pd.DataFrame:
    job, estimates = fits.job, fits.estimates
    check_differentiable(job)
    units = job.units()
    data = units.job.data
    wanted = wanted_of(fits, function)
    found, gradients = estimates.evaluated(lambda _, curves: wanted.linearised(curves))
    with np.errstate(all="ignore"):
        unknown = estimates.inverse.unidentified(gradients) | np.isnan(found)
    gradients[unknown | ~estimates.optimal[:, None]] = np.nan
    if function is None:
        gradients[np.isnan(estimates.values[:, wanted.chosen])] = np.nan
    values = np.full((len(data.columns["age"]), len(wanted.names)), np.nan)

    def work(curves: np.ndarray, block: Block) -> tuple[Cells, list[Slopes]]:
        posed = fits.posed(curves, block)
        options = {"objective": job.objective_of(posed.cells.kind)}
        rows = shape_of(posed.cells, _ROWS)[0]
        return posed.cells, _sensitivity((posed, estimates.theta[curves]), rows, **options)

    for curves, of_block in each_block(lay_out(job, _ROWS).batches, work):
        for index, curve in enumerate(curves):
            cells, slopes = take_rows(of_block, index)
            for tables, (by_deaths, by_size) in zip(cells.tables(), slopes, strict=True):
                for at, unit in enumerate(units.offsets[curve] + tables.unit):
                    own = take_rows(tables.cells, at), (by_deaths[:, at], by_size[:, at])
                    moves = _by_row(units.job, unit, *own)
                    values[data.offsets[unit] : data.offsets[unit + 1]] = moves @ gradients[curve].T
    columns = {"age": data.columns["age"], **dict(zip(wanted.names, values.T, strict=True))}
    frame = keyed_frame(data.keys, data.curve_of_row, columns)
    frame.attrs["notes"] = [_EMPTY] if np.isnan(values).any() else []
    return frame


def _by_row(
    job: Job, curve: int, cells: Cells, slopes: tuple[np.ndarray, np.ndarray]
) -> Float[np.ndarray, "rows theta"]:
    """The change in `theta` for each row's deaths; NaN for a row that the fit leaves out."""
    data, real = job.data, cells.weight > 0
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
def _sensitivity(rows: tuple[Posed, Array], count: Count, *, objective: Objective) -> PyTree:
    """`Slopes` for each of the cells' `tables()`."""

    def one(posed: Posed, theta: Theta) -> PyTree:
        tables = [each.cells for each in posed.cells.tables()]

        def moved(counts: list[tuple[Array, Array]]) -> Theta:
            pairs = zip(tables, counts, strict=True)
            cells = posed.cells.with_tables(
                [with_counts(objective, old, *new) for old, new in pairs]
            )
            return with_implicit_derivatives(objective, posed._replace(cells=cells), theta)

        return jax.jacrev(moved)([(cells.deaths, cells.size) for cells in tables])

    return map_rows(one, rows, count, lanes=None)
