"""Changes to the data that must change no answer, for every maker of a curve and every measure.

The quick run takes one model of each kind, and `--slow` all the others.
"""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

pytestmark = pytest.mark.filterwarnings("ignore::jaxmort.ExtrapolationWarning")

CELLS = jm.read("example:denmark").between(0, 98).to_frame().query("year >= 1995")
WOMEN = CELLS.query("sex == 'female'").drop(columns="sex")
NUMBERS = ["estimate", "lower", "upper"]


def models(quick, *slow):
    return [*quick, *(pytest.param(each, marks=pytest.mark.slow) for each in slow)]


def answers(result, unit=1.0, **where):
    """Every measure at 70, in years."""
    interest, age = 1.03 ** (1 / unit) - 1, 70 * unit
    tables = [
        (jm.life_expectancy(result, age), unit),
        (jm.survival_probability(result, age, years=10 * unit), 1),
        (jm.annuity(result, age, interest=interest, timing="continuous"), unit),
        (jm.assurance(result, age, interest=interest, timing="continuous"), 1),
    ]
    query = " and ".join(f"{name} == {value!r}" for name, value in where.items()) or "age > 0"
    return np.concatenate([each.query(query)[NUMBERS].to_numpy() / by for each, by in tables])


def same(found, known, tolerance=1e-5):
    assert np.isfinite(np.asarray(known)).all()
    np.testing.assert_allclose(found, known, tolerance)


def lives_of(seed, size=1500):
    random = np.random.default_rng(seed)
    entry, score = random.uniform(55, 75, size), random.normal(size=size)
    level = 3e-5 * np.exp(0.4 * score)
    death = 10 * np.log(np.exp(entry / 10) + random.exponential(size=size) / (10 * level))
    exit = np.minimum(death, entry + 30)
    return pd.DataFrame({"entry": entry, "exit": exit, "died": 1 * (death == exit), "x": score})


@pytest.mark.parametrize(
    "case",
    models(
        [("gompertz", "x"), ("kannisto", "x")],
        *((name, "x") for name in ("makeham", "weibull", "beard", "perks", "gm-1-3", "spline")),
        *((name, "x") for name in ("p-spline", "topals", "brass", "learned", "azbel")),
        *((name, "time ~ x") for name in ("gompertz", "weibull", "kannisto", "spline")),
        ("gompertz", "x; c ~ x"),
    ),
    ids=str,
)
def test_shifting_or_scaling_a_covariate(case):
    (model, formula), lives = case, lives_of(1)
    known = jm.fit(lives, model, covariates=formula)
    for shift, scale in ((12, 1), (2000, 1), (1.6e9, 3e7), (0, -1e-6)):
        fit = jm.fit(lives.assign(x=shift + scale * lives.x), model, covariates=formula)
        assert fit.status == known.status
        same(fit.to_frame().loglik, known.to_frame().loglik, 1e-7)
        same(answers(fit.given(x=shift + scale)), answers(known.given(x=1)), 2e-3)


@pytest.mark.parametrize("model", models([None, "gompertz"], "weibull", "spline", "p-spline"))
def test_splitting_each_life_in_two(model):
    lives = lives_of(2)
    middle = lives.entry + np.random.default_rng(2).random(len(lives)) * (lives.exit - lives.entry)
    halves = pd.concat([lives.assign(exit=middle, died=0), lives.assign(entry=middle)])
    made = (jm.fit(each, model) if model else each for each in (halves, lives))
    same(*map(answers, made), 1e-4)


@pytest.mark.parametrize("model", models([None, "gompertz"], "spline"))
def test_a_row_that_stands_for_two_lives(model):
    lives = lives_of(3)
    twice = pd.concat([lives, lives]), lives.assign(weight=2)
    same(*(answers(jm.fit(each, model) if model else each) for each in twice))


@pytest.mark.parametrize("model", models(["gompertz"], "weibull", "makeham", "beard"))
def test_changing_the_unit_of_time(model):
    lives = lives_of(4)
    known = answers(jm.fit(lives, model))
    for unit in (12, 365.25):
        other = lives.assign(entry=lives.entry * unit, exit=lives.exit * unit)
        same(answers(jm.fit(other, model), unit), known, 2e-3)
    months = lives.assign(entry=lives.entry * 12, exit=lives.exit * 12)
    same(answers(jm.fit(jm.read(months, time_unit="months"), model)), known)


