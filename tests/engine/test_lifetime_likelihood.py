"""Fits to lifetimes, against their log-likelihood written out and maximised with SciPy."""

import json

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.optimize import minimize

import jaxmort as jm
from jaxmort.engine.layouts.sample import Sample


def gompertz_lives(count, seed=0):
    random = np.random.default_rng(seed)
    entry = random.uniform(40, 80, count)
    death = np.log(np.exp(0.1 * entry) + random.exponential(size=count) * 0.1 / 5e-5) / 0.1
    end = entry + random.uniform(5, 30, count)
    return {"entry": entry, "exit": np.minimum(death, end), "died": 1.0 * (death <= end)}


def loglik(hazard, integral, entry, exit, died, weight=1.0, upper=None):
    upper = exit if upper is None else upper
    within = -np.expm1(integral(exit) - integral(upper))
    dying = np.log(np.where(upper > exit, within, hazard(exit)))
    return np.sum(weight * (died * dying - integral(exit) + integral(entry)))


def gompertz_optimum(lives):
    def loss(point):
        level, t = np.exp(point[0]), point[1] / 10
        curve = (lambda x: level * np.exp(t * (x - 75)), lambda x: level * np.exp(t * (x - 75)) / t)
        return -loglik(*curve, **lives)

    best = minimize(loss, [-2.5, 1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    return {"b": np.exp(best.x[0] - 7.5 * best.x[1]), "c": np.exp(best.x[1] / 10)}, -best.fun


def loglik_of(fits, lives):
    """From the fitted hazard alone."""
    ages = np.linspace(lives["entry"].min(), lives.get("upper", lives["exit"]).max(), 2**16)
    mu = fits.hazard(ages)
    integral = cumulative_simpson(mu, x=ages, initial=0)
    return loglik(lambda x: np.interp(x, ages, mu), lambda x: np.interp(x, ages, integral), **lives)


def bracketed(lives):
    vague = (lives["died"] == 1) & (np.arange(len(lives["exit"])) % 3 > 0)
    lower = np.maximum(lives["exit"] // 5 * 5, lives["entry"])
    upper = np.where(vague, lives["exit"] // 5 * 5 + 5, lives["exit"])
    return lives | {"exit": np.where(vague, lower, lives["exit"]), "upper": upper}


@pytest.mark.parametrize("form", ["plain", "weighted", "bracketed"])
def test_censoring_truncation_weights_and_intervals(form):
    lives = gompertz_lives(60)
    if form != "plain":
        lives["weight"] = np.random.default_rng(1).uniform(0.2, 3, 60)
    lives = bracketed(lives) if form == "bracketed" else lives
    fits, (params, best) = jm.fit(jm.from_arrays(**lives), "gompertz"), gompertz_optimum(lives)
    assert fits.status == "converged"
    assert fits.params == pytest.approx(params, rel=1e-5)
    assert np.isnan(fits.to_frame()["chi2_p"].item()) == (form == "bracketed")
    assert fits.to_frame()["loglik"].item() == pytest.approx(best, abs=1e-8)


@pytest.mark.slow
def test_deaths_that_all_lie_in_intervals_are_a_cohorts_classes():
    classes = jm.read("example:kimball-mice").columns
    ends = {"exit": classes["age"], "upper": classes["age"] + classes["width"]}
    fits = jm.fit(jm.from_arrays(**ends, weight=classes["deaths"]), "gompertz")
    assert fits.params == pytest.approx({"b": 0.0002293348490266, "c": 1.0388144276585}, rel=1e-6)


def test_each_group_gets_the_fit_that_it_would_get_alone():
    first, second = gompertz_lives(60), gompertz_lives(55, seed=1)
    both = {name: np.append(first[name], second[name]) for name in first}
    fits = jm.fit(jm.from_arrays(**both, keys={"sex": ["a"] * 60 + ["b"] * 55}), "gompertz")
    assert fits.sel(sex="b").params == pytest.approx(gompertz_optimum(second)[0], rel=1e-5)


@pytest.mark.parametrize("followed", [None, 0.05])
def test_many_ages_condense_to_few_with_the_same_likelihood(followed):
    lives = gompertz_lives(200_000)
    if followed:
        end = lives["entry"] + followed
        lives |= {
            "exit": np.minimum(lives["exit"], end),
            "died": lives["died"] * (lives["exit"] < end),
        }
    sample = Sample.of(jm.from_arrays(**lives), 0).condensed(np.empty(0))
    edges = sample.ages()
    curve = (lambda x: 5e-5 * np.exp(0.1 * x), lambda x: 5e-4 * np.exp(0.1 * x))
    found = sample.died.lives @ np.log(curve[0](sample.died.age))
    found -= sample.at_risk(edges) @ np.diff(curve[1](edges))
    assert len(edges) < 40_000
    assert found == pytest.approx(loglik(*curve, **lives), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "count", "form"),
    [
        (jm.Spline(knots=[60, 80]), 60, dict),
        (jm.Spline(knots=2), 300_000, dict),
        (jm.Spline(knots=1), 2000, bracketed),
        *((name, 2000, dict) for name in ("weibull", "makeham", "kannisto", "siler", "p-spline")),
    ],
)
def test_the_reported_likelihood_is_that_of_the_reported_curve(model, count, form):
    lives = form(gompertz_lives(count))
    fits = jm.fit(jm.from_arrays(**lives), model)
    found = fits.to_frame()["loglik"].item()
    assert fits.status in ("converged", "at_bound")
    assert found == pytest.approx(loglik_of(fits, lives), abs=1e-3)
    if isinstance(model, jm.Spline):
        assert found >= gompertz_optimum(lives)[1]  # a straight line is such a spline


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("oldmort", {}), ("channing", {"columns": {"died": "cens"}, "time_unit": "months"})],
)
def test_real_lifetimes(shared, name, options):
    reference = json.loads((shared / "reference/lifetimes.json").read_text())[name]
    lives = jm.read(shared / f"data/lifetimes/{name}.csv", **options)
    fits = jm.fit(lives, "gompertz")
    assert len(lives.columns["exit"]) == reference["rows"]
    assert fits.params["b"] == pytest.approx(reference["b"], rel=1e-7)
    assert np.log(fits.params["c"]) == pytest.approx(np.log(reference["c"]), rel=1e-7)
    assert fits.to_frame()["loglik"].item() == pytest.approx(reference["loglik"], rel=1e-10)
    assert any("58, 353, 374, 375, 435" in note for note in fits.notes) == (name == "channing")
