"""Refitting one curve to many samples, by the method that fitted it."""

import numpy as np

from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.engine.status import Status
from jaxmort.estimators.azbel import closed_form
from jaxmort.estimators.level_shape import Unusable
from jaxmort.families.registry import family_of
from jaxmort.fitting.runner import each_block, run
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import FOR_AZBEL, FOR_LIVES
from jaxmort.runtime.kernel import take_rows


def refitted_to_cells(job: Job, fitted: Estimates, cells: Cells) -> Estimates:
    """The estimates repeated, with the `theta` and `status` of each row of `cells`."""
    result = _repeated(fitted, len(cells.size))
    if job.method_name in FOR_AZBEL:
        for row in range(len(cells.size)):
            try:
                found = closed_form(job.method_name, take_rows(cells, row), job.fix.get("T"))
            except Unusable:
                continue
            result.theta[row], result.status[row] = found[0], Status.converged
    else:
        _solve(job, result, np.arange(len(cells.size)), cells)
    return result


def refitted_to_lives(job: Job, fitted: Estimates) -> Estimates:
    """The same for each curve of the job's lifetimes."""
    if job.method_name in FOR_LIVES:
        return run(job)[0]
    result, batches = (
        _repeated(fitted, len(job.data)),
        lay_out(job, family_of(job).most_rows).batches,
    )
    list(each_block(batches, lambda rows, block: _solve(job, result, rows, block.cells)))
    return result


def _repeated(fitted: Estimates, samples: int) -> Estimates:
    result = take_rows(fitted._replace(trace={}), np.zeros(samples, int))
    result.status[:] = Status.failed
    return result


def _solve(job: Job, result: Estimates, rows: np.ndarray, cells: Cells) -> None:
    model, lower, upper, start = take_rows(
        (result.model, result.lower, result.upper, result.theta), rows
    )
    posed = Posed(model, cells, lower, upper)
    solution = family_of(job).solve(posed, start[:, None])
    result.theta[rows] = solution.point
    result.status[rows] = np.where(solution.optimal, Status.converged, Status.failed)
