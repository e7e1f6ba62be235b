"""Observed and fitted values in each age class that a fit used."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.engine.blocks import Block
from jaxmort.engine.counts import MOST_ROWS, fitted_rates
from jaxmort.engine.frames import keyed_frame
from jaxmort.engine.schemes import lay_out, scheme_of
from jaxmort.fitting.runner import each_block
from jaxmort.fitting.state import FitState
from jaxmort.runtime.kernel import take_rows

_NO_COUNTS = "Rates have no deaths, observed or expected, and a rate of 0 has no residual."
_IMPOSSIBLE = (
    "A residual is empty or infinite where the fit allows no such count, or has no hazard."
)
_COLUMNS = ("age", "width", "observed", "fitted", "deaths", "expected", "residual")


def residual_frame(fits: FitState) -> pd.DataFrame:
    job, estimates = fits.job, fits.estimates

    def work(curves: np.ndarray, block: Block) -> np.ndarray:
        own = take_rows(estimates, curves)
        cells = scheme_of(job).compared(own, block._replace(curves=curves))
        fitted = fitted_rates(own, cells)
        age, width = np.array(cells.age), np.array(cells.span)
        if cells.tail is not None:
            age[:, -1], width[:, -1] = cells.tail[:, 0], np.inf
        deaths, expected = np.asarray(cells.deaths), np.asarray(cells.size) * fitted
        with np.errstate(divide="ignore", invalid="ignore"):
            if not job.data.traits.counted:
                residual = np.where(deaths > 0, np.log(deaths / fitted), np.nan)
                deaths = expected = np.full_like(fitted, np.nan)
            else:
                variance = expected if cells.central else expected * (1 - fitted)
                residual = np.where(deaths == expected, 0, (deaths - expected) / np.sqrt(variance))
        curve = np.broadcast_to(curves[:, None], age.shape)
        columns: list[ArrayLike] = [
            curve,
            age,
            width,
            cells.observed,
            fitted,
            deaths,
            expected,
            residual,
        ]
        if cells.background is not None:
            columns.append(cells.background if cells.central else -np.expm1(-cells.background))
        return np.stack(list(map(np.asarray, columns)), axis=-1)[cells.weight > 0]

    parts = [part for _, part in each_block(lay_out(job, MOST_ROWS).batches, work)]
    names = (*_COLUMNS, *["background"] * job.data.has_background)
    rows = np.concatenate([np.empty((0, 1 + len(names))), *parts])
    curve, *columns = rows[np.argsort(rows[:, 0], kind="stable")].T
    frame = keyed_frame(job.data.keys, curve.astype(int), dict(zip(names, columns, strict=True)))
    frame.attrs["notes"] = [] if job.kind.counted else [_NO_COUNTS]
    if (
        job.kind.counted
        and not np.isfinite(frame["residual"][estimates.fitted[curve.astype(int)]]).all()
    ):
        frame.attrs["notes"] = [_IMPOSSIBLE]
    return frame
