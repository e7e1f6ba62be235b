"""Long-term rates, what a forecast hands out, its limits and its report."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from worlds import gompertz_world

import jaxmort as jm
from jaxmort.cli import main

DANES = jm.read("example:denmark")
MEN = DANES.sel(sex="male")


def by_year_and_age(frame, name):
    return frame.pivot(index="year", columns="age", values=name)


@pytest.fixture(scope="module")
def future():
    return jm.forecast(MEN, 40, ages=(50, 95), long_term_rate=0.015)


@pytest.mark.parametrize(("model", "ages"), [("trend", (0, 98)), ("lee-carter", (50, 75))])
def test_improvement_moves_from_todays_to_the_long_term_rate(model, ages):
    own, assumed = (
        by_year_and_age(
            jm.forecast(MEN, 25, model, ages=ages, long_term_rate=rate).improvements(),
            "improvement",
        )
        for rate in (None, 0.03)
    )
    assert assumed.loc[2013].to_numpy() == pytest.approx(own.loc[2013], abs=1e-4)
    wanted = np.interp(assumed.columns, [85, 110], [0.03, 0])
    assert assumed.loc[2032:].to_numpy() == pytest.approx(np.tile(wanted, (6, 1)), abs=5e-5)


def test_a_rate_by_age_is_stated_saved_and_taken_by_the_command(tmp_path):
    line = "forecast example:denmark --where sex=male --ages 50-95 --horizon 21 --show improvements"
    line += f" --long-term-rate 60:0.02,100:0.01 --save {tmp_path}/f.jaxmort --out {tmp_path}/i.csv"
    done = CliRunner().invoke(main, line.split())
    assert "a long-term rate of 1% to 2% by age" in done.output
    last = by_year_and_age(pd.read_csv(tmp_path / "i.csv"), "improvement").loc[2033]
    assert list(last[[50, 80, 100, 105]]) == pytest.approx([0.02, 0.015, 0.01, 0.005])
    again = jm.load(tmp_path / "f.jaxmort")
    assert again.basis in repr(again) and again.to_frame().attrs["notes"][0] == again.basis
    longer = again._with(horizon=30).improvements().query("year == 2042 and age == 80")
    assert longer.improvement.item() == pytest.approx(0.015)


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"long_term_rate": 1.5}, "as a fraction"),
        ({"long_term_rate": {2030: 0.01}}, "Index it by age"),
        ({"shock_half_life": -1}, "0 or more"),
    ],
)
def test_bad_assumptions_are_refused(given, told):
    with pytest.raises(jm.InputError, match=told):
        jm.forecast(MEN, 5, **given)


def test_improvements_and_cohort_tables_are_those_of_the_period_tables(future):
    q = by_year_and_age(future.life_table(), "qx")
    falls = by_year_and_age(future.improvements(), "improvement")
    assert falls.to_numpy()[1:] == pytest.approx(1 - q.to_numpy()[1:] / q.to_numpy()[:-1])
    table = future.life_table(cohort=1948)
    assert (table.age[0], table.year[0], table.age.max()) == (65, 2013, 110)
    assert list(table.qx[:40]) == pytest.approx([q.loc[1948 + x, x] for x in range(65, 105)])
    assert table.ex[0] == pytest.approx(future.life_expectancy(65, cohort=True).estimate[0])
    assert future.life_table(cohort=1990).iloc[0][["age", "year"]].tolist() == [50, 2040]
    with pytest.raises(jm.InputError, match="cohorts of 1903 to 2002"):
        future.life_table(cohort=2003)


@pytest.mark.parametrize("model", ["trend", "m6"])
def test_limits_are_the_quantiles_of_very_many_paths(model):
    cells = gompertz_world(shock=1.15).query("age < 90")
    cells["deaths"] *= np.exp(np.random.default_rng(0).normal(0, 0.02, 40))[cells.year - 1981]
    few, many = (
        jm.forecast(cells, 12, model, shock_half_life=2, paths=each).sel(year=[2021, 2032])
        for each in (1000, 20_000)
    )
    paths, rates = many.paths(), few.to_frame(level=0.9)
    assert paths.shape == (20_000, 2, 40)
    for name, share in (("mx_lower", 0.05), ("mx_upper", 0.95)):
        below = np.mean(paths < by_year_and_age(rates, name).to_numpy(), axis=0)
        assert below == pytest.approx(share, abs=0.006)
    alive = np.prod((1 - paths[..., 10:30] / 2) / (1 + paths[..., 10:30] / 2), axis=2)
    found = few.survival_probability(60, years=20, level=0.9)
    assert np.mean(alive < found.lower.to_numpy(), axis=0) == pytest.approx(0.05, abs=0.006)
    assert np.mean(alive > found.upper.to_numpy(), axis=0) == pytest.approx(0.05, abs=0.006)


@pytest.mark.slow
def test_a_far_limit_hardly_moves_with_the_seed_and_says_by_how_much(future):
    first = future.sel(year=2013)
    found = pd.concat(
        first._with(seed=seed).annuity(65, interest=0.03, cohort=True, level=0.995)
        for seed in range(8)
    )
    spread = found[["lower", "upper"]].std().max()
    assert spread < 0.015 * (found.upper - found.lower).mean()
    assert 0.4 < found.mc_error.mean() / spread < 2.5


@pytest.mark.slow
@pytest.mark.parametrize("population", ["ISL", "RUS", "ITA"])
def test_far_limits_of_real_forecasts_can_be_quoted(shared, population):
    data = jm.read(shared / "data" / "hmd").sel(population=population, sex="female,male")
    future = jm.forecast(data, 50)
    future = future.sel(year=future.improvements().year.max())
    terms = {"interest": 0.03, "cohort": True, "level": 0.995}
    for measure in (
        lambda men, _: men.life_expectancy(0, level=0.995),
        lambda men, _: men.annuity(65, **terms),
        lambda *both: jm.joint_annuity(*both, (65, 62), first_alone=1, second_alone=0.5, **terms),
    ):
        seeded = (future._with(seed=seed) for seed in range(10))
        found = pd.concat(measure(f.sel(sex="male"), f.sel(sex="female")) for f in seeded)
        width = (found.upper - found.lower).mean()
        error = found[["lower", "upper"]].std().max() / width
        print(
            f"{population}: {error:.2%} of the width, and said {found.mc_error.mean() / width:.2%}"
        )
        assert error < 0.02


def test_too_few_paths_get_a_note(future):
    notes = future._with(paths=40).sel(year=2052).modal_age().attrs["notes"]
    assert "Monte Carlo error" in notes[-1]


def test_a_note_says_where_the_sexes_cross():
    women, men = gompertz_world().assign(sex="female"), gompertz_world().assign(sex="male")
    men["deaths"] *= 1.2 * np.where(men.age >= 90, 0.99 ** (men.year - 2020.0), 1)
    early, late = (jm.forecast(pd.concat([women, men]), h, "lee-carter").notes for h in (18, 19))
    assert "cross" not in str(early)
    assert "fall below women's from 2039, at 10 ages from 90 to 99" in str(late)


def test_the_report_has_what_a_reviewer_asks_for(tmp_path):
    future = jm.forecast(MEN, 5, "lee-carter", ages=(60, 89), long_term_rate=0.015, paths=100)
    future.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert future.basis in page and "The fit" in page and "cohort life expectancy at 65" in page
    scores = jm.backtest(
        MEN, "lee-carter", origins=[2002], window=29, ages=(60, 89), long_term_rate=0.015
    )
    assert f"{scores.log_m_by_deaths[0]:.6g}" in page
    mesh = future.plot("improvement").collections[0]
    assert mesh.get_array().shape == (30, 38 + 5)
    assert mesh.get_array()[5, -1] == pytest.approx(
        100 * future.improvements().query("year == 2017 and age == 65").improvement.item(), rel=0.02
    )
