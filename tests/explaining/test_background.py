"""Hazards in excess of a background, against likelihoods written out for SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from tables_by_hand import DANES, MEN, WOMEN, rates_of

import jaxmort as jm
from jaxmort.inference.quantities import BOTH_SMOOTH

RATES = rates_of(DANES).reshape(2, 39, 100)


def background_of(lives, time):
    age = np.minimum(lives["age"] + time, 99).astype(int)
    return RATES[1 * (lives["sex"] == "male"), (lives["year"] + time).astype(int) - 1974, age]


def patients(count, seed=0):
    """Followed from a diagnosis for eight years, with tied times and a Weibull excess."""
    random = np.random.default_rng(seed)
    lives = pd.DataFrame({"sex": random.choice(["female", "male"], count)})
    lives["age"], lives["year"] = random.uniform([50, 1990], [88, 2000], (count, 2)).T
    lives["stage"] = random.integers(2, size=count)
    of_disease = (random.exponential(size=count) / (0.1 * 2.0 ** lives["stage"])) ** (1 / 0.8)
    steps = np.arange(0.005, 8, 0.01)
    lost = np.cumsum([background_of(lives, time) for time in steps], axis=0) * 0.01
    of_others = 0.01 * (1 + np.sum(lost < random.exponential(size=count), axis=0))
    time = np.minimum(np.ceil(100 * of_disease) / 100, of_others).round(2)
    return lives.assign(time=np.minimum(time, 8), died=1 * (time <= 8))


def since_diagnosis(frame):
    return jm.read(frame, columns={"exit": "time", "entry": None})


def by_scipy(frame, known, covariates=0):
    time, died = frame["time"].to_numpy(), frame["died"].to_numpy()

    def minus_loglik(point):
        level = np.exp(point[0] + covariates * point[-1] * frame["stage"].to_numpy())
        power = point[1]
        return np.sum(
            level * time ** (power + 1) / (power + 1) - died * np.log(known + level * time**power)
        )

    options = {"xatol": 1e-8, "fatol": 1e-10}
    return minimize(
        minus_loglik, [-2, -0.2, 0.5][: 2 + covariates], method="Nelder-Mead", options=options
    )


FRAME = patients(600)
KNOWN = background_of(FRAME, FRAME["time"] - 1e-9)


def test_each_life_has_the_background_of_its_age_year_and_sex(tmp_path):
    fit = jm.fit(since_diagnosis(FRAME), "weibull", background=DANES)
    wanted = by_scipy(FRAME, KNOWN)
    assert fit.to_frame()["loglik"][0] == pytest.approx(-wanted.fun, abs=1e-6)
    assert [np.log(fit.params["k"]), fit.params["m"]] == pytest.approx(wanted.x, abs=1e-5)
    assert "'age' plus its time" in str(fit.notes) and "in excess" in fit.notes[-1]

    steps = np.arange(0.005, 8, 0.01)
    expected = sum(0.01 * background_of(FRAME, time)[FRAME["time"] > time].sum() for time in steps)
    fit.save(tmp_path / "excess.jaxmort")
    classes = jm.load(tmp_path / "excess.jaxmort").residuals()
    exposure = classes["expected"] / classes["fitted"]
    assert exposure @ classes["background"] == pytest.approx(expected, rel=1e-3)
    assert classes["expected"].sum() == pytest.approx(FRAME["died"].sum(), rel=0.02)
    with pytest.raises(jm.InputError, match="past its exit"):
        jm.simulate(fit)


def test_dates_and_ages_place_lives_alike():
    """Nothing is fitted: the background at each exit is what a fit would take."""
    from jaxmort.api.background import read_with_background

    def at_exits(lives):
        return read_with_background(lives, DANES, None).columns["background"]

    by_age = FRAME.drop(columns=["age", "time"]).assign(
        entry=FRAME["age"], exit=FRAME["age"] + FRAME["time"]
    )
    assert list(at_exits(jm.read(by_age))) == list(KNOWN)

    def day(years):
        return pd.Timestamp("1970-01-01") + pd.to_timedelta(
            (365.2425 * (years - 1970)).round(), "D"
        )

    dates = {
        "birth": FRAME["year"] - FRAME["age"],
        "entry": FRAME["year"],
        "exit": FRAME["year"] + FRAME["time"],
    }
    dated = FRAME[["sex", "died"]].assign(**{name: day(each) for name, each in dates.items()})
    assert (
        np.mean(at_exits(jm.read(dated)) == KNOWN) > 0.98
    )  # but for those within a day of an edge


def test_counts_by_age():
    fit = jm.fit(MEN, "gompertz", ages=(40, 90), background=WOMEN)
    age, deaths, exposure = (MEN.columns[name][40:91] for name in ("age", "deaths", "exposure"))

    def minus_loglik(point):
        excess = np.exp(point[0] + point[1] * (age - 70)) * np.expm1(point[1]) / point[1]
        expected = exposure * (rates_of(WOMEN)[40:91] + excess)
        return np.sum(expected - deaths * np.log(expected))

    wanted = minimize(minus_loglik, [-5, 0.1], method="Nelder-Mead", options={"xatol": 1e-9}).x
    assert [np.log(fit.hazard(70)), np.log(fit.params["c"])] == pytest.approx(wanted, abs=1e-5)
    assert "as many deaths" in str(jm.fit(WOMEN, "gompertz", ages=(40, 90), background=MEN).notes)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.drop(columns="year"), {}, "no column 'year'"),
        (FRAME.drop(columns="sex"), {}, "--background-where sex="),
        (
            FRAME.assign(time=365 * FRAME["time"]),
            {"background": DANES.sel(year=2000)},
            "both in years",
        ),
        (FRAME, {"background": DANES.between(70, 99)}, "does not cover"),
        (FRAME.assign(year=FRAME["year"] - 1900), {}, "Check the years"),
        (
            FRAME.assign(age=FRAME["age"].mask(FRAME.index == 3)),
            {},
            "'age' is not a number in 1 row",
        ),
        (FRAME, {"method": "percentile"}, "maximum likelihood only"),
    ],
)
def test_lives_that_cannot_be_matched_are_refused(frame, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(since_diagnosis(frame), "weibull", **{"background": DANES} | options)


@pytest.mark.slow
def test_with_covariates_and_with_a_fit_as_the_background():
    lives = since_diagnosis(FRAME)
    fit = jm.fit(lives, "weibull", covariates="stage", background=DANES)
    wanted = by_scipy(FRAME, KNOWN, 1)
    assert fit.to_frame()["loglik"][0] == pytest.approx(-wanted.fun, abs=1e-6)
    assert fit.params["stage"] == pytest.approx(wanted.x[2], abs=1e-5)

    laws = jm.fit(DANES.sel(year=1995), "gompertz", ages=(50, 95))
    b, c = (each[1 * (FRAME["sex"] == "male")] for each in laws.params.values())
    wanted = by_scipy(FRAME, b * c ** (FRAME["age"] + FRAME["time"]).to_numpy())
    assert jm.fit(lives, "weibull", background=laws).to_frame()["loglik"][0] == pytest.approx(
        -wanted.fun, abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["weibull", "spline", "p-spline"])
def test_net_survival_is_covered_and_the_test_has_its_size(model):
    frames = [patients(1000, seed).query("stage == 0").assign(sample=seed) for seed in range(200)]
    lives = jm.read(pd.concat(frames), columns={"exit": "time", "entry": None}, by="sample")
    fits = jm.fit(lives, model, background=DANES)
    found, truth = fits.survival_probability(0, years=5), np.exp(-0.1 * 5**0.8)
    assert found["estimate"].mean() == pytest.approx(truth, abs=0.006)
    assert np.mean((found["lower"] < truth) & (truth < found["upper"])) > 0.92
    allowance_for_form = BOTH_SMOOTH if model == "spline" else 1
    assert found["se"].mean() / found["estimate"].std() < 1.15 * allowance_for_form
    assert np.mean(fits.to_frame()["chi2_p"] < 0.05) < 0.09
