"""A rule of one's own, held knots, and the spline's likelihood, curve and covariance."""

import jax
import numpy as np
import pandas as pd
import pytest
from samples import AGES, KNOTS, draw, log_spline, poisson_deviance, two_knots
from scipy import optimize, stats

import jaxmort as jm
from jaxmort.verification.compiling import quick_jit

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


@pytest.fixture(scope="module")
def curves():
    return draw(two_knots, "exposure", 3, seed=1, lives=200_000)


@pytest.fixture(scope="module")
def curve(curves):
    return curves.take(np.array([0]))


def expected_deaths(curve, coefficients, knots):
    inside = AGES[:, None] + (NODES + 1) / 2
    return curve.columns["exposure"] * (
        np.exp(log_spline(coefficients, knots)(inside)) @ WEIGHTS / 2
    )


def best_by_scipy(curve, knots):
    """The deviance and coefficients at given knots."""
    deaths, size = curve.columns["deaths"], len(knots) + 3
    basis = log_spline(np.eye(size), knots)(AGES + 0.5)
    start = np.linalg.lstsq(basis, np.log(deaths / curve.columns["exposure"]))[0]

    def residuals(coefficients):
        expected = expected_deaths(curve, coefficients, knots)
        halves = deaths * np.log(deaths / expected) - deaths + expected
        return np.sign(deaths - expected) * np.sqrt(2 * np.maximum(halves, 0))

    found = optimize.least_squares(residuals, start, method="lm", xtol=1e-14, ftol=1e-14)
    return poisson_deviance(deaths, expected_deaths(curve, found.x, knots)), found.x


def test_a_rule_sees_each_curves_whole_trace_and_chooses(curves, tmp_path):
    seen = []

    def by_key(trace):
        seen.append(trace)
        return trace["n_knots"].iloc[trace["curve"][0] % 3]

    fits = jm.fit(curves, jm.Spline(select=by_key, max_knots=3))
    frame, trace = fits.to_frame(), fits.trace()
    assert frame["n_knots"].tolist() == (frame["curve"] % 3).tolist()
    assert set(frame["selection"]) == {"rule"}
    assert frame["deviance"].tolist() == trace.query("chosen")["deviance"].tolist()
    given = pd.concat(seen).sort_values(["curve", "n_knots"], ignore_index=True)
    pd.testing.assert_frame_equal(given, trace.assign(chosen=False))
    assert len(given) == 3 * 4

    fits.save(tmp_path / "rule.jaxmort")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "rule.jaxmort").to_frame(), frame)


