"""`jaxmort table`, and the estimators' flags of `jaxmort fit`."""

import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import main

DANES = "example:denmark --where year=2012 --ages 60-90"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXMORT_CACHE", "")
    return lambda line: CliRunner().invoke(main, line.split())


def written(run, line):
    result = run(f"{line} --out out.csv")
    assert result.exit_code == 0, result.output
    return pd.read_csv("out.csv")


def test_english_life_table_12_without_jax():
    script = (
        "import sys; from jaxmort.cli import main; "
        "main(['table', 'example:elt12'], standalone_mode=False); assert 'jax' not in sys.modules"
    )
    shown = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    header, *rows = (line.split() for line in shown.stdout.splitlines())
    assert header == ["age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex", "mu"]
    assert (len(rows), rows[0][-1]) == (106, "0.048961")
    assert min(float(row[-1]) for row in rows) > 0


def danes():
    return jm.read("example:denmark").sel(year=2012)


def fitted():
    return jm.fit(danes(), "gompertz", ages=(60, 90))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            f"{DANES} --classes 5 --radix 1",
            lambda: jm.table(danes(), ages=(60, 90), classes=5, radix=1),
        ),
        (f"{DANES} --model gompertz", lambda: fitted().life_table()),
        (f"{DANES} --model gompertz --to 110", lambda: fitted().life_table(ages=(60, 110))),
        (
            f"{DANES} --model gompertz --show annuity --interest 0.02 --at 65,70 --confidence 0.9",
            lambda: fitted().annuity([65, 70], interest=0.02, level=0.9),
        ),
        (
            f"{DANES} --show tests --against example:denmark --against-where year=2011 --seed 0",
            lambda: jm.graduation_tests(
                danes().between(60, 90), jm.read("example:denmark").sel(year=2011)
            ),
        ),
        (
            "example:elt12 --show mu --at 0.5,2 --formula forward --degree 3 --log",
            lambda: jm.mu_from_lx("example:elt12", [0.5, 2], formula="forward", degree=3, log=True),
        ),
        ("example:hoel-mice --show empirical", lambda: jm.empirical("example:hoel-mice")),
        (
            "example:hoel-mice --show counts --classes 100",
            lambda: jm.tabulate("example:hoel-mice", 100).to_frame(),
        ),
    ],
)
def test_the_command_writes_what_python_gives(run, line, expected):
    found, wanted = written(run, f"table {line}"), expected().select_dtypes("number")
    pd.testing.assert_frame_equal(found[list(wanted)], wanted, check_dtype=False)


@pytest.mark.parametrize(
    ("flags", "level"),
    [
        (
            "bayes --prior-alpha 2 --prior-beta 0.0005 --prior-shape uniform:1,0.01",
            0.00060800558929,
        ),
        ("percentile --percentiles 0.25,0.75,weibull", 0.00072884277912),
    ],
)
def test_the_estimators_flags(run, flags, level):
    found = written(run, f"fit example:hoel-mice --model gompertz --method {flags}")
    assert found["b"].item() == pytest.approx(level, rel=1e-8)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--show annuity --model gompertz", "needs --interest"),
        ("--interest 0.03", "--show annuity"),
        ("--knots 3", "Add --model"),
        ("--to 120", "Add --model"),
        ("--show mu --model gompertz", "Leave out"),
        ("--show tests", "--against"),
        ("--show counts", "Only individual lifetimes"),
    ],
)
def test_flags_that_do_not_go_together(run, flags, message):
    result = run(f"table example:elt12 {flags}")
    assert result.exit_code == 2
    assert message in result.output
