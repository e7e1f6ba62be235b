"""The tests of a fit to a table, with p-values from tables drawn from the fit and refitted."""

import numpy as np

from jaxmort.analysis.residuals import fitted_rates
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import lay_out, scheme_of
from jaxmort.fitting.resampling import refitted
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


def tested(job: Job, fitted: Estimates, samples: int, random: np.random.Generator) -> Outcome:
    """`job` and `fitted` hold one curve."""
    cells = lay_out(job, 1).batches[0].build().cells
    rates, used = fitted_rates(fitted, cells), np.asarray(cells.weight[0]) > 0
    used[-1] &= cells.tail is None  # an open class has no end at which to compare distributions
    count = int(used.sum())
    if not job.data.traits.counted:
        size = table_weights(job.data, np.asarray(cells.age[0])[used], cells.central)[None]
        experience = _experience(cells, rates, used)._replace(size=size, variance=None)
        return judged(count, statistics(experience), None, note=NO_SAMPLE)
    found = statistics(_experience(cells, rates, used))
    if not samples:
        return judged(count, found, None)
    ((_, batches),) = scheme_of(job).resampled(lambda _: rates, samples, random, 1.0)
    drawn = batches[0].build().cells
    refits = fitted_rates(refitted(job, batches, fitted), drawn)
    kept = np.isfinite(refits[:, used]).all(axis=1)
    if kept.mean() < LEAST_SHARE_REFITTED:
        return judged(count, found, None, note=NOT_REFITTED)
    simulated: Statistics = statistics(_experience(drawn, refits, used))
    return judged(count, found, {name: each[kept] for name, each in simulated.items()}, "bootstrap")


def _experience(cells: Cells, rates: np.ndarray, used: np.ndarray) -> Experience:
    # A drawn cohort may die out early, which leaves its last classes without a deviation.
    observed = np.where(np.asarray(cells.weight) > 0, cells.observed, rates)[:, used]
    size, expected = np.asarray(cells.size)[:, used], rates[:, used]
    variance = rate_variance(expected, size, cells.central)
    width = np.asarray(cells.span[0])[used]
    return Experience(observed, expected, size, variance, width, cells.central)
