"""Expectancy between two ages and the measures of inequality, against formulas and integrals."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson
from tables_by_hand import DANES, MEN, rates_of

import jaxmort as jm

MEASURES = ("e-dagger", "sd", "gini", "entropy", "iqr")


def of_survival(time, alive):
    lost = -np.log(np.maximum(alive, 1e-300))
    mean, disparity = simpson(alive, x=time), simpson(alive * lost, x=time)
    first, last = np.interp(np.log([4 / 3, 4]), lost, time)
    return {
        "e-dagger": disparity,
        "sd": np.sqrt(2 * simpson(time * alive, x=time) - mean**2),
        "gini": 1 - simpson(alive**2, x=time) / mean,
        "entropy": disparity / mean,
        "iqr": last - first,
    }


@pytest.mark.parametrize("measure", MEASURES)
def test_tables_with_a_level_hazard_and_with_evenly_spread_deaths(measure):
    age, mu = np.arange(100.0), 0.02
    q = np.append(np.full(99, -np.expm1(-mu)), 1)
    ax = np.append(np.full(99, 1 / mu - 1 / np.expm1(mu)), 1 / mu)
    level = jm.from_arrays(age, qx=q, ax=ax, width=np.diff(age, append=np.inf))
    exact = {"e-dagger": 1 / mu, "sd": 1 / mu, "gini": 0.5, "entropy": 1, "iqr": np.log(3) / mu}
    assert jm.inequality(level, measure)["estimate"][0] == pytest.approx(exact[measure], rel=1e-6)

    m, time = rates_of(MEN)[30:], np.linspace(0, 160, 160_001)
    alive = np.cumprod(np.append(1, 1 - m[:-1] / (1 + m[:-1] / 2)))
    alive = np.interp(time, np.arange(70), alive) * np.exp(-m[-1] * np.maximum(time - 69, 0))
    found = jm.inequality(MEN, measure, 30).iloc[0]
    assert found["estimate"] == pytest.approx(of_survival(time, alive)[measure], rel=1e-6)
    assert found["lower"] < found["estimate"] < found["upper"]


@pytest.mark.parametrize(
    "measure", ["e-dagger", *(pytest.param(each, marks=pytest.mark.slow) for each in MEASURES[1:])]
)
def test_a_fit_matches_the_integrals_and_their_delta_method(measure):
    fit, time = jm.fit(MEN, "gompertz", ages=(40, 95)), np.linspace(0, 100, 40_001)

    def exact(b, c):
        return of_survival(time, np.exp(-b * c**50 * (c**time - 1) / np.log(c)))[measure]

    point = np.array([*fit.params.values()])
    slopes = [
        (exact(*point + step) - exact(*point - step)) / 2e-5 for step in np.diag(1e-5 * point)
    ]
    slopes /= point
    found = fit.inequality(measure, 50, uncertainty="plain").iloc[0]
    assert found["estimate"] == pytest.approx(exact(*point), rel=1e-5)
    assert found["se"] == pytest.approx(np.sqrt(slopes @ fit.covariance()[0] @ slopes), rel=1e-3)


def test_expectancy_between_two_ages():
    table = jm.table(MEN).set_index("age")
    found = jm.life_expectancy(MEN, [25, 60], until=75)["estimate"]
    assert list(found) == pytest.approx(
        (table["Tx"][[25, 60]] - table["Tx"][75]) / table["lx"][[25, 60]]
    )
    fit, ages = jm.fit(MEN, "gompertz", ages=(40, 95)), np.linspace(45, 75.5, 1001)
    b, c = fit.params.values()
    alive = np.exp(-cumulative_simpson(b * c**ages, x=ages, initial=0))
    assert fit.life_expectancy(45, until=75.5)["estimate"][0] == pytest.approx(
        simpson(alive, x=ages)
    )
    with pytest.raises(jm.InputError, match="an age above 60"):
        jm.life_expectancy(MEN, 60, until=50)


def test_the_restricted_mean_is_the_area_under_kaplan_meier():
    """R's survfit, with rmean = 9.5, gives the same."""
    exit, died = [1, 2, 2, 3.5, 4, 6, 7, 7, 9, 10], [1, 1, 0, 1, 0, 1, 1, 1, 0, 0]
    lives = jm.from_arrays(exit=exit, died=died)
    found = jm.life_expectancy(lives, until=9.5).iloc[0]
    assert (found["estimate"], found["se"]) == pytest.approx((6.04857143, 0.96070983), rel=1e-6)
    beyond = jm.life_expectancy(lives, until=12)
    assert beyond["estimate"].isna().all() and "Nobody is followed past age 10" in str(beyond.attrs)


@pytest.mark.slow
def test_survival_through_part_of_infancy():
    fit = jm.fit(MEN, "heligman-pollard", ages=(0, 90))
    found = fit.survival_probability(0, years=0.5)["estimate"][0]
    assert found == pytest.approx(fit.survival(0.5), rel=1e-12) and found > fit.survival(1)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_posteriors_and_forecasts_agree_with_their_own_curves(measure):
    fit = jm.fit(MEN, "gompertz", ages=(40, 95))
    drawn, plain = fit.posterior().inequality(measure), fit.inequality(measure, uncertainty="plain")
    for name in ("estimate", "lower", "upper"):
        assert drawn[name][0] == pytest.approx(plain[name][0], abs=0.3 * plain["se"][0])
    future = jm.forecast(DANES.sel(sex="male"), 1, paths=200)
    table = future.life_table().drop(columns=["model", "jump_off"])
    found = future.inequality(measure).iloc[0]
    of_table = jm.inequality(table, measure)["estimate"][0]
    # The table's hazard is level from 110, where the forecast's goes on rising.
    assert found["estimate"] == pytest.approx(of_table, abs=table["lx"].iloc[-1] / 1e4)
    assert found["lower"] < found["estimate"] < found["upper"]
