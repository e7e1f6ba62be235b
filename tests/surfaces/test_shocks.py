import numpy as np
import pandas as pd
import pytest
from worlds import gompertz_world

import jaxmort as jm

STRUCK = gompertz_world(shock=1.15)


def on_shocks(result):
    return [note for note in result.notes if "shock" in note]


def excess_of(future, calm):
    return np.log(future.to_frame().mx / calm.to_frame().mx).to_numpy().reshape(-1, 50)


@pytest.mark.parametrize(
    ("model", "given", "half_life"),
    [("trend", None, 3), ("trend", 1, 1), ("trend", np.inf, np.inf), ("lee-carter", 2, 2)],
)
def test_the_excess_halves_every_half_life(model, given, half_life, tmp_path):
    future = jm.forecast(STRUCK, 6, model, shock_half_life=given)
    calm = jm.forecast(STRUCK, 6, model, skip_years=[2020])
    left = np.log(1.15) * 0.5 ** (np.arange(1, 7) / half_life)
    assert excess_of(future, calm) == pytest.approx(np.tile(left[:, None], 50), abs=2e-3)
    (note,) = on_shocks(future)
    assert "2020 is left out" in note and f"half-life of {half_life:g}" in note
    assert on_shocks(calm) == []
    future.save(tmp_path / "future.jaxmort")
    again = jm.load(tmp_path / "future.jaxmort")
    pd.testing.assert_frame_equal(again.to_frame(), future.to_frame())
    assert again.basis == future.basis


def test_a_shock_widens_the_interval_only_towards_shorter_life():
    struck, dropped = (
        jm.forecast(STRUCK, 30, shock_half_life=each).life_expectancy(65) for each in (None, 0)
    )
    assert (struck.upper < dropped.upper + 0.01).all() and (struck.lower < dropped.lower).all()
    assert struck.lower[0] < dropped.lower[0] - 0.8


def test_other_models_say_that_they_take_it_to_last():
    (note,) = on_shocks(jm.forecast(STRUCK, 5, "lee-carter"))
    assert "end in a shock, in 2020" in note and "shock_half_life" in note
    with pytest.raises(jm.InputError, match="part of this fit"):
        jm.fit_surface(STRUCK).forecast(5, shock_half_life=1)
    skipped = jm.forecast(STRUCK, 5, "lee-carter", skip_years=[2020]).to_frame()
    assert (skipped.year[0], skipped.mx[0]) == pytest.approx((2021, 2e-5 * 1.1**50 * 0.98))


def test_a_shock_to_one_sex_is_left_out_for_both_and_lingers_for_that_one():
    men = STRUCK.assign(sex="male", deaths=STRUCK.deaths / 50, exposure=STRUCK.exposure / 100)
    both = pd.concat([gompertz_world().assign(sex="female"), men])
    future, calm = (jm.forecast(both, 1, skip_years=each) for each in ((), [2020]))
    assert len(on_shocks(future)) == 1
    assert excess_of(future, calm).mean(axis=1) == pytest.approx([0, 0.111], abs=2e-3)


def test_shocks_do_not_depend_on_the_ages_that_are_fitted():
    cells = gompertz_world()
    cells.loc[(cells.year == 2020) & (cells.age >= 75), "deaths"] *= 1.2
    said = {
        tuple(on_shocks(jm.forecast(cells, 2, ages=each))) for each in (None, (50, 70), (80, 99))
    }
    assert len(said) == 1 and len(*said) == 1


def test_the_years_after_a_pandemic_are_ordinary():
    cells = gompertz_world(range(1985, 2025))
    cells["deaths"] *= cells.year.map({2020: 1.1, 2022: 1.12, 2023: 1.09, 2024: 1.09}).fillna(1)
    assert on_shocks(jm.forecast(cells, 5)) == ["The shock of 2020-2022 is left out of the trend."]


def test_one_bad_decade_does_not_set_the_noise_of_the_long_run():
    cells = gompertz_world(range(1980, 2020))
    cells["deaths"] *= np.exp(np.interp(cells.year, [1989, 1995, 2001], [0, 0.4, 0]))
    calm, stormy = (jm.forecast(each, 80).to_frame() for each in (gompertz_world(), cells))
    calm, stormy = (np.log(e.mx_upper / e.mx)[e.age == 70].to_numpy() for e in (calm, stormy))
    assert stormy[9] > 3 * calm[9] and stormy[79] < 2 * calm[79]


@pytest.mark.slow
def test_next_years_expectancy_after_the_pandemic(shared):
    data = jm.read(shared / "data" / "hmd").sel(sex="female,male", year=range(1970, 2025))
    came, errors = jm.life_expectancy(data), []
    for last in (2020, 2021, 2022):
        names = came.population[came.year == last + 1].unique()
        future = jm.forecast(data.sel(population=names, year=range(1970, last + 1)), 1)
        assert all(len(on_shocks(each)) <= 1 for each in future)
        both = future.life_expectancy(0).merge(came, on=["population", "sex", "year"])
        errors += list(both.estimate_x - both.estimate_y)
    print(f"{len(errors)} series: mean {np.mean(errors):.2f}, absolute {np.abs(errors).mean():.2f}")
    assert np.abs(errors).mean() < 0.4
