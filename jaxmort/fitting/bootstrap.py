"""Refitting to samples drawn from a fit. A curve's samples do not depend on its batch."""

from dataclasses import replace

import jax
import numpy as np

from jaxmort.data.curves import offsets_from
from jaxmort.fitting.classwise import fitted_rates
from jaxmort.fitting.estimates import Estimates, run_solver
from jaxmort.fitting.job import Job
from jaxmort.fitting.kernels import Posed
from jaxmort.fitting.runner import each_block, lay_out
from jaxmort.fitting.status import Status
from jaxmort.objectives.cells import Cells
from jaxmort.solve.kernel import take_rows

_MOST_ROWS = 256
_MOST_LIVES_AT_ONCE = 2_000_000


def refit(job: Job, fitted: Estimates, samples: int, seed: int, dispersion: float) -> Estimates:
    """One curve's estimates, repeated with the `theta` and `status` of each sample.

    Counts are drawn from the fitted model, with their variance multiplied by `dispersion`.
    Lifetimes are resampled, since the model says nothing of how they were censored.
    """
    random = np.random.default_rng(seed)
    result = take_rows(fitted._replace(trace={}), np.zeros(samples, int))
    result.status[:] = Status.failed

    def solve(rows: np.ndarray, cells: Cells) -> None:
        model, lower, upper, start = take_rows(
            (result.model, result.lower, result.upper, result.theta), rows
        )
        solution = run_solver(job, Posed(model, cells, lower, upper), start[:, None], _MOST_ROWS)
        result.theta[rows] = solution.point
        result.status[rows] = np.where(solution.optimal, Status.converged, Status.failed)

    if job.kind != "lifetimes":
        cells = lay_out(job, 1).batches[0].build().cells
        drawn = draw_counts(cells, fitted_rates(fitted, cells)[0], samples, random, dispersion)
        solve(np.arange(samples), drawn)
        return result
    at_once = max(_MOST_LIVES_AT_ONCE // len(job.data.columns["weight"]), 1)
    for rows in np.split(np.arange(samples), range(at_once, samples, at_once)):
        batches = lay_out(_resampled(job, len(rows), random), _MOST_ROWS).batches
        list(each_block(batches, lambda curves, block, rows=rows: solve(rows[curves], block.cells)))  # type: ignore[misc]
    return result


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
