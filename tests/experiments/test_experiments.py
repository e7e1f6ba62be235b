"""Each experiment's quick mode runs, and shows what is known beforehand."""

from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def quick(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)

    def run(module, *flags, size=("--quick",)):
        command = import_module(f"experiments.{module}").command
        result = CliRunner().invoke(
            command, [*size, "--out", str(tmp_path), *flags], catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        stem = f"experiment-{command.name}"
        assert (tmp_path / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
        return {p.stem[len(stem) + 1 :]: pd.read_csv(p) for p in tmp_path.glob(f"{stem}-*.csv")}

    return run


@pytest.mark.slow
def test_papers(quick):
    values = quick("papers.__main__")["values"]
    assert values["paper"].nunique() == 5
    found = values.set_index(["table", "quantity"])
    for key, printed, ours in (
        (("test", "critical value"), 1.6303e6, 89.3912),
        (("2: all, male", "loss"), 259, 1.358112),
        (("I: mle", "b"), 1.02648e-3, 5.221151e-4),
        (("1", "mu at 0"), 0.04896, 0.048961),
    ):
        row = found.loc[[key]].iloc[0]
        assert row["printed"] == pytest.approx(printed, rel=2e-3)
        assert row["ours"] == pytest.approx(ours, rel=1e-5)
        assert (row["reason"] == "agrees") == (key[0] == "1")


@pytest.mark.slow
def test_papers_in_full(quick):
    found = (
        quick("papers.__main__", size=())["values"].set_index(["table", "quantity"]).sort_index()
    )
    for key, expected in (
        (("parameters", "deviance"), (23_810.5, 2953.70)),
        (("1: all, male", "loss"), (80.5, 0.864287)),
        (("II: mle", "b"), (2.0389e-4, 2.4029e-4)),
    ):
        assert tuple(found.loc[[key], ["printed", "ours"]].iloc[0]) == pytest.approx(
            expected, rel=1e-3
        )


@pytest.mark.slow
def test_knots(quick):
    tables = quick("knots.__main__")
    excess = tables["searches"].groupby("strategy")["excess_percent"].mean()
    assert excess["recursion"] < 1
    assert min(excess["uniform"], excess["quantile"]) > 10
    held_out = tables["summary"].set_index("strategy")["held_out"]
    assert len(held_out) == 8
    assert held_out.between(70, 600).all()


@pytest.mark.slow
def test_chi_square(quick):
    tables = quick("chi_square.__main__")
    rates = tables["tests"].query("statistic == 'modified'").groupby("question")["rejected"].mean()
    assert 0.015 < rates["size"] < 0.09
    assert rates["power"] > 2 * rates["size"]
    selection = tables["selection"].set_index("rule")
    assert selection["right"]["bic"] > 0.5
    assert selection["coverage"]["true knots"] > 0.85


@pytest.mark.slow
def test_differences(quick):
    coverage = quick("differences")["coverage"].set_index("of")["3000000"]
    assert len(coverage) == 6
    assert 0.93 < coverage["e0, by single age"] < 0.97
    assert coverage.min() > 0.85


@pytest.mark.slow
def test_estimators_and_the_seed(quick):
    first, again, other = (quick("estimators", "--seed", seed)["errors"] for seed in "001")
    assert first.equals(again)
    assert not first.equals(other)
    errors = first.set_index("method")["curve_rmse"]
    assert 0.02 < errors["mle"] < errors["percentile"] < 0.2


@pytest.mark.slow
def test_defaults(quick, shared):
    found = quick("defaults", "--hmd", str(shared / "data/hmd"), size=())
    bands, (tables,) = found["bands"], found["tables"].itertuples()
    assert (bands["coverage"] >= [0.93, 0.92, 0.88]).all()
    assert (bands["width"] < [1.1, 0.65, 0.2]).all()
    assert (bands["wrong_by_20"] <= 0.021).all()
    assert (tables.no_e0, tables.odd_but_usable) == (0, 0)
    assert tables.odd_mu105 <= 3 and tables.e0_off_with_10000_deaths <= 9
    assert found["areas"]["worst"].max() < 30


@pytest.mark.slow
def test_cohorts(quick):
    sizes = quick("cohorts")["sizes"]
    assert (sizes[["fit", "proportionality", "log-rank"]] <= 0.2).all(axis=None)
    assert (sizes["coverage"] >= 0.8).all()
    assert sizes["variance"].iloc[1] == pytest.approx(0.5, abs=0.08)
