import jax
import numpy as np
import pytest
from scipy import interpolate, optimize
from scipy.special import xlogy

import jaxmort as jm
from jaxmort.verification.compiling import quick_jit

CURVE = jm.read("example:denmark").sel(sex="male", year=1990).between(0, 98)


def deviance_by_scipy(knots):
    deaths, exposure = CURVE.columns["deaths"], CURVE.columns["exposure"]
    ages = np.arange(99)[:, None] + (np.arange(40)[None] + 0.5) / 40
    vector = [0, 0, 0, *knots, 99, 99, 99]
    basis = interpolate.BSpline.design_matrix(ages.ravel(), vector, 2).toarray()

    def residuals(coefficients):
        expected = exposure * np.exp(basis @ coefficients).reshape(99, -1).mean(axis=1)
        squares = 2 * (xlogy(deaths, deaths / expected) - deaths + expected)
        return np.sign(deaths - expected) * np.sqrt(squares)

    return 2 * optimize.least_squares(residuals, np.full(len(knots) + 3, -5.0)).cost


@pytest.fixture(scope="module")
def fit():
    return jm.fit(CURVE, jm.Spline(knots=2, prior_deaths=0), infant_rate="mean")


@pytest.mark.slow
def test_the_profile_is_the_deviance_at_the_best_coefficients(fit):
    profile = fit.knot_profile()
    for knots in ([], [7.5, 20.0, 61.2]):
        assert profile.value_and_grad(knots)[0] == pytest.approx(deviance_by_scipy(knots), rel=1e-4)
    assert profile.value_and_grad(fit.knots)[0] == pytest.approx(fit.to_frame()["deviance"].item())


@pytest.mark.slow
def test_its_gradient_matches_differences_in_any_order_of_the_knots(fit):
    profile, knots = fit.knot_profile(), np.array([40.3, 6.0, 19.5])
    above, below = (profile.value_and_grad(knots + s * np.eye(3))[0] for s in (1e-3, -1e-3))
    np.testing.assert_allclose(profile.value_and_grad(knots)[1], (above - below) / 2e-3, rtol=1e-3)


@pytest.mark.slow
def test_impossible_knots_give_nan_and_can_be_made_feasible(fit):
    profile, knots = fit.knot_profile(), [[20, 20], [0, 50], [50, 120]]
    assert all(np.isnan(part).all() for part in profile.value_and_grad(knots))
    np.testing.assert_allclose(profile.feasible(knots), [[19.5, 20.5], [1, 50], [50, 98]])
    with pytest.raises(jm.InputError, match="Use fewer"):
        profile.feasible(np.arange(200))
    with pytest.raises(jm.InputError, match="last axis"):
        profile.value_and_grad(3)


@pytest.mark.slow
def test_the_profile_is_a_jax_function_with_a_true_hessian(fit):
    profile, knots = fit.knot_profile(), np.array([6.3, 19.5])
    values, gradients = quick_jit(jax.vmap(jax.value_and_grad(profile)))(knots[None])
    np.testing.assert_allclose(values[0], profile.value_and_grad(knots)[0], rtol=1e-9)
    np.testing.assert_allclose(gradients[0], profile.value_and_grad(knots)[1], rtol=1e-4)
    above, below = (profile.value_and_grad(knots + s * np.eye(2))[1] for s in (1e-2, -1e-2))
    differenced = (above - below) / 2e-2
    found = quick_jit(jax.hessian(profile))(knots)
    np.testing.assert_allclose(found, differenced, atol=1e-3 * np.abs(differenced).max())


def test_a_search_of_ones_own_decides_which_optimum_is_reached():
    calls = []

    def late(profile, n_knots, previous):
        calls.append((n_knots, len(previous), float(profile.age_max), float(profile.min_gap)))
        return [*previous, 85.0]

    def everywhere(profile, n_knots, previous):
        return np.random.default_rng(0).uniform(0, 99, (150, n_knots))

    poor, good, best = (
        jm.fit(CURVE, jm.Spline(4, search=way)).trace()["deviance"]
        for way in (late, everywhere, None)
    )
    assert calls == [(count, count - 1, 99, 1) for count in (1, 2, 3, 4)]
    assert good[2] == pytest.approx(best[2], abs=1e-3)
    assert poor[4] > best[4] + 10


@pytest.mark.parametrize("answer", [None, [1.0, 2.0], [np.nan], "ten", []])
def test_a_search_that_gives_no_knots_is_told_what_to_give(answer):
    with pytest.raises(jm.InputError, match=r"shape \(proposals, 1\)"):
        jm.fit(CURVE, jm.Spline(1, search=lambda *_: answer))


def test_a_search_must_be_a_function_for_free_knots():
    with pytest.raises(jm.InputError, match="Give a function"):
        jm.Spline(search="greedy")
    with pytest.raises(jm.InputError, match="need no search"):
        jm.Spline([10, 20], search=print)
