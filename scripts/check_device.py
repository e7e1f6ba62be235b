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
from typing import Any, NamedTuple

import click
import numpy as np
from jaxtyping import Float, Int

import jaxmort as jm

Chosen = Int[np.ndarray, " chosen"]
Results = Float[np.ndarray, "chosen values"]
Work = Callable[[], Results]
Row = dict[str, Any]
Stages = Callable[[], Iterator[Row]]

ADULTS, WHOLE_LIFE = (40, 90), (0, 98)
_LONGEST_WAIT = 600  # seconds
_REPEATED_FOR, _MOST_REPEATS = 2.0, 5
_BY_LITTER = {"frailty": "litter", "cluster": "litter"}
_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "equinox", "blackjax")


class Job(NamedTuple):
    name: str
    prepare: Callable[[int, Chosen, str], Work]
    """From the size of the batch, the curves to take from it and a device, to what is timed."""
    curves: int = 1
    most_on_cpu: int = 1
    """One core would take hours over a large batch, so it gets an even sample."""
    tolerance: float = 1e-6
    needs: str = "jax"

    @property
    def sample(self) -> Chosen:
        return np.linspace(0, self.curves - 1, min(self.curves, self.most_on_cpu)).astype(int)


# The jobs


def danish_arrays(curves: int, chosen: Chosen, ages: tuple[int, int]) -> dict[str, Any]:
    """The 78 Danish curves in turn, each with its deaths drawn anew."""
    danes = jm.read("example:denmark").between(*ages)
    deaths, exposure = (danes.columns[n].reshape(len(danes), -1) for n in ("deaths", "exposure"))
    source = np.arange(curves) % len(danes)
    drawn = np.random.default_rng(0).poisson(deaths[source])
    return {
        "age": np.arange(ages[0], ages[1] + 1.0),
        "deaths": 1.0 * drawn[chosen],
        "exposure": exposure[source[chosen]],
        "keys": {"curve": chosen},
    }


def fit(model: str, ages: tuple[int, int], curves: int, chosen: Chosen, device: str) -> Work:
    arrays = danish_arrays(curves, chosen, ages)

    def work() -> Results:
        table = jm.fit(jm.from_arrays(**arrays), model, device=device).to_frame()
        return table[["deviance", "n_params"]].to_numpy(float)

    return work


def adults_fitted(model: str, curves: int, chosen: Chosen, device: str) -> Any:
    return jm.fit(jm.from_arrays(**danish_arrays(curves, chosen, ADULTS)), model, device=device)


def measures(curves: int, chosen: Chosen, device: str) -> Work:
    fits = adults_fitted("makeham", curves, chosen, device)

    def work() -> Results:
        tables = fits.life_expectancy(65), fits.annuity(65, interest=0.03)
        return np.hstack([table[["estimate", "lower", "upper"]] for table in tables])

    return work


def regression(lives: int, _: int, __: Chosen, device: str, **clusters: Any) -> Work:
    """Weibull's law with ten covariates, and a third of the lives censored. With `clusters`, the
    options of the fit, they share a frailty in litters of 20."""
    random = np.random.default_rng(0)
    covariates = {f"x{number}": random.normal(size=lives) for number in range(10)}
    formula, level = " + ".join(covariates), np.exp(0.1 * sum(covariates.values()))
    if clusters:
        covariates["litter"] = np.arange(lives) // 20
        level *= random.gamma(2, 0.5, lives // 20).repeat(20)
    death = 80 * (random.exponential(size=lives) / level) ** 0.2
    end = random.uniform(50, 120, lives)

    def work() -> Results:
        data = jm.from_arrays(exit=np.minimum(death, end), died=death < end, covariates=covariates)
        fits = jm.fit(data, "weibull", covariates=formula, device=device, **clusters)
        return fits.hazard_ratios()[["ratio", "lower", "upper"]].to_numpy().reshape(1, -1)

    return work


def bootstrap(samples: int, curves: int, chosen: Chosen, device: str) -> Work:
    fits = adults_fitted("gompertz", curves, chosen, device)

    def work() -> Results:
        table = fits.intervals(method="bootstrap", samples=samples)
        return np.log(table[["se", "lower", "upper"]].to_numpy()).reshape(1, -1)

    return work


def forecast(_: int, __: Chosen, device: str) -> Work:
    women = jm.read("example:denmark").sel(sex="female")

    def work() -> Results:
        future = jm.fit_surface(women, "lee-carter", device=device).forecast(50)
        table = future.life_expectancy([0, 65], cohort=True)
        return table[["estimate", "lower", "upper"]].to_numpy().reshape(1, -1)

    return work


def posterior(curves: int, chosen: Chosen, device: str) -> Work:
    """Rounding sends chains different ways, so only their summaries can agree. Each is measured
    from the fit, in its standard errors."""
    fits = adults_fitted("gompertz", curves, chosen, device)
    estimates, errors = (np.column_stack([*each.values()]) for each in (fits.params, fits.se))

    def work() -> Results:
        table = fits.posterior(draws=4000).to_frame()
        means, spreads = (table[name].to_numpy().reshape(errors.shape) for name in ("mean", "sd"))
        return np.hstack([(means - estimates) / errors, spreads / errors])

    return work


def all_jobs(quick: bool) -> list[Job]:
    """Those that take longest to compile come first, as they start side by side."""

    def fits(model: str, curves: int, on_cpu: int, ages: tuple[int, int] = WHOLE_LIFE) -> Job:
        return Job(model, partial(fit, model, ages), curves, on_cpu)

    def draws(curves: int) -> Job:
        return Job("posterior", posterior, curves, 16, tolerance=0.2, needs="blackjax")

    if quick:
        return [
            fits("spline", 16, 16),
            *(fits(model, 100, 100) for model in ("heligman-pollard", "p-spline", "learned")),
            *(fits(model, 100, 100) for model in ("topals", "brass")),
            draws(2),
            Job("measures", measures, 100, 100),
            Job("regression on 20,000 lives", partial(regression, 20_000)),
            Job("bootstrap of 200 samples", partial(bootstrap, 200)),
            Job("surface and forecast", forecast),
        ]
    return [
        fits("spline", 100_000, 96),
        fits("spline", 100, 48),
        fits("p-spline", 10_000, 512),
        Job("frailty on 1,000,000 lives", partial(regression, 1_000_000, **_BY_LITTER)),
        *(fits("heligman-pollard", curves, 8192) for curves in (100_000, 4_000, 100)),
        draws(256),
        fits("learned", 10_000, 512),
        fits("gompertz", 1_000_000, 50_000, ADULTS),
        *(fits(model, 10_000, 2048) for model in ("topals", "brass")),
        Job("measures", measures, 100_000, 2048),
        Job("regression on 1,000,000 lives", partial(regression, 1_000_000)),
        Job("bootstrap of 100,000 samples", partial(bootstrap, 100_000)),
        Job("surface and forecast", forecast),
    ]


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
