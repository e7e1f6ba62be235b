"""Intervals and comparisons, against direct calculations."""

import jax.numpy as jnp
import numpy as np
import pytest
from samples import AGES, class_integrals, denmark, draw, gompertz, makeham, makeham_rates
from scipy import optimize, stats

import jaxmort as jm

AGE, DEATHS, EXPOSURE = denmark()
DESIGN = np.column_stack([np.ones_like(AGE), AGE])
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def fits():
    return jm.fit(jm.from_arrays(AGE, deaths=DEATHS, exposure=EXPOSURE), "gompertz")


def row_of(frame, name):
    return frame.set_index("name").loc[name]


def test_each_form_of_covariance(fits):
    c = fits.params["c"]
    expected = EXPOSURE * makeham_rates(0, fits.params["b"], c, AGE)
    bread = np.linalg.inv(DESIGN.T @ (expected[:, None] * DESIGN))
    leverage = expected * np.sum(DESIGN @ bread * DESIGN, axis=1)
    squares = (DEATHS - expected) ** 2
    variances = {
        "expected": bread,
        "observed": bread,  # the link is canonical
        "scaled": bread * np.sum(squares / expected) / 49,
        "sandwich": bread @ DESIGN.T @ ((squares / (1 - leverage))[:, None] * DESIGN) @ bread,
    }
    for form, variance in variances.items():
        row = row_of(fits.intervals(uncertainty=form), "c")
        assert row["se"] == pytest.approx(c * variance[1, 1] ** 0.5, rel=1e-6)
        assert row["uncertainty"] == form


def test_the_delta_method_for_a_function_of_the_curve(fits):
    found = fits.intervals(lambda curve: {"doubling": jnp.log(2) / jnp.log(curve.params["c"])})
    c, row = fits.params["c"], row_of(found, "doubling")
    assert row["estimate"] == pytest.approx(np.log(2) / np.log(c))
    slope = np.log(2) / np.log(c) ** 2 / c
    assert row["se"] == pytest.approx(slope * row_of(fits.intervals(), "c")["se"])


def test_profile_intervals_end_where_the_likelihood_ratio_is_critical():
    sparse = draw(makeham, "exposure", 1, 3, lives=1500)
    fits, deaths = jm.fit(sparse, "makeham"), sparse.columns["deaths"]

    def profile(c):
        def loss(x):
            rates = makeham_rates(x[0] / 1e3, np.exp(x[1]) / c**80, c, AGES)
            return -2 * stats.poisson.logpmf(deaths, 1500 * rates).sum()

        return optimize.minimize(loss, [2, -3], method="Nelder-Mead", tol=1e-9).fun

    row = row_of(fits.intervals(method="profile", uncertainty="plain"), "c")
    for end in ("lower", "upper"):
        assert profile(row[end]) - profile(fits.params["c"]) == pytest.approx(Z**2, abs=5e-3)


def test_the_bootstrap_is_seeded_and_agrees_with_the_delta_method(fits):
    once, again = (fits.intervals(method="bootstrap", samples=2000, seed=4) for _ in range(2))
    assert once.equals(again)
    assert once["se"].to_numpy() == pytest.approx(fits.intervals()["se"].to_numpy(), rel=0.06)


def test_the_default_covers_under_overdispersion_and_the_plain_form_does_not():
    mean = 20_000 * class_integrals(gompertz, AGES)
    deaths = 4 * np.random.default_rng(8).poisson(mean / 4, (2000, len(AGES)))
    fits = jm.fit(jm.from_arrays(AGES, deaths=deaths, exposure=20_000), "gompertz")

    def coverage(**options):
        rows = fits.intervals(**options).query("name == 'c'")
        return np.mean((rows["lower"] < 1.1) & (rows["upper"] > 1.1))

    print(f"coverage {coverage():.3f}, plain {coverage(uncertainty='plain'):.3f}")
    assert 0.93 <= coverage() <= 0.97
    assert coverage(uncertainty="plain") < 0.75


def test_a_parameter_on_its_bound_has_no_error():
    deaths = 1e5 * class_integrals(lambda x: gompertz(x) - 5e-4, AGES)
    fits = jm.fit(jm.from_arrays(AGES, deaths=deaths, exposure=1e5), "makeham")
    assert (fits.status, fits.params["a"]) == ("at_bound", 0)
    assert np.isnan(fits.se["a"])
    assert fits.se["c"] > 0


def test_parameters_that_the_data_cannot_tell_apart_have_no_error(fits):
    law = jm.law(lambda x, a, b, c: a * b * c**x, start={"a": 0.01, "b": 0.01, "c": 1.1})
    doubled = jm.fit(fits.data, law)
    errors = np.array(list(doubled.se.values()))
    assert doubled.status == "not_identified"
    assert np.isnan(errors).tolist() == [True, True, False]
    assert errors[2] == pytest.approx(fits.se["c"], rel=1e-4)


def test_compare_ranks_the_true_model_first():
    data = draw(makeham, "exposure", 5, 9)
    table = jm.compare(data, ["gompertz", "makeham"])
    assert table["model"].tolist() == ["makeham", "gompertz"] * 5
    assert table["rank_bic"].tolist() == [1, 2] * 5
    gaps = jm.fit(data, "gompertz").to_frame()["aic"] - jm.fit(data, "makeham").to_frame()["aic"]
    assert table["delta_aic"][1::2].tolist() == gaps.tolist()
    with pytest.raises(jm.InputError, match="two or more"):
        jm.compare(data, ["gompertz"])
