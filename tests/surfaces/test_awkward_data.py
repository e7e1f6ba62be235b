"""Surfaces and forecasts on data that would mislead them."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import main

CELLS = jm.read("example:denmark").to_frame()
WOMEN = CELLS.query("sex == 'female'")


def told(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("model", ["trend", "lee-carter"])
def test_an_open_class_is_no_age_of_a_surface(model):
    sums = WOMEN.groupby(["year", np.minimum(WOMEN.age, 80)])[["deaths", "exposure"]].sum()
    future = jm.forecast(jm.read(sums, open_last=True), 50, model, paths=20)
    whole = jm.forecast(WOMEN, 50, model, paths=20)
    last = [each.life_expectancy(0).estimate.iloc[-1] for each in (future, whole)]
    assert last[0] == pytest.approx(last[1], abs=2) and told(future, "open class from age 80")
    assert future.life_table().query("year == 2062 and age >= 75").mx.is_monotonic_increasing


@pytest.mark.parametrize("model", ["trend", "lee-carter"])
@pytest.mark.parametrize("lacking", [[2012], [2011, 2012]])
def test_last_years_that_lack_deaths_are_left_out(model, lacking):
    late = WOMEN.assign(deaths=WOMEN.deaths * np.where(WOMEN.year.isin(lacking), 0.5, 1))
    future = jm.forecast(late, 5, model)
    skipped = jm.forecast(WOMEN, 5, model, skip_years=lacking)
    assert told(future, f"From {lacking[0]} on the deaths") and not told(skipped, "registered")
    found, known = (each.life_expectancy(0) for each in (future, skipped))
    assert found.estimate.tolist() == pytest.approx(known.estimate.tolist())
    assert np.all(found.upper - found.lower <= known.upper - known.lower + 1e-9)


@pytest.mark.parametrize(
    ("model", "options"), [("lee-carter", {"years": (2007, 2012), "ages": (0, 95)}), ("m6", {})]
)
def test_a_forecast_that_nobody_could_follow_is_unreliable(model, options, tmp_path):
    future = jm.forecast(WOMEN, 40, model, **options)
    assert future.status == "unreliable" and "Do not use it" in future.message
    future.save(tmp_path / "future.jaxmort")
    for verb in ("forecast", "table"):
        done = CliRunner().invoke(main, [verb, str(tmp_path / "future.jaxmort")])
        assert done.exit_code == 1 and "1 unreliable" in done.output
    assert jm.forecast(WOMEN, 40, "trend", **options).status == "converged"


def test_periods_that_touch_are_each_five_years():
    first = (WOMEN.year - 1975) // 5 * 5 + 1975
    some = WOMEN.assign(first=first).query("1975 <= year < 2010 and 60 <= age < 90")

    def fitted(length):
        label = some["first"].astype(str) + "-" + (some["first"] + length).astype(str)
        return jm.fit_surface(
            some.groupby([label.rename("year"), "age"])[["deaths", "exposure"]].sum()
        )

    pd.testing.assert_frame_equal(fitted(5).terms(), fitted(4).terms())
    assert told(fitted(5), "ends where the next starts")
    with pytest.raises(jm.InputError, match="overlap"):
        fitted(6)


def test_backtests_and_groups_say_what_they_leave_out():
    uneven = CELLS.query("sex == 'female' or year < 2010")
    scores = jm.backtest(uneven, "lee-carter", horizon=5, origins=[2007], ages=(60, 89))
    assert scores.cases[0] == 1
    assert any("sex=male: The fit to 2007 is left out" in note for note in scores.attrs["notes"])
    group = jm.fit_surface(uneven, "li-lee", ages=(60, 89))
    assert "The years 2010, 2011, 2012 are left out" in group.sel(sex="female").message


@pytest.mark.parametrize("verb", [jm.forecast, jm.backtest])
def test_a_vast_horizon_is_refused(verb):
    with pytest.raises(jm.InputError, match="horizon is 1000000000"):
        verb(WOMEN, horizon=10**9)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("surface example:denmark --years 2010-2012", 1),
        ("forecast example:denmark --years 2010-2012", 1),
        ("backtest example:denmark --window 3", 1),
        ("forecast example:denmark --horizon 0", 2),
    ],
)
def test_exit_codes(line, code):
    assert CliRunner().invoke(main, line).exit_code == code
