"""Refitting one curve to samples like it. A curve's samples do not depend on its batch."""

import numpy as np

from jaxmort.engine.blocks import Batch, Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.estimator import Refitted
from jaxmort.engine.job import Job
from jaxmort.engine.status import Status
from jaxmort.estimators.registry import estimator_of
from jaxmort.fitting.runner import each_block
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.runtime.kernel import take_rows


def refitted(
    job: Job, batches: list[Batch], fitted: Estimates, random: np.random.Generator | None = None
) -> Estimates:
    """The estimates of the one fitted curve, repeated with each sample's `theta` and `status`.

    With `random`, the samples vary as much as the truth may, and not only as the estimate does.
    """
    estimator, count = estimator_of(job), sum(len(batch.curves) for batch in batches)
    result = take_rows(fitted._replace(trace={}), np.zeros(count, int))
    result = estimator.family.redrawn(result, random) if random else result

    def work(curves: np.ndarray, block: Block) -> Refitted:
        return estimator.refit(curves, block.cells, take_rows(result, curves))

    with running_on(if_present(job.device), estimator.family.fills_a_card(count)):
        for curves, (theta, found) in each_block(batches, work):
            result.theta[curves] = theta
            result.status[curves] = np.where(found, Status.converged, Status.failed)
    return result