@pytest.mark.parametrize("answer", [3, -1, 1.5, None, True, "1"])
def test_a_rule_must_give_a_number_that_was_tried(curve, answer):
    with pytest.raises(jm.InputError, match=r"the rule in select gave .* \[0, 1, 2\]"):
        jm.fit(curve, jm.Spline(select=lambda trace: answer, max_knots=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("held", "age"), [("knot_1", 50.25), ("knot_1", 80), ("knot_2", 50.25), ("knot_2", 80)]
)
def test_the_other_knot_moves_to_its_best_place(curve, held, age):
    fit = jm.fit(curve, jm.Spline(knots=2), fix={held: age})
    row = fit.to_frame().iloc[0]
    assert fit.params[held] == age and np.isnan(fit.se[held]) and row["n_params"] == 6
    assert row["deviance"] == pytest.approx(best_by_scipy(curve, fit.knots)[0], rel=1e-6)
    others = np.arange(age + 1, 89.01) if held == "knot_1" else np.arange(41, age - 0.99)
    scanned = min(best_by_scipy(curve, sorted([age, other]))[0] for other in others)
    assert row["deviance"] <= scanned * (1 + 1e-6)


@pytest.mark.slow
def test_a_knot_between_two_held_ones_is_saved_and_has_bands(curve, tmp_path):
    fit = jm.fit(curve, jm.Spline(knots=3), fix={"knot_1": KNOTS[0], "knot_3": 85})
    assert fit.knots == pytest.approx([*KNOTS, 85], abs=0.3)
    fit.save(tmp_path / "held.jaxmort")
    bands = jm.load(tmp_path / "held.jaxmort").predict([60, 80], uncertainty="scaled")
    pd.testing.assert_frame_equal(bands, fit.predict([60, 80], uncertainty="scaled"))
    assert np.all(bands["hazard_lower"] < bands["hazard"])


@pytest.mark.parametrize(
    ("fix", "status"),
    [
        ({"knot_1": 30}, "knots_outside"),
        ({"knot_1": 88.5}, "too_few_cells"),
        ({"knot_1": 60, "knot_2": 60.5}, "too_few_cells"),
    ],
)
def test_held_knots_without_room_get_a_status(curve, fix, status):
    assert jm.fit(curve, jm.Spline(knots=2), fix=fix).status == status


@pytest.mark.parametrize(
    ("spline", "fix", "message"),
    [
        (jm.Spline(), {"knot_1": 50}, "Give that number"),
        (jm.Spline(knots=[60]), {"knot_1": 50}, "Give that number"),
        (jm.Spline(knots=2), {"knot_3": 50}, "only the knots: here knot_1, knot_2"),
        (jm.Spline(knots=2), {"coef_1": -4}, "only the knots"),
        (jm.Spline(knots=2), {"knot_1": 70, "knot_2": 50}, "Give rising ages"),
        (jm.Spline(knots=2), {"knot_1": np.nan}, "Give a finite number"),
    ],
)
def test_what_cannot_be_held_is_refused(curve, spline, fix, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(curve, spline, fix=fix)


def test_the_log_likelihood_is_poissons_in_coefficients_and_knots(curve):
    def by_scipy(values):
        expected = expected_deaths(curve, values[:5], values[5:])
        return stats.poisson.logpmf(curve.columns["deaths"], expected).sum()

    fit, loglik = jm.fit(curve, jm.Spline(knots=2)), jm.log_likelihood(curve, jm.Spline(knots=2))
    values = np.array([-4.0, -5.5, -3.0, -4.1, -1.6, 55.2, 72.9])
    differences = [by_scipy(values + h) - by_scipy(values - h) for h in 1e-5 * np.eye(7)]
    with jax.enable_x64(True):
        assert loglik(values) == pytest.approx(by_scipy(values), rel=1e-8)
        assert np.array(jax.jit(jax.grad(loglik))(values)) == pytest.approx(
            np.array(differences) / 2e-5, rel=1e-5
        )
        assert loglik(fit.params) == pytest.approx(fit.to_frame()["loglik"][0], abs=1e-7)
        for impossible in ([72.9, 55.2], [55.2, 55.2], [39, 72.9], [55.2, 91]):
            assert loglik(np.append(values[:5], impossible)) == -np.inf
        at_fixed_knots = jm.log_likelihood(curve, jm.Spline(knots=values[5:]))
        coefficients = {f"coef_{i + 1}": values[i] for i in range(5)}
        assert at_fixed_knots(coefficients) == loglik(values)
    with pytest.raises(jm.InputError, match="Give their number"):
        jm.log_likelihood(curve, "spline")


@pytest.mark.slow
def test_the_curve_follows_the_knots(curve):
    def by_scipy(knots):
        return log_spline(best_by_scipy(curve, knots)[1], knots)(ages)

    profile = jm.fit(curve, jm.Spline(knots=0)).knot_profile()
    knots, ages = np.array([55.2, 72.9]), np.array([[45.0, 60.0], [75.0, 88.0]])
    differences = [by_scipy(knots + h) - by_scipy(knots - h) for h in 1e-2 * np.eye(2)]
    both = jax.jacrev(lambda at: (profile.curve(at)(ages),) * 2, has_aux=True)
    slopes, log_mu = quick_jit(both)(knots)
    assert log_mu == pytest.approx(by_scipy(knots), abs=1e-6)
    assert slopes == pytest.approx(np.stack(differences, axis=-1) / 2e-2, abs=1e-5)
    with pytest.raises(jm.InputError, match="needs float64"):
        profile.curve(knots)


def test_the_covariance_inverts_the_information_in_coefficients_and_knots(curves, curve):
    fits = jm.fit(curves, jm.Spline(knots=2))
    values = np.array(list(fits[0].params.values()))

    def expected(at):
        return expected_deaths(curve, at[:5], at[5:])

    slopes = (
        np.array([expected(values + h) - expected(values - h) for h in 1e-5 * np.eye(7)]) / 2e-5
    )
    covariance = fits.covariance()
    assert covariance.shape == (3, 7, 7)
    assert covariance[0] == pytest.approx(
        np.linalg.inv(slopes / expected(values) @ slopes.T), rel=1e-3
    )
    factors = np.maximum(fits.to_frame()["dispersion"].to_numpy(), 1)[:, None, None]
    assert fits.covariance(uncertainty="scaled") == pytest.approx(factors * covariance)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("makeham", {"fix": {"a": 0.001}}),
        ("gompertz", {}),
        (jm.Spline(select=lambda trace: trace["curve"][0] % 3, max_knots=2), {}),
    ],
)
def test_the_covariance_holds_the_standard_errors(curves, model, options):
    fits = jm.fit(curves, model, **options)
    errors = np.sqrt(np.diagonal(fits.covariance(), axis1=1, axis2=2))
    np.testing.assert_allclose(errors, np.column_stack(list(fits.se.values())), rtol=1e-6)
    assert np.isfinite(errors).any(axis=1).all()
