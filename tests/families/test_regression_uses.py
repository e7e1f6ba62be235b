"""A fit with covariates takes the same uses as any other."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from test_regression import trial

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.objectives.pooled import Pooled

DANES = jm.read("example:denmark").sel(year=[2000, 2005, 2010]).between(50, 89)
FORMULA = "sex + I(year - 2005)"
EFFECTS = ["sex[T.male]", "I(year - 2005)"]


@pytest.fixture(scope="module")
def of_tables():
    return jm.fit(DANES, "gompertz", covariates=FORMULA)


@pytest.fixture(scope="module")
def of_lives():
    return jm.fit(trial(600), "gompertz", covariates="arm + log(dose)")


@pytest.fixture(scope="module")
def glm():
    """Gompertz's law is a Poisson regression on age: its design, deaths and expected deaths."""
    rows = DANES.to_frame()
    x = np.column_stack([0 * rows.age + 1, rows.age - 70, rows.sex == "male", rows.year - 2005])
    x, deaths, beta = x.astype(float), rows.deaths.to_numpy(), np.array([-4, 0.1, 0, 0])
    for _ in range(20):
        expected = rows.exposure.to_numpy() * np.exp(x @ beta)
        beta = beta + np.linalg.solve(x.T * expected @ x, x.T @ (deaths - expected))
    return rows.assign(expected=expected), x, np.linalg.inv(x.T * expected @ x)


def effects(intervals):
    return intervals.set_index("parameter").loc[EFFECTS]


@pytest.mark.slow
def test_influence_is_that_of_a_poisson_regression(of_tables, glm):
    rows, x, covariance = glm
    found = rows.merge(of_tables.influence(), on=["sex", "year", "age"], validate="1:1")
    assert len(found) == len(rows)
    assert found[EFFECTS].to_numpy() == pytest.approx((x @ covariance)[:, 2:], rel=1e-4, abs=1e-10)


@pytest.mark.slow
def test_influence_finds_the_units_of_each_fit():
    fits = jm.fit(DANES, "gompertz", covariates="sex")
    whole, alone = fits.influence().query("year == 2005"), fits.sel(year=2005).influence()
    assert len(alone) == 80
    pd.testing.assert_frame_equal(whole.reset_index(drop=True), alone)


def test_the_sandwich_is_that_of_a_poisson_regression(of_tables, glm):
    rows, x, covariance = glm
    leverage = rows.expected * np.sum(x @ covariance * x, axis=1)
    squares = ((rows.deaths - rows.expected) ** 2 / (1 - leverage)).to_numpy()
    errors = np.sqrt(np.diag(covariance @ (x.T * squares @ x) @ covariance))
    found = effects(of_tables.intervals(uncertainty="sandwich"))
    assert found["se"].to_numpy() == pytest.approx(errors[2:], rel=1e-4)


@pytest.mark.parametrize("uncertainty", ["plain", "scaled"])
def test_the_bootstrap_of_tables_gives_their_errors(of_tables, glm, uncertainty):
    found = of_tables.intervals(method="bootstrap", samples=300, uncertainty=uncertainty)
    dispersion = of_tables.to_frame()["dispersion"][0] if uncertainty == "scaled" else 1
    errors = np.sqrt(dispersion * np.diag(glm[2])[2:])
    assert effects(found)["se"].to_numpy() == pytest.approx(errors, rel=0.13)


def test_the_bootstrap_of_lives_keeps_each_with_its_covariates(of_lives):
    drawn, delta = of_lives.intervals(method="bootstrap", samples=200)[2:], of_lives.intervals()[2:]
    assert drawn["se"].tolist() == pytest.approx(delta["se"].tolist(), rel=0.2)
    assert ((drawn["lower"] + drawn["upper"]) / 2 - delta["estimate"]).abs().max() < 0.05


def statistic(tests, name, column="statistic"):
    return tests.set_index("test").loc[name, column]


