import numpy as np
import pandas as pd
import pytest
from scipy import stats
from worlds import gompertz_world

import jaxmort as jm
from jaxmort.old_age import RULE
from jaxmort.surfaces.catalogue import SURFACES
from jaxmort.surfaces.forecasts.closing import whole_tables
from jaxmort.surfaces.grid import Grid

DANES = jm.read("example:denmark")
WOMEN = DANES.sel(sex="female")


@pytest.fixture(scope="module")
def future():
    return jm.forecast(DANES, 30, ages=(0, 95))


@pytest.mark.parametrize("model", ["lee-carter", "apc", "cbd", "m7", "plat", "gompertz"])
def test_a_steady_fall_goes_on(model):
    past = gompertz_world([*range(1981, 1990), *range(1993, 2021)])
    rates = jm.forecast(past, 10, model, paths=20).to_frame()
    known = gompertz_world(range(2021, 2031)).merge(rates, on=["year", "age"])
    assert len(known) == 500
    assert known.mx.to_numpy() == pytest.approx(known.deaths.to_numpy() / 1e7, rel=1e-4)


def test_intervals_hold_the_walk_and_the_doubt_in_its_drift():
    past, steps = gompertz_world(), np.random.default_rng(0).normal(0, 0.02, 40)
    past["deaths"] *= np.exp(np.cumsum(steps))[past.year - 1981]
    rates = (
        jm.forecast(
            past,
            20,
            "lee-carter",
        )
        .to_frame()
        .query("age == 70")
    )
    ahead = np.arange(1, 21)
    reach = stats.t.ppf(0.975, 38) * steps[1:].std(ddof=1) * np.sqrt(ahead + ahead**2 / 39)
    assert np.log(rates.mx_upper / rates.mx).to_numpy() == pytest.approx(reach, rel=0.01)


def test_tables_and_measures_are_those_of_the_rates(future):
    one = future.sel(sex="female")
    rates, table = one.to_frame(), one.life_table()
    fitted = table[table.age <= 95]
    assert fitted.mx.to_numpy() == pytest.approx(rates.mx.to_numpy()) and table.age.max() == 110
    plain = jm.table(table.query("year == 2020")[["sex", "age", "mx"]]).ex.to_numpy()
    found = one.life_expectancy([0, 65]).query("year == 2020").estimate.to_numpy()
    assert found == pytest.approx(plain[[0, 65]], abs=1e-3)
    assert set(rates.jump_off) == {"smoothed"} and set(rates.model) == {"trend"}


def test_a_cohort_follows_the_diagonal(future):
    one = future.sel(sex="male")
    table = jm.forecast(DANES, 50, ages=(0, 95)).sel(sex="male").life_table()
    q = table.query("age - year == 65 - 2013").qx.to_numpy()
    alive = np.cumprod(np.append(1, 1 - q[:-1]))
    first = one.life_expectancy(65, cohort=True).iloc[0]
    assert first.estimate == pytest.approx(alive.sum() - 0.5, abs=2e-3)
    assert first.lower < first.estimate < first.upper
    annuity = one.annuity(65, interest=0.03, cohort=True).estimate[0]
    assert annuity == pytest.approx(alive @ 1.03 ** -np.arange(len(alive)), abs=1e-3)


