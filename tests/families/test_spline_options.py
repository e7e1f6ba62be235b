"""Splines of other orders, with fixed knots, with a penalty, and on other data."""

import numpy as np
import pytest
from samples import AGES, KNOTS, class_integrals, denmark, draw, log_spline, two_knots
from scipy.interpolate import BSpline
from scipy.optimize import minimize

import jaxmort as jm


def exact_counts(hazard):
    return jm.from_arrays(AGES, deaths=1e6 * class_integrals(hazard, AGES), exposure=1e6)


def test_free_knots_are_recovered():
    fits = jm.fit(exact_counts(two_knots))
    assert fits.knots == pytest.approx(KNOTS, abs=1e-4)
    assert fits.hazard(AGES + 0.3) == pytest.approx(two_knots(AGES + 0.3), rel=1e-5)


@pytest.mark.slow
def test_the_errors_of_knots_and_coefficients_match_their_scatter():
    frame = jm.fit(draw(two_knots, "exposure", 300, 1), jm.Spline(knots=2)).to_frame()
    for name in ("knot_1", "knot_2", "coef_1", "coef_3"):
        assert frame[name].std() == pytest.approx(frame[f"{name}_se"].median(), rel=0.15)


def test_fixed_knots_are_not_parameters():
    fits = jm.fit(exact_counts(two_knots), jm.Spline(knots=KNOTS))
    assert fits.to_frame()["n_params"][0] == 5
    assert fits.knots.tolist() == list(KNOTS)
    assert np.isnan(fits.se["knot_1"])
    assert fits.params["coef_2"] == pytest.approx(-5.6, abs=1e-6)
    assert jm.fit(fits.data, jm.Spline(knots=[95])).status == "knots_outside"


@pytest.mark.slow
def test_a_cubic_spline():
    truth = log_spline([-5, -4, -5, -2, -3, -1], KNOTS, order=4)
    fits = jm.fit(exact_counts(lambda x: np.exp(truth(x))), jm.Spline(knots=KNOTS, order=4))
    assert [fits.params[f"coef_{i + 1}"] for i in range(6)] == pytest.approx(truth.c, abs=1e-5)


def test_the_least_gap_is_kept_and_reported():
    fits = jm.fit(exact_counts(two_knots), jm.Spline(knots=2, min_gap=16.5))
    assert np.diff([40, *fits.knots, 90]).min() == pytest.approx(16.5)
    assert fits.status == "at_bound"
    assert np.isnan(fits.se["knot_1"])


def test_outside_the_ages_the_log_hazard_is_a_line():
    fits, truth = jm.fit(exact_counts(two_knots)), log_spline([-4, -5.6, -3, -4, -1.6], KNOTS)
    with pytest.warns(jm.ExtrapolationWarning, match="continued as a line") as warned:
        beyond = fits.hazard(93)
    assert warned[0].filename == __file__
    assert np.log(beyond) == pytest.approx(truth(90) + 3 * truth(90, 1), abs=1e-4)


def test_survival_distribution_and_density():
    fits = jm.fit(exact_counts(two_knots))
    survival = np.exp(-class_integrals(two_knots, np.arange(40, 70)).sum())
    assert fits.survival(70, since=40) == pytest.approx(survival, rel=1e-6)
    assert fits.distribution(70, since=40) == pytest.approx(1 - survival, rel=1e-6)
    assert fits.density(70, since=40) == pytest.approx(survival * two_knots(70), rel=1e-5)


@pytest.mark.slow
def test_bands_cover():
    fits = jm.fit(draw(two_knots, "exposure", 400, 2), jm.Spline(knots=2))
    bands = fits.predict([45.0, 65.0, 85.0], uncertainty="plain")
    truth = two_knots(bands["age"])
    assert (
        0.93 <= np.mean((bands["hazard_lower"] < truth) & (truth < bands["hazard_upper"])) <= 0.97
    )


def test_the_p_spline_minimises_the_penalised_deviance():
    age, deaths, exposure = denmark()
    data = jm.from_arrays(age, deaths=deaths, exposure=exposure)
    fits = jm.fit(data, jm.PSpline(smoothing=50))
    points, weights = np.polynomial.legendre.leggauss(20)
    basis = BSpline(40 + 51 / 22 * np.arange(-3, 26), np.eye(25), 3)(
        age[:, None] + (points + 1) / 2
    )

    def penalised(theta):
        expected = exposure * (np.exp(basis @ theta) @ weights / 2)
        half_deviance = np.sum(deaths * np.log(deaths / expected) - deaths + expected)
        return half_deviance + 25 * np.sum(np.diff(theta, 2) ** 2)

    best = minimize(penalised, np.linspace(-6.5, -1.2, 25), method="BFGS")
    assert list(fits.params.values()) == pytest.approx(best.x, abs=1e-3)


def test_the_p_spline_chooses_its_smoothing():
    straight = draw(lambda x: 3e-5 * 1.1**x, "exposure", 30, 3)
    assert jm.fit(straight, "p-spline").to_frame()["n_params"].median() < 3
    fits = jm.fit(draw(two_knots, "exposure", 30, 3), "p-spline")
    assert 10 < fits.to_frame()["n_params"].median() < 22
    assert np.abs(np.log(fits.hazard(AGES + 0.5) / two_knots(AGES + 0.5))).mean() < 0.025


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"knots": -1}, "whole number"),
        ({"knots": [50, 50]}, "distinct"),
        ({"order": 1}, "step function"),
        ({"level": 5}, "between 0 and 1"),
        ({"select": "cv"}, "Choose from"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(jm.InputError, match=message):
        jm.Spline(**settings)
