#!/usr/bin/env python3
"""Run every kind of job on a device and on one CPU core, and compare their results and times.

It needs only jaxmort and its bundled data. docs/gpu.md explains the report.
"""

import json
import math
import multiprocessing
import os
import platform
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from importlib import metadata
from importlib.util import find_spec
from itertools import chain, cycle
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
from device_jobs import Chosen, Job, Results, Work, all_jobs
from jaxtyping import Float

import jaxmort as jm

Row = dict[str, Any]
Stages = Callable[[], Iterator[Row]]

_LONGEST_WAIT = 600  # seconds
_REPEATED_FOR, _MOST_REPEATS = 2.0, 5
_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "equinox", "blackjax")


# In a process of its own, a job compiles afresh, has its own peak memory, and may crash.


def describe(device: str) -> Iterator[Row]:
    from jaxmort.runtime.devices import placement_for

    devices = placement_for(device, large=True).devices
    name = _processor() if device == "cpu" else devices[0].device_kind
    yield {"device": name, "devices": len(devices), "platform": devices[0].client.platform_version}


def run(job: Job, chosen: Chosen, device: str) -> Iterator[Row]:
    """Yields after the first run, and again after the warm ones."""
    work = job.prepare(job.curves, chosen, device)
    first_seconds, first = _timed(work)
    yield {"first_seconds": first_seconds}
    before, times = _card_memory(device).get("num_allocs"), list[float]()
    while sum(times) < _REPEATED_FOR and len(times) < _MOST_REPEATS:
        seconds, results = _timed(work)
        times.append(seconds)
    card = _card_memory(device)
    if card and card["num_allocs"] == before:
        raise RuntimeError("The job did not use the card.")
    yield {
        "seconds": min(times),
        "peak_mb": card["peak_bytes_in_use"] / 2**20 if card else _host_peak_mb(),
        "host_peak_mb": _host_peak_mb(),
        "repeats_exactly": np.array_equal(first, results, equal_nan=True),
        "results": results[np.isin(chosen, job.sample)],
    }


def _timed(work: Work) -> tuple[float, Results]:
    started = time.perf_counter()
    results = work()
    return time.perf_counter() - started, results


def _card_memory(device: str) -> dict[str, int]:
    import jax

    return jax.local_devices(backend=device)[0].memory_stats() or {}


def _host_peak_mb() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def _serve(parent: Connection, stages: Stages, cache: str, core: int | None) -> None:
    os.environ.update(JAXMORT_CACHE=cache, JAXMORT_COMPILE="full")
    if core is not None:
        os.environ["JAX_PLATFORMS"] = "cpu"
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {core})
    try:
        for outcome in stages():
            parent.send(outcome)
            parent.recv()
    except Exception as error:
        if not isinstance(error, jm.InputError):
            traceback.print_exc()
        parent.send({"error": f"{type(error).__name__}: {error}"})


class Worker:
    """A process that starts on the first of some stages, and takes each other one when told."""

    def __init__(self, stages: Stages, cache: str = "", core: int | None = None) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(
            target=_serve, args=(theirs, stages, cache, core), daemon=True
        )
        self.process.start()
        theirs.close()
        self.found: Row = {}
        self.busy = True

    def wait(self) -> Row:
        if not self.busy:
            return self.found
        self.busy = False
        try:
            answered = self.pipe.poll(_LONGEST_WAIT)
            self.found |= self.pipe.recv() if answered else {"error": "The job did not end."}
        except (EOFError, ConnectionError):
            self.process.join()
            self.found["error"] = f"The process died, with the code {self.process.exitcode}."
        return self.found

    def finish(self) -> Row:
        """With the next stage."""
        if "error" not in self.found:
            if self.process.is_alive():
                self.pipe.send("go on")
            self.busy = True
            self.wait()
        self.stop()
        return self.found

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


# The report


def differences(found: Results, expected: Results) -> Float[np.ndarray, " chosen"]:
    """Each curve's largest: relative for values above 1, and infinite if a value is missing."""
    apart = np.abs(found - expected) / np.maximum(np.abs(expected), 1)
    return np.where(np.isnan(apart), np.inf, apart).max(axis=1)


