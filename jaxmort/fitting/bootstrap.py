"""Refitting to samples drawn from a fit. A curve's samples do not depend on its batch."""

from functools import partial

import numpy as np

from jaxmort.analysis.residuals import fitted_rates
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import scheme_of
from jaxmort.fitting.resampling import refitted_to_cells, refitted_to_lives
from jaxmort.runtime.kernel import stack_rows


def refit(job: Job, fitted: Estimates, samples: int, seed: int, dispersion: float) -> Estimates:
    """One curve's estimates, repeated with the `theta` and `status` of each sample."""
    rates, random = partial(fitted_rates, fitted), np.random.default_rng(seed)
    return stack_rows(
        [
            refitted_to_lives(drawn, fitted)
            if job.kind.individual
            else refitted_to_cells(job, fitted, batches[0].build().cells)
            for drawn, batches in scheme_of(job).resampled(rates, samples, random, dispersion)
        ]
    )
