import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import main

GOMPERTZ = ("fit", "example:denmark", "--model", "gompertz", "--ages", "40-90")


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_the_main_job(tmp_path):
    result = run("fit", "example:denmark", "--out", tmp_path / "fits.csv")
    frame = pd.read_csv(tmp_path / "fits.csv")
    assert result.exit_code == 0
    assert "spline fitted by mle to 78 curves" in result.stdout
    assert list(frame)[:14] == [
        *("sex", "year", "model", "method", "status", "objective", "deviance", "loglik"),
        *("n_params", "aic", "bic", "chi2", "chi2_df", "chi2_p"),
    ]
    assert frame["status"].isin(["converged", "at_bound"]).all()
    assert frame["knots"].str.split().str.len().tolist() == frame["n_knots"].tolist()


def test_one_curve_prints_its_parameters_and_verdict():
    printed = run(*GOMPERTZ, "--where", "SEX=Female", "--where", "year=1974").stdout
    for text in (
        "mu(x) = b c^x",
        "1.105618",
        "deviance 207.5073",
        "rejects this model",
        "'scaled'",
    ):
        assert text in printed


def test_the_other_tables(tmp_path):
    files = {flag: tmp_path / f"{flag}.csv" for flag in ("out", "predict", "intervals")}
    run(*GOMPERTZ, "--at", "50,60", *(f"--{flag}={path}" for flag, path in files.items()))
    out, predicted, intervals = (pd.read_csv(p) for p in files.values())
    assert out["c"].tolist() == pytest.approx(
        jm.fit(GOMPERTZ[1], "gompertz", ages=(40, 90)).params["c"], rel=1e-14
    )
    assert predicted["hazard"][::2].tolist() == pytest.approx((out["b"] * out["c"] ** 50).tolist())
    assert intervals["name"].tolist() == ["b", "c"] * 78


def test_compare(tmp_path):
    models = ("--models", "gompertz,makeham", "--out", tmp_path / "ranks.csv")
    result = run("compare", "example:denmark", "--ages", "40-90", *models)
    assert "Curves won" in result.stdout
    assert len(pd.read_csv(tmp_path / "ranks.csv")) == 156


def test_too_many_parameters_name_the_curve_and_the_remedy():
    result = run("fit", "example:denmark", "--model", "makeham", "--ages", "40-41")
    assert result.exit_code == 1
    assert "78 of 78 fit(s) failed: 78 too_few_cells" in result.stderr
    assert "For sex=female, year=1974" in result.stderr
    assert "Widen the ages" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "gomperts"], "gompertz"),
        (["--knots", "3,5"], "--fixed-knots"),
        (["--model", "gompertz", "--knots", "3"], "applies only to the model 'spline'"),
        (["--where", "year=1066"], "No curve has year=1066"),
        (["--method", "best"], "Choose from"),
        (["--out", "fits.txt"], ".csv"),
    ],
)
def test_bad_usage_exits_with_2(arguments, message):
    result = run("fit", "example:denmark", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_help_and_usage_errors_do_not_import_jax():
    script = """if True:
        import sys
        from click.testing import CliRunner
        from jaxmort.cli import main
        verbs = main.list_commands(None)
        codes = {CliRunner().invoke(main, [verb, "-h"]).exit_code for verb in verbs}
        for arguments in (["--help"], ["fit"], ["fit", "example:denmark", "--ages", "old"]):
            codes.add(CliRunner().invoke(main, arguments).exit_code)
        print(sorted(codes), sorted({"jax", "pandas", "matplotlib"} & set(sys.modules)))
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[0, 2] []\n"
