"""The open class, and where the rules for old age apply."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import jaxmort as jm
from jaxmort.old_age import outlive_people

KEYS = ["population", "sex"]
SMALL = ["ISL", "LUX", "NZL_MA"]


def cut(cells, at, abridged=False):
    age = np.minimum(cells.age, at)
    age = np.where(age < 5, np.minimum(age, 1), age // 5 * 5) if abridged else age
    keys = [name for name in (*KEYS, "year") if name in cells]
    sums = cells.assign(age=age).groupby([*keys, "age"], as_index=False, sort=False)
    return jm.read(sums[["deaths", "exposure"]].sum(min_count=1), open_last=True)


def stable_population(growth, hazard):
    """Its counts by single age from 60, and its expectancy at 85."""
    ages = np.arange(60, 125, 0.01) + 0.005
    alive = np.exp(-np.cumsum(hazard(ages)) * 0.01)
    people = 1e4 * alive * np.exp(-growth * (ages - 60))
    sums = (each.reshape(-1, 100).sum(axis=1) for each in (people * hazard(ages), people))
    cells = pd.DataFrame(dict(zip(("deaths", "exposure"), sums, strict=True)))
    return cells.assign(age=np.arange(60, 125)), integrate.trapezoid(alive[2499:]) / alive[
        2499
    ] / 100


def kannisto(age):
    return special.expit(special.logit(0.78) + 0.14 * (age - 110))


@pytest.mark.parametrize("growth", [0, 0.04])
@pytest.mark.parametrize("abridged", [False, True])
def test_growth_gives_a_stable_population_its_expectancy(growth, abridged):
    cells, known = stable_population(growth, kannisto)
    data = cut(cells, 85, abridged)
    assert (jm.life_expectancy(data, 85).estimate[0] > known + 0.2) == (growth > 0)
    closed = jm.life_expectancy(data, 85, close="growth").iloc[0]
    assert closed.estimate == pytest.approx(known, abs=0.03)
    assert 0.02 < closed.se / known < 0.04
    table = jm.table(data, close="growth")
    assert (table.age.iloc[-1], table.ex.iloc[-1]) == pytest.approx((85, closed.estimate), 1e-4)
    further = jm.table(data, ages=(60, 100), close="growth")
    assert further.mu.iloc[-1] == pytest.approx(kannisto(100), rel=0.01)


def test_a_fit_allows_for_growth_and_for_the_doubt_of_closing(tmp_path):
    cells, known = stable_population(0.04, kannisto)
    fit = jm.fit(cut(cells, 85), "kannisto")
    assert fit.to_frame().deviance[0] < 1
    found, plain = (fit.life_expectancy(85, uncertainty=form) for form in ("auto", "plain"))
    assert found.estimate[0] == pytest.approx(known, abs=0.01)
    assert plain.se[0] < 0.003 * known < 0.02 * known < found.se[0]
    assert fit.survival_probability(60, years=20).se[0] < 0.001
    assert jm.fit(cut(cells, 85), "kannisto", open_class=True).to_frame().deviance[0] > 100
    fit.save(tmp_path / "fit.jaxmort")
    again = jm.load(tmp_path / "fit.jaxmort")
    pd.testing.assert_frame_equal(again.life_expectancy(85), found)
    pd.testing.assert_frame_equal(again.residuals(), fit.residuals())


@pytest.mark.parametrize("close", ["hmd", "kannisto"])
def test_a_closing_law_gives_intervals_that_cover(close):
    cells, _ = stable_population(0, kannisto)
    known = jm.life_expectancy(cut(cells, 110), [60, 90]).estimate.to_numpy()
    deaths, exposure = (cut(cells, 100).columns[n] / 500 for n in ("deaths", "exposure"))
    drawn = np.random.default_rng(0).poisson(deaths, (30, len(deaths)))
    width = np.append(np.ones(40), np.inf)
    data = jm.from_arrays(np.arange(60, 101), deaths=drawn, exposure=exposure, width=width)
    found = jm.life_expectancy(data, [60, 90], close=close)
    in_table = jm.table(data, close=close).query("age in (60, 90)").ex
    assert found.estimate.to_numpy() == pytest.approx(in_table.to_numpy())
    errors = (found.estimate.to_numpy().reshape(-1, 2) - known) / found.se.to_numpy().reshape(-1, 2)
    assert np.all((errors.std(axis=0) > 0.6) & (errors.std(axis=0) < 1.4))


@pytest.mark.parametrize(
    ("model", "shape"), [("weibull", 0.7), pytest.param("spline", 1.0, marks=pytest.mark.slow)]
)
def test_months_since_diagnosis_are_not_human_ages(model, shape):
    months = 25 * np.random.default_rng(0).weibull(shape, 1500)
    found = [
        jm.fit(jm.from_arrays(exit=unit * np.minimum(months, 84), died=months < 84), model)
        .life_expectancy([0, 70 * unit])
        .estimate
        / unit
        for unit in (1, 30)
    ]
    assert found[0].tolist() == pytest.approx(found[1].tolist(), rel=1e-4)
    assert found[0][0] == pytest.approx(25 * special.gamma(1 + 1 / shape), rel=0.08)


@pytest.fixture(scope="module")
def large(shared):
    cells = jm.read(shared / "data" / "hmd").sel(sex="female,male").to_frame()
    return cells[~cells.population.isin(SMALL) & (cells.year >= 1970)]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["trend", "lee-carter"])
def test_real_forecasts_hardly_depend_on_the_open_class(large, model):
    def in_50_years(data):
        return (
            jm.forecast(data, 50, model, paths=20).life_expectancy(0).groupby(KEYS).estimate.last()
        )

    known = in_50_years(large)
    for at, most in ((85, 1.5), (80, 2)):
        worst = (in_50_years(cut(large, at)) - known).abs().max()
        print(f"{model}, cut at {at}+: at worst {worst:.2f}")
        assert worst < most


@pytest.mark.slow
def test_real_forecasts_hardly_depend_on_the_ages(large):
    found = [
        jm.forecast(large, 20, ages=ages, paths=20).life_expectancy(65, cohort=True).estimate
        for ages in ((0, 95), (50, 95), (60, 89))
    ]
    print(f"cohort e65 moves by at most {np.ptp(found, axis=0).max():.2f}")
    assert np.ptp(found, axis=0).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("at", [85, 80])
def test_real_abridged_tables_keep_their_expectancy(large, at):
    recent = large[(large.year >= 2000) & (large.year % 3 == 0)]
    known, data = jm.life_expectancy(recent, 0).estimate, cut(recent, at, abridged=True)
    ways = {"1/m": jm.life_expectancy(data), "growth": jm.life_expectancy(data, close="growth")}
    for name, found in (ways | {"spline": jm.fit(data).life_expectancy()}).items():
        error, covered = (found.estimate - known).abs(), known.between(found.lower, found.upper)
        print(
            f"{len(known)} at {at}+, {name}: error {error.mean():.2f}, covered {covered.mean():.0%}"
        )
        assert name == "1/m" or (error.mean() < 0.25 and covered.mean() > 0.9)


@pytest.mark.slow
def test_the_weeks_of_a_study_of_rats_are_not_human_ages():
    weeks = 170 * np.random.default_rng(0).weibull(4, 300)
    rats = jm.fit(jm.from_arrays(exit=np.minimum(weeks, 104), died=weeks < 104))
    assert rats.to_frame()["usable"].item()
    assert rats.hazard(100) == pytest.approx(4 / 170 * (100 / 170) ** 3, rel=0.5)


def test_a_few_centenarians_are_still_people():
    assert outlive_people(300, 130)
    assert not any(outlive_people(*each) for each in [(10, 3), (1, 1), (1e6, 8e4), (2.5, 0)])
