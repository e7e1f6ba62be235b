"""The tests of a fit to a table, with p-values from tables drawn from the fit and refitted."""

import numpy as np

from jaxmort.engine.blocks import Block
from jaxmort.engine.counts import fitted_rates
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import scheme_of
from jaxmort.fitting.resampling import refitted
from jaxmort.fitting.runner import each_block
from jaxmort.inference.graduation import Experience, Statistics, rate_variance, statistics
from jaxmort.lifetable.agreement.outcome import (
    LEAST_SHARE_REFITTED,
    NO_SAMPLE,
    NOT_REFITTED,
    Outcome,
    judged,
)
from jaxmort.lifetable.agreement.standard import table_weights
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import stack_rows, take_rows


def tested(job: Job, fitted: Estimates, samples: int, random: np.random.Generator) -> Outcome:
    """`job` and `fitted` hold one curve."""
    scheme, central = scheme_of(job), job.kind.central
    cells = scheme.batches_for(fitted.model)[0].build().cells
    rates, used = fitted_rates(fitted, cells), np.asarray(cells.weight[0]) > 0
    used[-1] &= cells.tail is None  # an open class has no end at which to compare distributions
    count = int(used.sum())
    if not job.data.traits.counted:
        size = table_weights(job.data, np.asarray(cells.age[0])[used], central)[None]
        experience = _experience(cells, rates, used, central)._replace(size=size, variance=None)
        return judged(count, statistics(experience), None, note=NO_SAMPLE)
    found = statistics(_experience(cells, rates, used, central))
    if not samples:
        return judged(count, found, None)
    ((_, batches),) = scheme.resampled(fitted, samples, random, 1.0)
    refits = refitted(job, batches, fitted)

    def work(curves: np.ndarray, block: Block) -> tuple[np.ndarray, Statistics]:
        rates = fitted_rates(take_rows(refits, curves), block.cells)
        sound = np.isfinite(rates[:, used]).all(axis=1)
        return sound, statistics(_experience(block.cells, rates, used, central))

    kept, simulated = stack_rows([found for _, found in each_block(batches, work)])
    if kept.mean() < LEAST_SHARE_REFITTED:
        return judged(count, found, None, note=NOT_REFITTED)
    return judged(count, found, {name: each[kept] for name, each in simulated.items()}, "bootstrap")


def _experience(cells: Cells, rates: np.ndarray, used: np.ndarray, central: bool) -> Experience:
    # A drawn cohort may die out early, which leaves its last classes without a deviation.
    observed = np.where(np.asarray(cells.weight) > 0, cells.observed, rates)[:, used]
    size, expected = np.asarray(cells.size)[:, used], rates[:, used]
    variance = rate_variance(expected, size, central)
    width = np.asarray(cells.span[0])[used]
    return Experience(observed, expected, size, variance, width, central)
