"""Cutting a job into pieces, and running them on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from jaxmort.engine.blocks import split
from jaxmort.engine.estimates import Estimates, gather
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import lay_out
from jaxmort.families.registry import family_of
from jaxmort.fitting.remote import Remote
from jaxmort.fitting.runner import Progress, run, shut_down

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_on_cluster(
    job: Job, client: Any, progress: Progress | None
) -> tuple[Estimates, tuple[str, ...]]:
    fitter, total = family_of(job), len(job.data)
    notes = lay_out(job, fitter.most_rows).notes
    remote = Remote(client)
    least, most = (remote.piece(job.device, piece) for piece in (16, fitter.piece))
    size = min(most, max(-(-total // remote.at_once()), least))
    pieces = list(split(np.arange(total), size))

    def parts() -> Iterator[tuple[np.ndarray, Estimates]]:
        results = in_order(partial(run, of=total), map(job.take, pieces), remote)
        for curves, (estimates, _) in zip(pieces, results, strict=True):
            if progress:
                progress(int(curves[-1]) + 1, total)
            yield curves, estimates

    return gather(fitter.blank(total), parts()), notes


class Local:
    """What a `Remote` does, on this process's threads."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(self.at_once(), thread_name_prefix="jaxmort")
        self.submit, self.result = self.pool.submit, Future.result

    def at_once(self) -> int:
        return 2

    def cancel(self, _: Iterable[Any]) -> None:
        shut_down(self.pool)


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], remote: Remote | None
) -> Iterator[Result]:
    """`map`, a few items ahead, on a cluster's workers or here.

    Each task carries its own data, so the scheduler can repeat what a lost worker held.
    """
    waiting, workers = iter(items), remote or Local()
    running: deque[Any] = deque()
    try:
        while True:
            for item in islice(waiting, max(workers.at_once() - len(running), 0)):
                running.append(workers.submit(function, item))
            if not running:
                return
            yield workers.result(running.popleft())
    finally:
        workers.cancel(running)