def test_graduation_tests_of_tables_sum_over_the_units(of_tables, glm):
    by_age = glm[0].groupby("age")[["deaths", "expected"]].sum()
    squares = np.sum((by_age.deaths - by_age.expected) ** 2 / by_age.expected)
    tests = of_tables.graduation_tests(samples=39)
    assert statistic(tests, "chi_square") == pytest.approx(squares, rel=1e-5)
    assert statistic(tests, "chi_square", "p") == 1 / 40
    true = jm.fit(jm.simulate(of_tables, seed=1), "gompertz", covariates=FORMULA)
    assert statistic(true.graduation_tests(samples=39), "chi_square", "p") > 0.05


@pytest.mark.slow
def test_graduation_tests_of_lives_allow_for_the_frail_dying_first():
    random = np.random.default_rng(0)
    frail = random.random(800) < 0.5
    death = 10 * np.log1p(random.exponential(size=800) / (1e-3 * np.where(frail, 20, 1)))
    lives = jm.from_arrays(exit=death, covariates={"frail": 1 * frail})
    with_it, without = (
        jm.fit(lives, "gompertz", covariates=formula).graduation_tests(samples=39)
        for formula in ("frail", None)
    )
    for name in ("chi_square", "kolmogorov_smirnov"):
        assert statistic(without, name, "p") < 0.05 < statistic(with_it, name, "p")
    assert statistic(with_it, "kolmogorov_smirnov") < 0.04


@pytest.mark.parametrize(("data", "formula"), [(DANES, FORMULA), (trial(200), "arm")])
def test_verify_checks_the_sum_over_units(data, formula):
    checks = jm.verify(data, "gompertz", covariates=formula)
    assert checks.passed, checks
    assert checks.to_frame().astype(str).apply(" ".join, axis=1).str.contains("all units").any()


def test_verify_notices_a_wrong_sum(monkeypatch):
    def doubled(self, *arguments):
        near = original(self, *arguments)
        return near._replace(summed=(2 * near.summed[0], near.summed[1]))

    original = Pooled.linearise
    jm.fit(DANES.between(60, 80), "gompertz", covariates="sex")
    monkeypatch.setattr(Pooled, "linearise", doubled)
    checks = jm.verify(DANES.between(60, 80), "gompertz", covariates="sex").to_frame()
    assert set(checks.query("not passed")["at"].str.endswith("all units")) == {True}


def test_a_stream_holds_the_same_fits(tmp_path):
    out = tmp_path / "fits.parquet"
    assert jm.fit_to_file(DANES, "gompertz", covariates="sex", out=out).curves == 3
    streamed, whole = pd.read_parquet(out), jm.fit(DANES, "gompertz", covariates="sex").to_frame()
    assert streamed[EFFECTS[0]].tolist() == pytest.approx(whole[EFFECTS[0]].tolist(), rel=1e-9)


def test_a_stream_refuses_pieces_that_part_a_fits_units(tmp_path):
    pieces = (DANES.sel(year=year) for year in (2000, 2005))
    with pytest.raises(jm.InputError, match="lie in several pieces"):
        jm.fit_to_file(pieces, "gompertz", covariates="year", out=tmp_path / "fits.parquet")


@pytest.mark.slow
@pytest.mark.parametrize("family", [jm.Topals, jm.Brass])
def test_a_regression_serves_as_a_standard(family):
    danes = jm.read("example:denmark").sel(year=2010).between(0, 95)
    men = jm.fit(danes, "siler", covariates="sex").given(sex="male")
    ages = np.arange(96)
    integrals = -np.diff(np.log(men.survival(np.arange(97), since=0)))
    exact = jm.from_arrays(ages, deaths=-1e7 * np.expm1(-integrals), at_risk=1e7)
    found = jm.fit(exact, family(men))
    assert found.hazard([30.5, 80.5]) == pytest.approx(men.hazard([30.5, 80.5]), rel=5e-3)


@pytest.mark.slow
def test_the_command_shows_the_graduation_tests():
    asked = "fit example:denmark --where year=2000 --ages 50-89 --model gompertz --covariates sex"
    done = CliRunner().invoke(main, [*asked.replace("fit", "table").split(), "--show", "tests"])
    assert done.exit_code == 0 and "chi_square" in done.output, done.output
