"""The posterior, against brute-force integration over a grid of both parameters."""

import numpy as np
import pytest
from mice_samples import hoel_days
from scipy import stats
from scipy.special import softmax

import jaxmort as jm


def grid_posterior(entry, exit, died, log_prior=lambda b, c: -np.log(b)):
    """Gompertz's b and ln c on a grid, with the posterior weight of each point."""
    b, t = np.meshgrid(np.geomspace(5e-6, 8e-3, 900), np.linspace(1e-6, 0.013, 900))
    exposure = (np.exp(np.outer(t[:, 0], exit)) - np.exp(np.outer(t[:, 0], entry))).sum(1)
    loglik = died.sum() * np.log(b) + t * (died @ exit) - b * exposure[:, None] / t
    weight = softmax(loglik + log_prior(b, np.exp(t)) + np.log(b) + t)
    return b.ravel(), t.ravel(), weight.ravel()


def weighted_ends(values, weight):
    order = np.argsort(values)
    return np.interp([0.025, 0.975], np.cumsum(weight[order]), values[order])


@pytest.fixture(scope="module")
def bayes():
    return jm.fit("example:hoel-mice", "gompertz", method="bayes")


@pytest.fixture(scope="module")
def grid():
    return grid_posterior(np.zeros(39), hoel_days(), np.ones(39))


def test_credible_intervals_of_the_parameters(bayes, grid):
    b, t, weight = grid
    found = bayes.intervals().set_index("name")
    assert set(found["interval"]) == {"credible"}
    ends = found[["lower", "upper"]].to_numpy()
    assert ends[0] == pytest.approx(weighted_ends(b, weight), rel=5e-3)
    assert np.log(ends[1]) == pytest.approx(weighted_ends(t, weight), rel=5e-3)


def test_the_curve_is_the_posterior_mean_with_a_credible_band(bayes, grid):
    b, t, weight = grid
    survival, hazard = np.exp(-b * np.expm1(500 * t) / t), b * np.exp(500 * t)
    row = bayes.predict([0, 500]).iloc[1]
    assert (bayes.hazard(500), row["hazard"]) == pytest.approx([weight @ hazard] * 2, rel=1e-5)
    assert bayes.survival(500) == pytest.approx(weight @ survival, rel=1e-5)
    band = row[["survival_lower", "survival_upper"]].tolist()
    assert band == pytest.approx(weighted_ends(survival, weight), rel=5e-3)


def test_the_life_table_follows_the_posterior_mean_survival(bayes):
    table = bayes.life_table(classes=100, radix=1)
    assert table["lx"].to_numpy() == pytest.approx(bayes.survival(table["age"]), rel=1e-9)
    expectancy = bayes.life_expectancy().iloc[0]
    assert table["ex"][0] == pytest.approx(expectancy["estimate"], rel=1e-9)
    assert expectancy["lower"] < hoel_days().mean() < expectancy["upper"]


@pytest.mark.parametrize(
    "shape", ["norm:1.003,0.0005", stats.norm(1.003, 0.0005), stats.norm(1.003, 0.0005).pdf]
)
def test_any_prior_on_the_shape(shape):
    def log_prior(b, c):
        return stats.gamma.logpdf(b, 3, scale=2e-4) + stats.norm.logpdf(c, 1.003, 0.0005)

    b, t, weight = grid_posterior(np.zeros(39), hoel_days(), np.ones(39), log_prior)
    fits = jm.fit("example:hoel-mice", "gompertz", method="bayes", prior=jm.Prior(3, 2e-4, shape))
    assert fits.params["b"] == pytest.approx(weight @ b, rel=1e-6)
    assert fits.params["c"] - 1 == pytest.approx(weight @ np.expm1(t), rel=1e-6)


def test_censoring_and_late_entry():
    days = hoel_days()
    entry, exit, died = np.where(days > 400, 150.0, 0), np.minimum(days, 650), 1.0 * (days < 650)
    b, t, weight = grid_posterior(entry, exit, died)
    fits = jm.fit(jm.from_arrays(entry=entry, exit=exit, died=died), "gompertz", method="bayes")
    assert fits.params["b"] == pytest.approx(weight @ b, rel=1e-4)
    assert fits.params["c"] - 1 == pytest.approx(weight @ np.expm1(t), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "rounded", "level", "shape"),
    [
        ("gompertz", False, 0.0004999997746198346, 0.004500006174443365),
        pytest.param(
            "gompertz", True, 0.0004981730147385949, 0.004502725422927296, marks=pytest.mark.slow
        ),
        pytest.param(
            "weibull", False, 5.0001484875923945e-06, 1.1000028292977553, marks=pytest.mark.slow
        ),
        pytest.param(
            "weibull", True, 4.898168428915016e-06, 1.1031681321333768, marks=pytest.mark.slow
        ),
    ],
)
def test_one_million_lifetimes_do_not_underflow(model, rounded, level, shape):
    integral, t = -np.log1p(-(np.arange(10**6) + 0.5) / 1e6), np.log(1.0045)
    weibull = model == "weibull"
    days = (integral * 2.1 / 5e-6) ** (1 / 2.1) if weibull else np.log1p(integral * t / 5e-4) / t
    fits = jm.fit(jm.from_arrays(exit=np.ceil(days) if rounded else days), model, method="bayes")
    found = np.array(list(fits.params.values())) - [0, not weibull]
    assert found == pytest.approx([level, shape], rel=1e-8, abs=0)


@pytest.mark.parametrize(("model", "ages"), [("gompertz", [9.6, 10]), ("weibull", [7, 7, 7])])
def test_an_improper_posterior_is_refused(model, ages):
    with pytest.raises(jm.InputError, match="improper"):
        jm.fit(jm.from_arrays(exit=ages), model, method="bayes")


def test_an_improper_curve_does_not_alter_its_batch(bayes):
    keys = {"group": ["tied"] * 3 + ["mice"] * 39}
    lives = jm.from_arrays(exit=[7, 7, 7, *hoel_days()], keys=keys)
    fits = jm.fit(lives, "gompertz", method="bayes")
    assert list(fits.status) == ["improper", "converged"]
    assert fits[1].params == bayes.params
    assert np.isnan(fits.hazard(100)[0])
    assert fits.life_expectancy(0)["estimate"].isna().tolist() == [True, False]
