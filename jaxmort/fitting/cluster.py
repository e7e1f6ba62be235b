"""Cutting a job into pieces, and running them on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from jaxmort.engine.blocks import split
from jaxmort.engine.estimates import Estimates, gather
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import lay_out
from jaxmort.families.registry import family_of, family_type
from jaxmort.fitting.remote import Remote
from jaxmort.fitting.runner import Progress, run, shut_down

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_on_cluster(
    job: Job, client: Any, device: str, progress: Progress | None
) -> tuple[Estimates, tuple[str, ...]]:
    fitter, total = family_of(job), len(job.data)
    notes = lay_out(job, fitter.most_rows).notes
    size = min(family_type(job.model).piece, max(-(-total // Remote(client).at_once()), 16))
    pieces = list(split(np.arange(total), size))

    def parts() -> Iterator[tuple[np.ndarray, Estimates]]:
        results = in_order(partial(run, device=device), map(job.take, pieces), client)
        for curves, (estimates, _) in zip(pieces, results, strict=True):
            if progress:
                progress(int(curves[-1]) + 1, total)
            yield curves, estimates

    return gather(fitter.blank(total), parts()), notes


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], client: Any
) -> Iterator[Result]:
    """`map`, a few items ahead, on the client's workers or here.

    Each task carries its own data, so the scheduler can repeat what a lost worker held.
    """
    waiting, here = iter(items), ThreadPoolExecutor(2, thread_name_prefix="jaxmort")
    remote = Remote(client) if client else None
    running: deque[Any] = deque()
    try:
        while True:
            room = (remote.at_once() if remote else 2) - len(running)
            for item in islice(waiting, max(room, 0)):
                running.append((remote or here).submit(function, item))
            if not running:
                return
            yield remote.result(running.popleft()) if remote else running.popleft().result()
    finally:
        if remote:
            remote.cancel(running)
        shut_down(here)
