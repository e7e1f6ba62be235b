"""`learned`, TOPALS and Brass against SciPy's optima, known truths and their own refusals."""

import json
from functools import cache

import build_library
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import optimize, stats

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.families.relational.library import BUNDLED
from jaxmort.families.relational.mixture import Evidence, Normal

AGES = np.arange(99)
DANES = jm.read("example:denmark")


def pooled(sex, years="2008-2012"):
    counts = DANES.sel(sex=sex, year=years).to_frame().groupby("age")[["deaths", "exposure"]].sum()
    return (counts["deaths"] / counts["exposure"]).to_numpy()[:99], counts["exposure"].to_numpy()[
        :99
    ]


@cache
def towns(people=10_000, count=24, factor=1.0):
    rate, exposure = pooled("male")
    exposure = exposure * people / exposure.sum()
    deaths = np.random.default_rng(0).poisson(factor * rate * exposure, (count, len(AGES)))
    return jm.from_arrays(AGES, deaths=deaths, exposure=exposure), factor * rate


def scores(fits, truth):
    bands, truth = fits.predict(AGES[1:] + 0.5), np.tile(truth[1:], len(fits))
    covered = (bands["hazard_lower"] < truth) & (truth < bands["hazard_upper"])
    return np.log(bands["hazard"] / truth).abs().mean(), covered.mean()


def test_a_population_outside_the_library_is_found_with_honest_bands():
    data, truth = towns()
    error, coverage = scores(jm.fit(data, "learned"), truth)
    assert error < 0.25 and coverage > 0.92


def test_the_batch_as_its_own_library_learns_what_the_bundled_one_lacks():
    data, truth = towns(factor=0.5)
    own, usual = (scores(jm.fit(data, jm.Learned(each)), truth) for each in (data, None))
    assert own[0] < 0.9 * usual[0] and own[1] > 0.9


def test_the_marginal_likelihood_is_the_normal_density_of_the_data():
    random = np.random.default_rng(0)
    seen, noise, means = random.normal(size=3), np.diag([0.1, 2, 0.5]), random.normal(size=(2, 3))
    spreads = np.array([np.eye(3) + 0.5, 3 * np.eye(3)])
    evidence = Evidence(np.linalg.solve(noise, seen)[None], np.linalg.inv(noise)[None])
    found = evidence.log_marginal(Normal(means[None], spreads[None]))[0]
    expected = [
        stats.multivariate_normal(m, s + noise).logpdf(seen)
        for m, s in zip(means, spreads, strict=True)
    ]
    assert np.diff(found) == pytest.approx(np.diff(expected))


def test_no_deaths_is_an_answer_and_a_foreign_curve_is_named():
    _, exposure = pooled("male")
    deaths = [0 * AGES, 1e5 * np.exp(-2 - AGES / 30)]
    data = jm.from_arrays(AGES, deaths=deaths, exposure=[exposure / 3e4, 1e5 + 0 * AGES])
    fits = jm.fit(data, "learned")
    assert fits.to_frame()["usable"].tolist() == [True, False]
    assert "unlike its library" in fits.message[1]
    assert fits[1].hazard(50.5) == pytest.approx(np.exp(-2 - 50 / 30), rel=0.02)
    assert 65 < fits[0].life_expectancy(0)["estimate"].item() < 95


def test_a_bootstrap_counts_the_prior_too():
    one = jm.fit(towns()[0], "learned")[0]
    drawn = one.intervals(method="bootstrap", samples=200, uncertainty="plain")
    assert drawn["se"].to_numpy() == pytest.approx(
        one.intervals(uncertainty="plain")["se"], rel=0.25
    )


def best(loss, size):
    return optimize.minimize(loss, np.zeros(size), method="BFGS", options={"gtol": 1e-7}).x


@pytest.mark.slow
def test_topals_and_brass_reach_scipys_optima(tmp_path):
    standard, one = pooled("female", "1974-1990")[0], towns()[0].take(np.array([0]))
    deaths, exposure = one.columns["deaths"], one.columns["exposure"]
    table = jm.from_arrays(AGES, qx=-np.expm1(-standard))

    def poisson(rate):
        return np.sum(rate * exposure - deaths * np.log(rate))

    def topals(offsets):
        return standard * np.exp(np.interp(AGES, [0, 1, 10, 20, 40, 70, 98], offsets))

    def brass(at):
        alive = np.exp(-np.cumsum(standard))
        logit = at[0] + np.exp(at[1]) * np.log((1 - alive) / alive) / 2
        return np.diff(np.log1p(np.exp(2 * logit)), prepend=0)

    expected = {
        jm.Topals: topals(best(lambda at: poisson(topals(at)) + np.sum(np.diff(at) ** 2), 7)),
        jm.Brass: brass(best(lambda at: poisson(brass(at)), 2)),
    }
    for model, rates in expected.items():
        fit = jm.fit(one, model(table), infant_rate="mean")
        assert fit.hazard(AGES + 0.5) == pytest.approx(rates, rel=1e-4)
        fit.save(tmp_path / "fit.jaxmort")
        back = jm.load(tmp_path / "fit.jaxmort")
        pd.testing.assert_frame_equal(back.predict(AGES), fit.predict(AGES))
        assert jm.fit(one, back.model, infant_rate="mean").params == fit.params


@pytest.mark.slow
def test_a_standard_may_be_a_fit_with_a_curve_for_each_sex():
    year = DANES.sel(year=2012).between(0, 98)
    standard = jm.fit(year, "learned")
    fits = jm.fit(year.take(np.array([1, 0])), jm.Brass(standard))
    assert fits.params["alpha"] == pytest.approx(0, abs=2e-3)
    with pytest.raises(jm.InputError, match="a curve for each sex"):
        jm.fit(towns()[0], jm.Brass(standard))
    with pytest.raises(jm.InputError, match="starts at age 40"):
        jm.fit(year, jm.Topals(year.between(40, 98)))
    with pytest.raises(jm.InputError, match="cannot do"):
        jm.fit(year, "learned", method="log")


def test_areas_are_ranked_with_their_intervals():
    fits = jm.fit(towns()[0], "learned")
    ax = fits.plot("ranked", ax=Figure().add_subplot())
    drawn = np.concatenate([line.get_xydata() for line in ax.lines[:3]])
    expected = fits.life_expectancy(0)["estimate"].sort_values(ascending=False)
    assert drawn[drawn[:, 1].argsort(), 0] == pytest.approx(expected.to_numpy())
    assert [each.get_text() for each in ax.get_yticklabels()] == [*map(str, expected.index)]


def test_the_command_neither_ignores_nor_overwrites_a_standard(tmp_path):
    standard = tmp_path / "standard.csv"
    jm.write(DANES.sel(year=2000).to_frame(), standard)
    fit = ["fit", "example:denmark", "--where", "year=2012", "--standard", str(standard)]
    for flags, advice in (
        ([], "applies only to"),
        (["--model", "brass", "--out", fit[-1]], "input"),
    ):
        result = CliRunner().invoke(main, fit + flags)
        assert result.exit_code == 2 and advice in result.stderr


@pytest.mark.slow
def test_the_script_rebuilds_the_bundled_library(shared, tmp_path):
    out = tmp_path / "library.json"
    done = CliRunner().invoke(build_library.command, [str(shared / "data/hmd"), "--out", out])
    assert done.exit_code == 0, done.exception
    built, bundled = (json.loads(each.read_text()) for each in (out, BUNDLED))
    assert (built["populations"], built["keys"]) == (bundled["populations"], bundled["keys"])
    np.testing.assert_allclose(built["means"], bundled["means"], atol=0.02)
