"""Sums of laws, and fixed values, bounds and starts."""

import numpy as np
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort.models.catalogue import resolve


@pytest.fixture(scope="module")
def danes():
    return jm.read("example:denmark").sel(sex="male", year=1974).between(40, 90)


def test_a_constant_added_to_gompertz_is_makeham(danes):
    added, whole = (jm.fit(danes, name) for name in ("gompertz+constant", "makeham"))
    assert added.params == pytest.approx(whole.params, rel=1e-5, abs=1e-12)
    assert added.se == pytest.approx(whole.se, rel=1e-4, nan_ok=True)
    parts = added.components([50.0, 80.0])
    np.testing.assert_allclose(parts.gompertz + parts.constant, whole.hazard([50, 80]), rtol=1e-6)


def test_a_falling_hazard_has_an_interval_at_negative_interest(danes):
    fit, years = jm.fit(danes, "log-normal"), np.arange(400)

    def value(m, sigma):
        alive = stats.lognorm(sigma, scale=np.exp(m)).sf(65 + years)
        return alive @ 0.995**-years / alive[0]

    at = np.array([fit.params["m"], fit.params["sigma"]])
    slopes = np.array([value(*at + step) - value(*at - step) for step in 1e-6 * np.eye(2)]) / 2e-6
    found = fit.annuity(65, interest=-0.005, uncertainty="plain").iloc[0]
    assert found["estimate"] == pytest.approx(value(*at), rel=1e-8)
    assert found["se"] ** 2 == pytest.approx(slopes @ fit.covariance()[0] @ slopes, rel=1e-3)


def test_names_that_clash_in_a_sum_are_numbered():
    law = resolve("makeham+gompertz")
    assert law.names == ("a", "b_1", "c_1", "b_2", "c_2")
    assert law.formula == "mu(x) = a + b_1 c_1^x + b_2 c_2^x"
    assert resolve("azbel+gompertz").formula == (
        "the sum of the hazards of q(x) = exp(b_1 (x - T)); mu(x) = b_2 c^x"
    )


def test_with_the_growth_fixed_the_level_has_its_closed_form(danes):
    one, rows = jm.fit(danes, "gompertz", fix={"c": 1.09}), danes.to_frame()
    level = rows.deaths.sum() / np.sum(rows.exposure * 1.09**rows.age * 0.09 / np.log(1.09))
    assert one.status == "converged"
    assert one.params == pytest.approx({"b": level, "c": 1.09}, rel=1e-8)
    assert one.se["b"] == pytest.approx(level / np.sqrt(rows.deaths.sum()), rel=1e-6)
    assert np.isnan(one.se["c"])
    assert one.to_frame().n_params[0] == 1


def test_a_bound_that_binds_is_reported(danes):
    bounded = jm.fit(danes, "gompertz", bounds={"c": (None, 1.05)})
    assert bounded.status == "at_bound"
    assert bounded.params["c"] == 1.05
    assert bounded.params == pytest.approx(jm.fit(danes, "gompertz", fix={"c": 1.05}).params)
    assert np.isnan(bounded.se["c"])


def test_a_freed_constant_may_be_negative():
    age, exposure = np.arange(40.0, 91), np.full(51, 1e5)
    deaths = exposure * (-5e-4 + 3e-5 * 1.1**age * 0.1 / np.log(1.1))
    data = jm.from_arrays(age, deaths=deaths, exposure=exposure)
    assert jm.fit(data, "makeham").params["a"] == 0
    freed = jm.fit(data, "makeham", bounds={"a": (None, None)})
    assert freed.params == pytest.approx({"a": -5e-4, "b": 3e-5, "c": 1.1}, rel=1e-6)
    with pytest.warns(jm.ExtrapolationWarning, match="negative hazard"):
        assert np.isnan(freed.hazard([10, 50])).tolist() == [True, False]
    with pytest.warns(jm.ExtrapolationWarning, match="negative hazard"):
        assert np.isnan(freed.survival(50))


def test_a_poor_start_does_no_harm(danes):
    started = jm.fit(danes, "gompertz", start={"b": 5.0, "c": 0.5})
    assert started.params == pytest.approx(jm.fit(danes, "gompertz").params, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"fix": {"C": 1.1}}, "Did you mean 'c'"),
        ({"fix": {"c": "fast"}}, "finite number"),
        ({"fix": {"c": -1}}, "always positive"),
        ({"fix": {"c": 1.1}, "start": {"c": 1.2}}, "takes no bounds or start"),
        ({"bounds": {"c": (2, 1)}}, "hold no value"),
        ({"bounds": {"c": 2}}, "None for a free end"),
        ({"bounds": {"c": (1, 2)}, "start": {"c": 3}}, "outside its bounds"),
    ],
)
def test_bad_settings(danes, options, advice):
    with pytest.raises(jm.InputError, match=advice):
        jm.fit(danes, "gompertz", **options)
