"""Lives cut by calendar year and time since entry, and the curve of someone who enters."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import integrate

import jaxmort as jm
from jaxmort.cli import main

slow = pytest.mark.slow


def pensioners(count=700):
    random = np.random.default_rng(0)
    entry, year = random.uniform(60, 80, count), random.uniform(2005, 2015, count)
    death = 10 * np.log(np.exp(entry / 10) + random.exponential(size=count) / 3e-4)
    end = entry + 2021 - year
    lives = {"entry": entry, "exit": np.minimum(death, end), "died": 1 * (death < end)}
    return pd.DataFrame(
        lives | {"entry_year": year, "sex": random.choice(["female", "male"], count)}
    )


LIVES = pensioners()
SPLIT = jm.split(LIVES, by_year=True, durations=[1, 2.5])


@pytest.fixture(scope="module")
def fit():
    return jm.fit(SPLIT, "gompertz", covariates="sex + I(year - 2010) + C(since_entry)")


def test_one_life_by_hand():
    life = {"entry": [60.25], "exit": [63.0], "died": [1], "year": [2019.5]}
    rows = jm.split(pd.DataFrame(life), by_year=True, durations=[1, 2, 5]).to_frame()
    assert rows["exit"].tolist() == [60.75, 61.25, 61.75, 62.25, 62.75, 63]
    assert rows["entry"].tolist() == [60.25, *rows["exit"][:-1]]
    assert rows["year"].tolist() == [2019, 2020, 2020, 2021, 2021, 2022]
    assert rows["since_entry"].tolist() == [0, 0, 1, 1, 2, 2]
    assert rows["died"].tolist() == [0, 0, 0, 0, 0, 1]


def test_dates_and_a_study_that_starts_later():
    dates = {"born": "1950-07-02", "entered": "2010-07-02", "left": "2014-01-01", "died": 1}
    roles = {"birth": "born", "entry": "entered", "exit": "left"}
    lives = jm.read(pd.DataFrame([dates]), columns=roles, study_start="2012-01-01")
    rows = jm.split(lives, by_year=True, durations=[1, 2]).to_frame()
    assert rows["year"].tolist() == [2012, 2012, 2013, 2014]
    assert rows["since_entry"].tolist() == [1, 2, 2, 2]
    assert rows["died"].tolist() == [0, 0, 0, 1]


def test_rows_with_one_id_share_their_entry():
    lives = pd.DataFrame({"id": [7, 7, 8], "entry": [63, 60, 63], "exit": [66, 62, 64], "died": 0})
    assert jm.split(lives, durations=[3, 5]).to_frame()["since_entry"].tolist() == [3, 5, 0, 0]
    lives = lives.assign(died=[1, 0, 1], cause=["heart", "", "cancer"])
    by_cause = jm.split(jm.read(lives, columns={"cause": "cause"}), durations=[3, 5])
    assert by_cause.to_frame()["since_entry"].tolist() == [3, 5, 0, 0] * 2


def test_no_total_changes():
    assert "(700 lives, " in SPLIT.describe()
    twice = jm.split(jm.split(LIVES, by_year=True), by_year=True, durations=[1, 2.5])
    pd.testing.assert_frame_equal(twice.to_frame(), SPLIT.to_frame())
    for use in (
        lambda lives: jm.tabulate(lives).to_frame(),
        jm.empirical,
        lambda lives: jm.fit(lives, "gompertz").to_frame(),
        lambda lives: jm.experience(lives, jm.read("example:denmark").sel(year=2010)).to_frame(),
    ):
        pd.testing.assert_frame_equal(use(SPLIT), use(LIVES), rtol=1e-6)


@slow
def test_no_fit_or_its_uses_change():
    lives = LIVES.assign(pension=np.random.default_rng(0).lognormal(size=len(LIVES)))
    for data in (jm.read(lives), jm.read(lives, columns={"amounts": "pension"})):
        for covariates in (None, "sex + entry_year"):
            cut = jm.split(data, by_year=True, durations=2)
            a, b = (jm.fit(each, "gompertz", covariates=covariates) for each in (data, cut))
            for use in (
                lambda fit: fit.to_frame().drop(columns="base_at", errors="ignore"),
                lambda fit: fit.life_expectancy(65),
                lambda fit: fit.intervals(method="bootstrap", samples=20),
            ):
                pd.testing.assert_frame_equal(use(a), use(b), rtol=1e-4)
    drawn = jm.simulate(jm.fit(SPLIT, "gompertz"), samples=3).to_frame().groupby(["sample", "life"])
    assert drawn.ngroups == 3 * len(LIVES)
    assert (drawn["died"].sum() == drawn["died"].last()).all()


@slow
def test_a_background_still_knows_the_age_and_year():
    patients = pd.DataFrame({"exit": LIVES["exit"] - LIVES["entry"], "died": LIVES["died"]})
    patients = patients.assign(age_dx=LIVES["entry"] - 25, year=LIVES["entry_year"] - 20)
    patients = jm.read(patients.assign(sex=LIVES["sex"]), columns={"entry": None})
    cuts = patients, jm.split(patients, by_year=True, durations=1), patients.between(0, 99)
    rates = [jm.fit(each, "constant", background="example:denmark").params["a"] for each in cuts]
    assert rates == pytest.approx([rates[0]] * 3)


def hazard_by_hand(params, age):
    """For a man who enters at 65.3, three quarters through 2018."""
    since = age - 65.3
    select = {start: params.get(f"C(since_entry)[T.{start}]", 0) for start in (0.0, 1.0, 2.5)}
    effects = params["sex[T.male]"] + params["I(year - 2010)"] * (np.floor(2018.75 + since) - 2010)
    effects += select[max(start for start in select if start <= since)]
    return params["b"] * params["c"] ** age * np.exp(effects)


def annuity_by_hand(params):
    edges = 65.3 + np.union1d(np.arange(0, 70, 0.25), 2.5)
    pairs = pairwise(edges)
    steps = [
        integrate.fixed_quad(np.vectorize(lambda x: hazard_by_hand(params, x)), *p)[0]
        for p in pairs
    ]
    return np.exp(-np.cumsum([0, *steps]))[::4] @ 1.03 ** -np.arange(70.0)


def test_entering(fit, tmp_path):
    man, ages = fit.entering(65.3, year=2018.75, sex="male"), [65.4, 65.6, 66.4, 67.9, 90.0]
    assert man.hazard(ages) == pytest.approx([hazard_by_hand(fit.params, age) for age in ages])
    annuity = man.annuity(interest=0.03)
    assert annuity["age"].item() == man.life_table()["age"][0] == 65.3
    assert annuity["estimate"].item() == pytest.approx(annuity_by_hand(fit.params), rel=1e-8)
    assert "trend goes on" in man.notes[-1]
    man.save(tmp_path / "man.jaxmort")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "man.jaxmort").annuity(interest=0.03), annuity)
    flags = "--show annuity --interest 0.03 --entering 65.3 --given year=2018.75,sex=male"
    fit.save(file := tmp_path / "fit.jaxmort")
    result = CliRunner().invoke(main, ["table", str(file), *flags.split()])
    assert f"{annuity['estimate'].item():.6g}" in result.output
    still = man.given(sex="male", year=2018, since_entry=0)
    assert still.hazard(91) / still.hazard(90) == pytest.approx(fit.params["c"])


@slow
def test_the_error_of_an_entrants_annuity(fit):
    def moved(name, by):
        return annuity_by_hand(fit.params | {name: fit.params[name] + by * fit.se[name]})

    slopes = np.array([(moved(n, 1e-4) - moved(n, -1e-4)) / (2e-4 * fit.se[n]) for n in fit.params])
    found = fit.entering(65.3, year=2018.75, sex="male").annuity(interest=0.03)["se"].item()
    assert found == pytest.approx(np.sqrt(slopes @ fit.covariance()[0] @ slopes), rel=1e-5)


@slow
def test_an_entrants_mode_is_not_that_of_a_new_year(fit):
    modes = [fit.entering(65, year=2018 + part, sex="male").modal_age() for part in (0, 0.3, 0.6)]
    estimates, errors = pd.concat(modes)[["estimate", "se"]].to_numpy().T
    trend = fit.params["I(year - 2010)"]
    later = -0.3 * trend / (np.log(fit.params["c"]) + trend)  # by Gompertz's law for a cohort
    assert np.diff(estimates) == pytest.approx([later, later], abs=0.02)
    assert errors.min() > 0.5


@slow
@pytest.mark.parametrize("model", ["spline", "p-spline", "heligman-pollard", "makeham"])
def test_a_cohort_of_counts_follows_the_periods(model):
    men = jm.read("example:denmark").sel(sex="male", year="2003-2012").between(0, 98)
    fit = jm.fit(men, model, covariates="C(year)")
    cohort = fit.entering(70, year=2010)
    yearly = [fit.given(year=min(2010 + n, 2012)).survival(71 + n, since=70 + n) for n in range(5)]
    found = cohort.survival_probability(years=5).iloc[0]
    assert found["estimate"] == pytest.approx(np.prod(yearly), rel=1e-7)
    assert 0 < found["se"] < 0.01
    assert "later years are like it" in cohort.notes[-1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("example:denmark", {"by_year": True}, "Only individual lifetimes"),
        (LIVES, {}, "Say where to split"),
        (LIVES, {"durations": [-1, 2]}, "Give times after entry"),
        (LIVES, {"durations": "soon"}, "Give times after entry"),
        (LIVES.drop(columns="entry_year"), {"by_year": True}, "need dates"),
        (LIVES.assign(exit=LIVES["exit"] * 12), {"by_year": True}, "need ages in years"),
    ],
)
def test_what_split_refuses(data, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.split(data, **options)


@pytest.mark.parametrize(
    ("age", "values", "message"),
    [
        (65, {"sex": "male"}, "a value for each of: sex, year"),
        (65, {"sex": "male", "year": 2020, "since_entry": 1}, "starts at 0"),
        ([65, 70], {"sex": "male", "year": 2020}, "one age"),
        (65, {"sex": "male", "year": "next"}, "year is 'next'"),
    ],
)
def test_what_entering_refuses(fit, age, values, message):
    with pytest.raises(jm.InputError, match=message):
        fit.entering(age, **values)
