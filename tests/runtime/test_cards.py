"""What can be counted of a GPU's work without one: bytes sent, trips to the host, and padding."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.families.spline.family import SplineFamily
from jaxmort.runtime import devices

slow = partial(pytest.param, marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def run(pytestconfig):
    jobs = ["small", "law", "stream", "bootstrap"]
    jobs += ["spline", "p-spline"] * pytestconfig.getoption("--slow")
    cards = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAXMORT_CACHE": ""}
    script = [sys.executable, "-P", Path(__file__).with_name("on_cards.py"), *jobs]
    done = subprocess.run(script, env=os.environ | cards, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_cards_give_what_the_cpu_does(run):
    here = jm.fit(jm.read("example:denmark").between(40, 90), "gompertz")
    assert run["jobs"]["law"][0] == pytest.approx(here.to_frame()["deviance"].tolist(), rel=1e-8)
    errors = here[0].intervals(method="bootstrap")["se"]
    assert run["jobs"]["bootstrap"][0] == pytest.approx(errors.tolist(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "model"), [("spline", jm.Spline(prior_deaths=0)), ("p-spline", "p-spline")]
)
def test_cards_give_the_cpus_splines(run, job, model):
    here = jm.fit(jm.read("example:denmark").take(np.arange(0, 78, 16)), model).to_frame()
    assert run["jobs"][job][0] == pytest.approx(here["deviance"].tolist(), rel=1e-8)


def test_a_small_job_stays_on_the_cpu(run):
    assert run["jobs"]["small"][1] == {"bytes": 0, "trips": 0, "calls": []}


@pytest.mark.parametrize(
    ("job", "rows", "trips", "bytes_a_row"),
    [
        ("law", 96, 1, 3_500),
        slow("spline", 12, 1, 15_000),
        slow("p-spline", 24, 4, 8_000),
        ("stream", 4 * 6144, 4, 3_500),
        ("bootstrap", 6144, 4, 3_500),
    ],
)
def test_a_block_is_sent_once_and_dealt_over_every_card(run, job, rows, trips, bytes_a_row):
    counts = run["jobs"][job][1]
    assert 0 < counts["trips"] <= trips
    assert 0 < counts["bytes"] <= rows * bytes_a_row
    assert all(fewest > 0 for real, _, fewest in counts["calls"] if real >= 3)


@pytest.mark.slow
def test_only_the_solver_has_an_open_loop_besides_that_over_chunks(run):
    assert {"guess", "assess", "propose", "refine"} < run["loops"].keys()
    assert {name: count for name, count in run["loops"].items() if count > 1} == {"solve": 3}


@pytest.mark.slow
def test_blocks_suit_the_memory(run):
    scales = [devices.scale_for(gigabytes * 2**30) for gigabytes in (1, 6, 16, 80)]
    assert scales == [16, 64, 256, 512]
    a_curve = run["scratch"]["4"] / 4
    assert 0 < 4 * a_curve * SplineFamily.most_rows < devices.BYTES_PER_SCALE


@pytest.mark.parametrize(("given", "expected"), [({}, "false"), ({"MEM_FRACTION": ".5"}, "None")])
def test_a_cards_memory_is_not_taken_unasked(given, expected):
    show = "import os, jaxmort.runtime.devices; print(os.getenv('XLA_PYTHON_CLIENT_PREALLOCATE'))"
    settings = {name: value for name, value in os.environ.items() if not name.startswith("XLA_")}
    settings |= {f"XLA_PYTHON_CLIENT_{name}": value for name, value in given.items()}
    done = subprocess.run([sys.executable, "-c", show], env=settings, capture_output=True)
    assert done.stdout.decode().strip() == expected
