"""The command in a process whose settings are not jaxmort's own."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import jaxmort as jm

COMMAND = [sys.executable, "-m", "jaxmort"]
DEBUGGING = {
    "JAX_DEBUG_NANS": "1",
    "JAX_DISABLE_JIT": "1",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAXMORT_CACHE": "",
}
HELD = """
import signal, sys, time
from jaxmort.cli import main
from jaxmort.runtime import executables

def compile_for(*_):
    print("compiling", flush=True)
    time.sleep(3600)

signal.signal(signal.SIGINT, signal.default_int_handler)
executables.compile_for = compile_for
main(sys.argv[1:])
"""


def run(*arguments, cwd, **settings):
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | settings | {"PYTHONPATH": path}
    done = subprocess.run([*COMMAND, *arguments], cwd=cwd, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gompertz", "spline"])
def test_the_debugging_settings_of_jax_change_nothing(model, tmp_path):
    flags = f"--model {model} --ages 40-90 --where year=2000 --show expectancy --out e.csv"
    run("table", "example:denmark", *flags.split(), cwd=tmp_path, **DEBUGGING)
    fits = jm.fit(jm.read("example:denmark").sel(year=2000), model, ages=(40, 90))
    found = pd.read_csv(tmp_path / "e.csv")
    assert found["upper"].tolist() == pytest.approx(fits.life_expectancy()["upper"].tolist())


def test_a_label_that_the_stream_cannot_encode_is_escaped(tmp_path):
    rows = [f"{place},{age},5,100" for place in ("東京", "Oslo") for age in (60, 61)]
    (tmp_path / "a.csv").write_text("\n".join(["region,age,deaths,exposure", *rows]), "utf-8")
    assert rb"\u6771\u4eac" in run("table", "a.csv", cwd=tmp_path, PYTHONIOENCODING="cp1252")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT to send")
def test_ctrl_c_does_not_wait_for_the_compiler():
    command = [sys.executable, "-c", HELD, "fit", "example:denmark", "--model", "gompertz"]
    with subprocess.Popen(
        command,
        env=os.environ | {"JAXMORT_CACHE": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            assert process.stdout.readline() == b"compiling\n"
            process.send_signal(signal.SIGINT)
            assert b"Aborted!" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
