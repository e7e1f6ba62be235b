"""Refitting to samples drawn from a fit. A curve's samples do not depend on its batch."""

from dataclasses import replace

import jax
import numpy as np

from jaxmort.analysis.residuals import fitted_rates
from jaxmort.data.curves import offsets_from
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.fitting.resampling import refitted_to_cells, refitted_to_lives, rounds
from jaxmort.fitting.runner import lay_out
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import stack_rows


def refit(job: Job, fitted: Estimates, samples: int, seed: int, dispersion: float) -> Estimates:
    """One curve's estimates, repeated with the `theta` and `status` of each sample.

    Counts are drawn from the fitted model, with their variance multiplied by `dispersion`.
    Lifetimes are resampled, since the model says nothing of how they were censored.
    """
    random = np.random.default_rng(seed)
    if job.kind != "lifetimes":
        cells = lay_out(job, 1).batches[0].build().cells
        drawn = draw_counts(cells, fitted_rates(fitted, cells)[0], samples, random, dispersion)
        return refitted_to_cells(job, fitted, drawn)
    counts = rounds(samples, len(job.data.columns["weight"]))
    return stack_rows([refitted_to_lives(_resampled(job, n, random), fitted) for n in counts])


def draw_counts(
    cells: Cells, rates: np.ndarray, samples: int, random: np.random.Generator, dispersion: float
) -> Cells:
    """`cells` of one curve, repeated with deaths drawn at these rates."""
    size, real = np.asarray(cells.size[0]), np.asarray(cells.weight[0]) > 0
    drawn = jax.tree.map(lambda array: np.repeat(array, samples, axis=0), cells)
    shape = (samples, len(size))
    if cells.central:
        return replace(drawn, deaths=dispersion * random.poisson(size * rates / dispersion, shape))
    # Fewer lives that each count for more give the larger variance, and take fractional sizes.
    lives = np.maximum(np.round(size / dispersion), 1).astype(np.int64)
    if cells.kind != "cohort":
        return replace(drawn, deaths=size * (random.binomial(lives, rates, shape) / lives))
    alive = np.cumprod(np.append(1.0, 1 - rates * real))
    counts = random.multinomial(lives[0], -np.diff(alive, append=0.0), samples)
    at_risk = np.cumsum(counts[:, ::-1], axis=1)[:, :0:-1]
    each = size[0] / lives[0]
    return replace(
        drawn,
        deaths=each * counts[:, :-1],
        size=each * np.maximum(at_risk, 1),
        weight=drawn.weight * (at_risk > 0),
    )


def _resampled(job: Job, samples: int, random: np.random.Generator) -> Job:
    weight = job.data.columns["weight"]
    # Whole weights count lives; others are sampling weights, which stay with their rows.
    if np.all(weight == np.round(weight)):
        drawn = random.multinomial(int(weight.sum()), weight / weight.sum(), samples)
    else:
        drawn = weight * random.multinomial(
            len(weight), np.full(len(weight), 1 / len(weight)), samples
        )
    columns = {name: np.tile(column, samples) for name, column in job.data.columns.items()}
    columns["weight"] = drawn.ravel().astype(float)
    offsets = offsets_from(np.full(samples, len(weight)))
    return replace(job, data=replace(job.data, keys={}, offsets=offsets, columns=columns))