def test_closing_and_grouping_hardly_move_the_expectancy(future):
    known = future.sel(sex="female").life_expectancy(0).estimate[:10].to_numpy()
    cells = DANES.to_frame()
    start = np.where(cells.age < 5, np.minimum(cells.age, 1), np.minimum(cells.age // 5 * 5, 90))
    period = np.maximum((cells.year - 1973) // 5 * 5 + 1973, 1974)
    label = period.astype(str) + "-" + ((cells.year - 1973) // 5 * 5 + 1977).astype(str)
    for year in (cells.year, label):
        classes = cells.assign(age=start, year=year).groupby(["sex", "year", "age"], as_index=False)
        grouped = jm.read(classes[["deaths", "exposure"]].sum(), open_last=True)
        found = jm.forecast(grouped, 10).sel(sex="female").life_expectancy(0)
        assert found.estimate.to_numpy() == pytest.approx(
            known, abs=0.1 if year is not label else 0.45
        )
    short = jm.forecast(DANES, 10, ages=(0, 84)).sel(sex="female").life_expectancy(0)
    assert short.estimate.to_numpy() == pytest.approx(known, abs=0.2)
    with pytest.raises(jm.InputError, match="too young to close"):
        jm.forecast(WOMEN, 5, ages=(0, 40)).life_expectancy(0)


def test_the_long_run_makes_sense(future):
    rates = future.to_frame().pivot_table("mx", ["year", "age"], "sex")
    first, last = rates.loc[2013], rates.loc[2042]
    assert (last.male > last.female).equals(first.male > first.female)
    assert (last.loc[40:].diff().dropna() > 0).all(axis=None)
    gap = future.life_expectancy(0).pivot_table("estimate", "year", "sex").eval("female - male")
    assert abs(gap[2042] - gap[2013]) < 1.5


def test_terms_without_a_standard_error_say_why():
    both, one = (jm.fit_surface(each, "trend", ages=(60, 89)).terms() for each in (DANES, WOMEN))
    assert set(both.term[both.se.isna()]) == {"r_both", "r_sex"}
    [note] = both.attrs["notes"]
    assert "se is empty for r_both, r_sex" in note
    assert one.se.notna().all() and one.attrs["notes"] == []


@pytest.mark.parametrize("model", [*SURFACES, "makeham"])
def test_every_model_forecasts_saves_and_draws(model, tmp_path):
    made = jm.forecast(DANES, 8, model, ages=(60, 89), years=(1990, 2012), paths=200, seed=3)
    found = made.life_expectancy(65, level=0.8, cohort=True)
    assert np.all((found.lower < found.estimate) & (found.estimate < found.upper))
    assert made.life_expectancy(65).estimate.between(16, 23).all()
    made.save(tmp_path / "future.jaxmort")
    again = jm.load(tmp_path / "future.jaxmort")
    pd.testing.assert_frame_equal(again.life_expectancy(65, level=0.8, cohort=True), found)
    assert len(again.sel(sex="male").plot("rates").collections) == 15


def test_backtest_scores_what_then_happened():
    scores = jm.backtest(WOMEN, ["lee-carter", "trend"], horizon=5, origins=[2007], ages=(0, 95))
    made, then = (
        jm.forecast(WOMEN, 5, ages=(0, 95), years=(1978, 2007)),
        WOMEN.sel(year="2008-2012"),
    )
    both = made.to_frame().merge(then.to_frame()).query("deaths > 0")
    error = np.average(np.abs(np.log(both.mx * both.exposure / both.deaths)), weights=both.deaths)
    missed = made.life_expectancy(0).estimate - jm.table(then).query("age == 0").ex.to_numpy()
    row = scores.iloc[0]
    assert (row.model, row.cases) == ("trend", 1)
    assert (row.log_m_by_deaths, row.expectancy) == pytest.approx((error, missed.abs().mean()))
    with pytest.raises(jm.InputError, match="Shorten the horizon"):
        jm.backtest(WOMEN, horizon=35)


@pytest.mark.slow
def test_trend_beats_lee_carter_out_of_sample(shared):
    data = jm.read(shared / "data" / "hmd").sel(sex="female,male")
    scores = jm.backtest(data, origins=[1989, 1999, 2009], ages=(0, 95)).set_index("model")
    trend, ratio = scores.loc["trend"], scores.loc["trend"] / scores.loc["lee-carter"]
    assert max(ratio.log_m_by_deaths, ratio.log_m_40_89) <= 0.86 and ratio.expectancy <= 1
    assert trend.covered_95 >= 0.9 and 0.72 <= trend.covered_80 <= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("end", "most"), [(96, 0.02), (85, 0.1), (70, 0.6)])
def test_closing_real_rates_early_keeps_the_expectancy(shared, end, most):
    data = jm.read(shared / "data" / "hmd").sel(sex="female,male", year=range(1970, 2020))
    known = jm.life_expectancy(data, 60)
    cells = data.between(60, end - 1).to_frame()
    deaths, exposure = (cells[n].to_numpy().reshape(len(data), -1) for n in ("deaths", "exposure"))
    large = deaths.sum(axis=1) > 5000
    age = np.arange(60.0, end)
    grid = Grid(age, np.ones_like(age), *[None] * 5)
    whole = whole_tables(grid, np.log(deaths[large] / exposure[large]), 0.5, RULE)
    alive = np.cumprod(np.insert(1 - whole.q[:, :-1], 0, 1, axis=1), axis=1)
    error = np.abs(np.sum(alive * whole.lived, axis=1) - known["estimate"][large].to_numpy())
    print(f"{large.sum()} curves closed at {end}: mean {error.mean():.3f}, worst {error.max():.2f}")
    assert error.mean() < most