@pytest.mark.parametrize("seed", range(3))
def test_cutting_a_study_in_two(seed):
    random, size = np.random.default_rng(seed), 3000

    def days(first, count):
        return pd.Timestamp(first) + pd.to_timedelta(random.integers(0, count, size), "D")

    # So few days that deaths and withdrawals fall on every edge.
    joined, died, left = days("2015-12-10", 10), days("2015-12-20", 60), days("2015-12-20", 90)
    members = pd.DataFrame({"dob": days("1940-01-01", 3000), "joined": joined, "dod": died})
    members = members.assign(withdrawn=left.where(left < died), pension=random.lognormal(size=size))
    standard = jm.from_arrays(np.arange(60, 90), mx=0.01 * 1.1 ** np.arange(30))

    def sums(start, end):
        lives = jm.read(members, columns={"amounts": "pension"}, study_start=start, study_end=end)
        cells = jm.experience(lives, standard).to_frame()
        return cells.set_index(["basis", "age", "year"])[["actual", "expected", "exposure"]]

    cut = pd.Timestamp("2015-12-31") + pd.Timedelta(days=seed - 1)
    parts = sums("2015-12-22", cut), sums(cut + pd.Timedelta(days=1), "2016-01-31")
    added, whole = parts[0].add(parts[1], fill_value=0), sums("2015-12-22", "2016-01-31")
    same(added.loc[whole.index], whole, 1e-5)
    in_window = died.to_series().between("2015-12-22", "2016-01-31").to_numpy() & (left >= died)
    assert whole.loc["lives"].actual.sum() == in_window.sum()


@pytest.mark.parametrize(
    "make",
    models(
        [jm.read, lambda cells: jm.fit(cells, "gompertz", ages=(50, 95))],
        jm.fit,
        lambda cells: jm.fit(cells, "heligman-pollard"),
        lambda cells: jm.forecast(cells, 5),
        lambda cells: jm.forecast(cells, 5, "lee-carter"),
    ),
)
def test_regrouping_the_ages(make):
    """It loses detail, and so moves the estimates a little."""
    cells = jm.read("example:denmark").sel(sex="female", year="1995-2012").to_frame()
    age = np.where(cells.age < 5, np.minimum(cells.age, 1), np.minimum(cells.age // 5 * 5, 95))
    sums = cells.assign(age=age).groupby(["year", "age"])[["deaths", "exposure"]].sum()
    found, known = (answers(make(each))[:, 0] for each in (jm.read(sums, open_last=True), cells))
    same(found, known, 0.012)


@pytest.mark.parametrize(
    "make",
    models(
        [
            jm.read,
            lambda cells: jm.fit(cells, "gompertz", ages=(50, 95)),
            lambda cells: jm.fit(cells, "kannisto", ages=(60, 90), covariates="year"),
            lambda cells: jm.fit_surface(cells, ages=(60, 89)),
            lambda cells: jm.forecast(cells, 5, paths=100),
        ],
        lambda cells: jm.fit(cells.query("year == 2005")),
        lambda cells: jm.fit(cells.query("year == 2005"), "learned"),
        lambda cells: jm.fit(cells.query("year == 2005"), "gompertz", ages=(50, 95)).posterior(),
        lambda cells: jm.forecast(cells, 5, "gompertz", ages=(60, 89), paths=100),
        lambda cells: jm.forecast(cells, 5, "apc", ages=(60, 89), paths=100),
    ),
)
def test_adding_an_unrelated_population(make):
    other = CELLS.query("sex == 'male' and year <= 2008 and age >= 20").drop(columns="sex")
    own = WOMEN.assign(area="north")
    both = pd.concat([other.assign(area="far"), own])
    same(answers(make(both), area="north"), answers(make(own)), 1e-6)


def test_a_backtest_does_not_depend_on_other_populations():
    other = CELLS.query("sex == 'male' and year <= 2010 and age >= 20").drop(columns="sex")
    own = WOMEN.assign(area="north")
    both = pd.concat([other.assign(area="far"), other.assign(area="near"), own])
    found, known = (
        jm.backtest(each, horizon=3, by_case=True, paths=100).query("area == 'north'")
        for each in (both, own)
    )
    pd.testing.assert_frame_equal(found.reset_index(drop=True), known)
