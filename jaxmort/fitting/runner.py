"""Running a job's blocks on every core."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Int

from jaxmort.data.keys import male_share
from jaxmort.engine.blocks import Batch, Block
from jaxmort.engine.estimates import Estimates, gather
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import lay_out
from jaxmort.estimators.registry import estimator_of
from jaxmort.runtime.blas import blas_on_one_thread
from jaxmort.runtime.devices import placement, running_on
from jaxmort.runtime.executables import job_of
from jaxmort.runtime.notice import notebook_progress, silenced

Progress = Callable[[int, int], None]
"""Called with the number of curves done and their total."""

Result = TypeVar("Result")


class Task(NamedTuple, Generic[Result]):
    members: Int[np.ndarray, " members"]
    """The curves or surfaces that it deals with."""
    work: Callable[[], Result]


def run(
    job: Job, progress: Progress | None = None, of: int = 0
) -> tuple[Estimates, tuple[str, ...]]:
    """The estimates of every curve, and notes on what was left out. The job may be a piece `of`
    more curves, whose number then decides where and on which code it runs."""
    estimator, size = estimator_of(job), max(len(job.data), of)
    with running_on(job.device, estimator.family.fills_a_card(size)), job_of(size):
        layout = lay_out(job, estimator.family.most_rows)
        parts = each_block(layout.batches, estimator.fit, progress)
        estimates = gather(estimator.family.blank(len(job.data)), parts)
    estimates.columns["hazard_at_105"][job.partial] = np.nan  # no population's need match it
    if job.model.yearly and job.infant_rate == "central":
        estimates.columns["male_share"] = male_share(job.data.keys, len(job.data))
    return estimates, layout.notes


def each_block(
    batches: list[Batch],
    work: Callable[[np.ndarray, Block], Result],
    progress: Progress | None = None,
) -> Iterator[tuple[np.ndarray, Result]]:
    """Yield each batch's curves with `work(curves, block)`."""
    tasks = [Task(batch.curves, partial(_on_block, work, batch)) for batch in batches]
    return each_task(tasks, progress)


def each_task(
    tasks: Sequence[Task[Result]], progress: Progress | None = None
) -> Iterator[tuple[np.ndarray, Result]]:
    """Yield each task's members with its result, in order. Compiled code frees the interpreter, so
    threads are enough to fill the cores."""
    done, total = 0, sum(len(task.members) for task in tasks)
    report = progress or notebook_progress()
    report(done, total)
    pool = ThreadPoolExecutor(placement().threads, thread_name_prefix="jaxmort")
    try:
        with job_of(total):
            context = copy_context()  # threads do not inherit the choice of device or code
        context.run(silenced.set, silenced.get() or progress is not None)
        with blas_on_one_thread():
            results = pool.map(lambda task: context.copy().run(task.work), tasks)
            for task, result in zip(tasks, results, strict=True):
                done += len(task.members)
                report(done, total)
                yield task.members, result
    finally:
        shut_down(pool)


def _on_block(work: Callable[[np.ndarray, Block], Result], batch: Batch) -> Result:
    return work(batch.curves, batch.build())


def shut_down(pool: ThreadPoolExecutor) -> None:
    """A thread cannot be stopped while it compiles, so Ctrl-C does not wait for it."""
    pool.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt), cancel_futures=True)
