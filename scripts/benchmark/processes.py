"""The parts of the benchmark that time whole processes, as a user waits for them."""

import compileall
import sys
import sysconfig
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from operator import itemgetter
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import jaxmort as jm
from benchmark.measure import process
from benchmark.sections import Row, Setting

_PYTHON = [sys.executable, "-P"]
_COMMAND = [*_PYTHON, "-m", "jaxmort"]
_FIRST_MINUTE = """
import jaxmort as jm
fits = jm.fit(jm.read("example:denmark").sel(sex="female", year=2010), "{}", device="{}")
fits.life_expectancy(), fits.predict(range(100)), fits.life_table()
"""
_MAIN_MODELS = "spline,gompertz,makeham,weibull,kannisto,siler,thiele,heligman-pollard,carriere"


def _row(run: Row, **labels: str) -> Row:
    return {**labels, "wall s": run["wall"], "CPU s": run["cpu"], "peak MB": run["peak_mb"]}


def startup(setting: Setting) -> Iterator[Row]:
    """Import, fit one curve, and ask for its expectancy, band and life table."""
    # Without bytecode JAX takes twice as long to import, which would flatter every ratio.
    for folder in (sysconfig.get_path("purelib"), Path(jm.__file__).parent, setting.beside):
        if folder:
            compileall.compile_dir(folder, quiet=2)
    runs: dict[tuple[str, str], list[Row]] = defaultdict(list)
    # All take turns, since a shared machine's speed drifts.
    for _, model, (tool, environment) in product(
        range(3), ("heligman-pollard", "spline"), setting.versions.items()
    ):
        runs["import jax", ""].append(process([*_PYTHON, "-c", "import jax"])[0])
        command = [*_PYTHON, "-c", _FIRST_MINUTE.format(model, setting.device)]
        with tempfile.TemporaryDirectory() as home:
            # The cache is where the default puts it on Linux, in a home of its own.
            settings = environment | {"XDG_CACHE_HOME": home, "HOME": home}
            for when in ("first", "later"):
                runs[f"{model}, {when}", tool].append(process(command, **settings)[0])
    medians = {
        key: sorted(each, key=itemgetter("wall"))[len(each) // 2] for key, each in runs.items()
    }
    for (job, tool), run in medians.items():
        ratio = run["wall"] / medians["import jax", ""]["wall"]
        yield _row(run, job=job, tool=tool) | {"ratio": ratio}


def files(setting: Setting) -> Iterator[Row]:
    """Gompertz's law through the command, from one CSV to another, with the code compiled."""
    with np.load(setting.curves("gompertz")) as arrays:
        age, deaths, exposure = (arrays[name] for name in ("age", "deaths", "exposure"))
    source, out, random = (
        setting.folder / "in.csv",
        setting.folder / "out.csv",
        np.random.default_rng(0),
    )
    command = [*_COMMAND, "fit", str(source), "--model", "gompertz", "--out", str(out)]
    for count in (setting.most // 200, setting.most // 10, setting.most):
        with source.open("wb") as stream:
            for first in range(0, count, 50_000):
                area = np.arange(first, min(first + 50_000, count))
                columns = {
                    "area": area.repeat(len(age)),
                    "age": np.tile(age, len(area)),
                    "deaths": random.poisson(deaths[area % len(deaths)]).ravel(),
                    "exposure": exposure[area % len(deaths)].ravel(),
                }
                csv.write_csv(pa.table(columns), stream, csv.WriteOptions(include_header=not first))
        for tool, environment in list(setting.versions.items())[: 1 + (count < setting.most)]:
            cache = str(setting.folder / "cache")
            run = process(
                [*command, "--device", setting.device], JAXMORT_CACHE=cache, **environment
            )
            if count > setting.most // 200:  # the smallest only fills the cache
                yield _row(run[0], curves=f"{count:,}", tool=tool)


def database(setting: Setting) -> Iterator[Row]:
    """The spline and eight laws on every curve, in one command, with nothing compiled."""
    sexes = ["--where", f"sex={','.join(np.unique(setting.data.keys['sex']))}"]
    flags = ["--models", _MAIN_MODELS, "--ages", "0-100", "--device", setting.device, *sexes]
    command = [
        *_COMMAND,
        "compare",
        setting.source,
        *flags,
        "--out",
        str(setting.folder / "all.csv"),
    ]
    runs = {
        tool: process(command, JAXMORT_CACHE="", **environment)[0]
        for tool, environment in setting.versions.items()
    }
    for tool, run in runs.items():
        ratio = run["wall"] / runs["jaxmort"]["wall"]
        yield _row(run, curves=f"{len(setting.data):,}", tool=tool) | {"ratio": ratio}
