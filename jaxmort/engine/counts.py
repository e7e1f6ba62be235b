"""The counts that a fitted curve expects in age classes, and draws of them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy.random import Generator

from jaxmort.engine import kernels
from jaxmort.engine.blocks import shape_of
from jaxmort.engine.estimates import Estimates
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows

MOST_ROWS = 128


def fitted_rates(estimates: Estimates, cells: Cells) -> Float[np.ndarray, "curves cells"]:
    """The fitted counterpart of `cells.observed`; NaN for a curve that was not fitted."""
    rows, lanes = shape_of(cells, MOST_ROWS)
    rates = kernels.rates((estimates.model, estimates.theta, cells), rows, lanes=lanes)
    return np.where(estimates.fitted[:, None], rates, np.nan)


def draw_counts(
    cells: Cells,
    rates: Float[np.ndarray, "curves cells"],
    random: Generator,
    dispersion: float = 1.0,
) -> Cells:
    """The same cells, with deaths drawn at these rates and `dispersion` times as variable."""
    size, real = np.asarray(cells.size), np.asarray(cells.weight) > 0
    if cells.central:
        return replace(cells, deaths=dispersion * random.poisson(size * rates / dispersion))
    # Fewer lives that each count for more give the larger variance, and take fractional sizes.
    lives = np.maximum(np.round(size / dispersion), 1).astype(np.int64)
    if not cells.kind.fixed_total:
        return replace(cells, deaths=size * (random.binomial(lives, rates) / lives))
    alive = np.cumprod(np.pad(1 - rates * real, ((0, 0), (1, 0)), constant_values=1), axis=1)
    counts = random.multinomial(lives[:, 0], -np.diff(alive, append=0.0))
    at_risk = np.cumsum(counts[:, ::-1], axis=1)[:, :0:-1]
    each = size[:, :1] / lives[:, :1]
    return replace(
        cells,
        deaths=each * counts[:, :-1],
        size=each * np.maximum(at_risk, 1),
        weight=cells.weight * (at_risk > 0),
    )


def samples_from(
    fit: Estimates, cells: Cells, count: int, random: Generator, dispersion: float = 1.0
) -> Cells:
    """The cells of one fitted curve, repeated with deaths drawn from it."""
    copies, rates = take_rows((cells, fitted_rates(fit, cells)), np.zeros(count, int))
    return draw_counts(copies, rates, random, dispersion)
