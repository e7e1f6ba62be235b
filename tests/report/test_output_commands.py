import shutil

import pandas as pd
import pytest
from click.testing import CliRunner
from saved_cases import KEPT, danes, kept

import jaxmort as jm
from jaxmort.cli import main

SILER = KEPT / "siler.jaxmort"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXMORT_CACHE", "")


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert result.exit_code == code, result.output
    return result


def test_saved_fits_predict_the_same_numbers_and_labels_stay_text(tmp_path):
    label = "=1+1 [red]<b>$x$"
    danes().to_frame().assign(group=label).to_csv("data.csv", index=False)
    fitting = ("data.csv", "--model", "gompertz", "--ages", "40-90", "--save", "fits.jaxmort")
    first = run("fit", *fitting, "--predict", "first.csv", "--out", "first.json")
    second = run("fit", "fits.jaxmort", "--predict", "second.csv", "--out", "second.json")
    assert first.stdout == second.stdout and label in first.stdout
    for suffix in ("csv", "json"):
        assert len({path.read_bytes() for path in tmp_path.glob(f"[fs]*.{suffix}")}) == 1
    assert set(pd.read_csv("first.csv")["group"]) == {f"'{label}"}

    run("fit", "fits.jaxmort", "--model", "gompertz", "--ages", "50-90", "--out", "anew.csv")
    assert list(pd.read_csv("anew.csv")["age_min"]) == [50] * 3


def test_other_verbs_take_saved_fits():
    run("table", SILER, "--where", "year=2012", "--out", "table.parquet")
    pd.testing.assert_series_equal(
        pd.read_parquet("table.parquet")["ex"], kept("siler")[1].life_table()["ex"]
    )
    run("read", SILER, "--out", "data.xlsx")
    assert list(jm.read("data.xlsx").columns["exposure"]) == list(
        kept("siler").data.columns["exposure"]
    )


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_plots_take_their_format_from_the_name(name, start, tmp_path):
    run("fit", SILER, "--where", "year=2011", "--plot", name, "--report", "report.html")
    assert (tmp_path / name).read_bytes().startswith(start)
    assert "siler fitted by mle to male, 2011" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--save", "./fits.jaxmort"], "one of the input files"),
        (["--model", "gompertz", "--save", "fits.jaxmort"], "one of the input files"),
        (["--ages", "30-90"], "--ages does not apply"),
        (["--method", "log"], "--method does not apply"),
        (["example:denmark"], "Give it alone"),
        (["--plot", "a.bmp"], ".png, .svg, .pdf"),
        (["--plot-kind", "hazard"], "Add --plot"),
        (["--plot", "a.png", "--plot-kind", "trace"], "free knots"),
    ],
)
def test_what_cannot_be_done_is_refused_and_harms_nothing(arguments, message, tmp_path):
    shutil.copy(SILER, "fits.jaxmort")
    assert message in run("fit", "fits.jaxmort", *arguments, code=2).stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [SILER.read_bytes()]


@pytest.mark.parametrize("verb", ["fit", "table", "read"])
def test_a_damaged_file_is_bad_input(verb, tmp_path):
    (tmp_path / "cut.jaxmort").write_bytes(SILER.read_bytes()[:5000])
    assert "cut.jaxmort is damaged" in run(verb, "cut.jaxmort", code=2).stderr
