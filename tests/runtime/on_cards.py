"""Run as a script: fits with a GPU's settings on virtual devices, and prints what was counted.

The arguments name the jobs.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxmort as jm
from jaxmort.runtime import devices, kernel, later

CARDS = devices.Placement(tuple(jax.devices()), 2)
counts, loops, scratch = {"trips": 0}, {}, {}


def counted(owner, name, count):
    original = getattr(owner, name)

    def both(*arguments):
        count(*arguments)
        return original(*arguments)

    setattr(owner, name, both)


def put(arrays, _):
    counts["bytes"] += sum(each.nbytes for each in jax.tree.leaves(arrays))


def got(_):
    counts["trips"] += devices.placement().wide


def launched(source):
    if source.padding.place.wide and not source.chunks:
        rows = source.padding.counts()
        counts["calls"].append([int(rows.sum()), rows.size * source.padding.block, int(rows.min())])
        memory = source.executable.compiled.result().memory_analysis()
        scratch[source.padding.block] = max(
            scratch.get(source.padding.block, 0), memory.temp_size_in_bytes
        )


def lowered(function, arguments, _):
    if devices.placement().wide:
        traced = jax.jit(function).trace(arguments[0], np.int64(1))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in text and "lapack" not in text
        name = function.func.__name__
        loops[name] = max(loops.get(name, 0), str(traced.jaxpr).count("= while["))


def measured(work):
    counts.update(bytes=0, trips=0, calls=[])
    return work(), dict(counts)


def deviances(fits):
    return fits.to_frame()["deviance"].tolist()


if __name__ == "__main__":
    devices._on = lambda backend: (
        devices.Placement(CARDS.devices[:1], 1) if backend == "cpu" else CARDS
    )
    counted(jax, "device_put", put)
    counted(jax, "device_get", got)
    counted(later.Source, "_launch", launched)
    counted(kernel, "lower", lowered)
    danes = jm.read("example:denmark")
    adults, five = danes.between(40, 90), danes.take(np.arange(0, 78, 16))
    many = partial(jm.fit_to_file, adults.take(np.arange(20_000) % 78), "gompertz", device="gpu")
    counts.update(bytes=0, calls=[])
    one = jm.fit(adults.take(np.arange(1)), "gompertz", device="gpu")
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "small": lambda: deviances(jm.fit(adults, "gompertz")),
            "law": lambda: deviances(jm.fit(adults, "gompertz", device="gpu")),
            "spline": lambda: deviances(jm.fit(five, jm.Spline(prior_deaths=0), device="gpu")),
            "p-spline": lambda: deviances(jm.fit(five, "p-spline", device="gpu")),
            "stream": lambda: many(out=Path(folder) / "fits.parquet").curves,
            "bootstrap": lambda: one.intervals(method="bootstrap")["se"].tolist(),
        }
        found = {name: measured(jobs[name]) for name in sys.argv[1:]}
    print(json.dumps({"jobs": found, "loops": loops, "scratch": scratch}))