def row_of(job: Job, on_device: Row, on_cpu: Row) -> Row:
    row: Row = {"name": job.name, "curves": job.curves, "cpu_curves": len(job.sample)}
    for name in ("seconds", "first_seconds", "peak_mb", "host_peak_mb", "repeats_exactly"):
        row[name] = on_device.get(name)
    row |= {"cpu_seconds": None, "largest_difference": None, "tolerance": job.tolerance}
    if not find_spec(job.needs):
        return row | {"status": "skipped", "error": f"It needs {job.needs}."}
    if error := on_device.get("error") or on_cpu.get("error"):
        return row | {"status": "failed", "error": error}
    apart = differences(on_device["results"], on_cpu["results"])
    return row | {
        "cpu_seconds": on_cpu["seconds"] * job.curves / len(job.sample),
        "largest_difference": float(apart.max()) if math.isfinite(apart.max()) else None,
        "curves_differing": int(np.sum(apart > job.tolerance)),
        "status": "differs" if np.any(apart > job.tolerance) else "ok",
    }


def checked(jobs: Sequence[Job], device: str) -> Iterator[Row]:
    """The jobs compile side by side. Each then has the machine to itself for its warm runs."""
    with ExitStack() as stack:
        caches = [stack.enter_context(TemporaryDirectory()) for _ in jobs]
        on_device = [
            Worker(partial(run, job, np.arange(job.curves), device), cache)
            for job, cache in zip(jobs, caches, strict=True)
        ]
        if device == "cpu":  # one core can then load the code that all of them compiled
            for worker in on_device:
                worker.wait()
        on_cpu = [
            Worker(partial(run, job, job.sample, "cpu"), cache, core)
            for job, cache, core in zip(jobs, caches, cycle(_cores()))
        ]
        for worker in on_device + on_cpu:
            stack.callback(worker.stop)
            worker.wait()
        for job, there, here in zip(jobs, on_device, on_cpu, strict=True):
            yield row_of(job, there.finish(), here.finish())


def _cores() -> list[int]:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return sorted(allowed or range(os.cpu_count() or 1))


def _versions() -> dict[str, str]:
    installed = {name: metadata.version(name) for name in _PACKAGES if find_spec(name)}
    return {"python": platform.python_version(), "jaxmort": jm.__version__, **installed}


def _line(row: Row) -> str:
    head = f"{row['status']:8}{row['name']:31}{row['curves']:>10,} curve(s)"
    if "error" in row:
        return f"{head}  {row['error']}"
    apart = math.inf if row["largest_difference"] is None else row["largest_difference"]
    return (
        f"{head}{row['seconds']:9.3f} s{row['cpu_seconds'] / row['seconds']:8.1f} times one core; "
        f"first {row['first_seconds']:.0f} s; differs by {apart:.0e}"
    )


def _write(report: Row, out: Path) -> None:
    partial_file = out.with_name(f"{out.name}.partial")
    try:
        partial_file.write_text(json.dumps(report, indent=1) + "\n", "utf-8")
        partial_file.replace(out)
    except OSError as error:
        raise click.BadParameter(f"Cannot write {out}: {error.strerror}.") from error


@click.command(help=__doc__)
@click.option("--device", type=click.Choice(["cpu", "gpu"]), required=True)
@click.option("--quick", is_flag=True, help="Small batches, for a few minutes on two cores.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), required=True)
@click.option("--job", "names", multiple=True, help="Run only the jobs whose names start so.")
@click.option(
    "--at-once",
    type=click.IntRange(1),
    default=min(len(_cores()), 8),
    help="The jobs that compile side by side. Lower it if memory is short.  [default: one for "
    "each core, up to 8]",
)
def main(device: str, quick: bool, out: Path, names: tuple[str, ...], at_once: int) -> None:
    started, offered = time.perf_counter(), all_jobs(quick)
    for name in names:
        if not any(job.name.startswith(name) for job in offered):
            known = "; ".join(dict.fromkeys(job.name for job in offered))
            raise click.BadParameter(f"No job is named '{name}'. Choose from: {known}.")
    jobs = [job for job in offered if job.name.startswith(names or "")]
    report: Row = {"device": None, "cpu": _processor(), "cores": len(_cores())}
    report |= {"versions": _versions(), "quick": quick, "finished": False, "jobs": []}
    asked = Worker(partial(describe, device))
    report |= asked.wait()
    asked.stop()
    _write(report, out)
    if "error" in report:
        raise click.ClickException(report["error"])
    click.echo(f"{report['device']}, beside one core of {report['cpu']}")
    waves = (jobs[first : first + at_once] for first in range(0, len(jobs), at_once))
    for row in chain.from_iterable(checked(wave, device) for wave in waves):
        report["jobs"].append(row)
        report["finished"] = len(report["jobs"]) == len(jobs)
        report["seconds"] = time.perf_counter() - started
        _write(report, out)
        click.echo(_line(row))
    sys.exit(int(any(row["status"] in ("failed", "differs") for row in report["jobs"])))


if __name__ == "__main__":
    main()
