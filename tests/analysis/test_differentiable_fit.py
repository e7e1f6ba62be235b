"""Implicit derivatives against differences of whole new fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.verification.compiling import quick_jit

DANES = jm.read("example:denmark").sel(sex="male", year="2005-2008").between(30, 89)
AGES = np.arange(30, 90)
DEATHS, EXPOSURE = (DANES.columns[name].reshape(4, -1) for name in ("deaths", "exposure"))
# Few enough lives that nobody dies at some ages.
FEW = np.random.default_rng(1).binomial(DEATHS[0].astype(int), 0.05).astype(float)
FEW[2] = 0


def refits(data, rows, model, measure, step=0.02, column="deaths", **options):
    """Second-order one-sided differences, since deaths cannot go below 0."""
    columns = {name: np.array(values) for name, values in data.columns.items()}
    if data.kind == "cohort":
        del columns["at_risk"]
    nudges = step * np.arange(3)[:, None, None] * np.eye(len(columns[column]))[None, rows]
    columns[column] = columns[column] + nudges.reshape(-1, nudges.shape[-1])
    values = np.asarray(measure(jm.fit(jm.from_arrays(**columns), model, **options)))
    return np.array([-1.5, 2, -0.5]) @ values.reshape(3, -1) / step


def assert_close(found, expected, share=2e-3):
    assert np.abs(expected).max() > 0
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.fixture(scope="module")
def fit():
    return jm.fit(DANES.sel(year=2005), "makeham")


def test_jit_and_vmap_refit_other_curves_and_give_nan_for_impossible_ones(fit):
    deaths, exposure = DEATHS.copy(), EXPOSURE.copy()
    deaths[1, 5], exposure[2, 7], deaths[2, 7] = np.nan, 0, 0
    expected = jm.fit(jm.from_arrays(AGES, deaths=deaths, exposure=exposure), "makeham").params
    deaths[3, 0] = -1
    found = quick_jit(jax.vmap(fit.differentiable()))(deaths, exposure)
    for name in "abc":
        np.testing.assert_allclose(found[name][:3], expected[name][:3], rtol=1e-5)
        assert np.isnan(found[name][3])


def test_forward_and_reverse_mode_match_refitting_on_and_off_a_bound(fit):
    refit, rows = fit.differentiable(lambda curve: jnp.stack([*curve.params.values()])), [0, 30, 59]
    both = quick_jit(
        lambda deaths: (jax.jacfwd(refit)(deaths), jax.grad(lambda d: refit(d)[2])(deaths))
    )
    # With too few deaths among the young, Makeham's constant would be negative.
    for deaths, status in ((DEATHS[0], "converged"), (DEATHS[0] * (AGES / 90) ** 3, "at_bound")):
        data = jm.from_arrays(AGES, deaths=deaths, exposure=EXPOSURE[0])
        assert jm.fit(data, "makeham").status == status
        forward, reverse = both(deaths)
        assert_close(reverse, forward[2], 1e-9)
        assert_close(forward[2, rows], refits(data, rows, "makeham", lambda f: f.params["c"], 0.5))
        assert np.all(forward[0] == 0) == (status == "at_bound")


def test_influence_on_life_expectancy_counts_a_first_death_too():
    data, rows = jm.from_arrays(AGES, deaths=FEW, exposure=0.05 * EXPOSURE[0]), [2, 20, 59]
    found = jm.fit(data, "makeham").influence(lambda curve: {"e30": curve.life_expectancy(30)})
    expected = refits(data, rows, "makeham", lambda f: f.life_expectancy(30)["estimate"])
    assert_close(found["e30"][rows], expected)
    assert found["e30"][2] < 0


def test_influence_in_a_batch_with_a_masked_age_and_an_empty_curve():
    deaths = DEATHS[:3].copy()
    deaths[1, 4], deaths[2] = np.nan, 0
    fits = jm.fit(jm.from_arrays(AGES, deaths=deaths, exposure=EXPOSURE[:3]), "makeham")
    frame = fits.influence()
    assert list(frame) == ["curve", "age", "a", "b", "c"]
    on_c, rows = frame["c"].to_numpy().reshape(3, -1), [3, 5, 59]
    assert np.isnan(on_c).sum(axis=1).tolist() == [0, 1, 60]
    assert_close(on_c[1, rows], refits(fits[1].data, rows, "makeham", lambda f: f.params["c"], 0.5))


@pytest.mark.slow
def test_a_death_in_a_cohort_is_also_a_life_at_every_younger_age():
    data, rows = jm.read("example:kimball-mice"), [0, 6, 13]
    found = jm.fit(data, "gompertz").influence()["c"]
    assert_close(found[rows], refits(data, rows, "gompertz", lambda f: f.params["c"], 0.1))


@pytest.mark.slow
def test_influence_on_a_knot_and_the_splines_own_function():
    data, rows = jm.read("example:denmark").sel(sex="male", year=1990).between(0, 98), [1, 9, 18]
    fit = jm.fit(data, jm.Spline(knots=3))
    found = fit.influence()["knot_1"]
    expected = refits(data, rows, jm.Spline(knots=3), lambda f: f.params["knot_1"], 0.1)
    assert_close(found[rows], expected, 0.01)
    gradient = jax.grad(fit.differentiable(lambda curve: curve.params["knot_1"]))
    assert_close(quick_jit(gradient)(data.columns["deaths"]), found)


@pytest.mark.slow
def test_second_derivatives_and_those_in_the_exposure(fit):
    refit = fit.differentiable(lambda curve: curve.params["c"])
    slope = quick_jit(jax.grad(refit, (0, 1)))
    step = np.eye(60)[10] * 1e-2
    differenced = (
        slope(DEATHS[0] + step, EXPOSURE[0])[0] - slope(DEATHS[0] - step, EXPOSURE[0])[0]
    ) / 2e-2
    assert_close(quick_jit(jax.hessian(refit))(DEATHS[0])[10], differenced, 1e-5)
    expected = refits(fit.data, [0, 59], "makeham", lambda f: f.params["c"], 10.0, "exposure")
    assert_close(slope(DEATHS[0], EXPOSURE[0])[1][[0, 59]], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "options", "column", "step"),
    [
        ("example:denmark", {"open_class": True}, "deaths", 0.5),
        ("example:denmark", {"method": "pearson"}, "deaths", 0.5),
        ("example:us-2014", {}, "qx", 1e-5),
    ],
)
def test_other_objectives(source, options, column, step):
    ages = (50, 99) if "open_class" in options else (49, 98)
    data = jm.read(source).take(np.array([0])).between(*ages)
    found, rows = jm.fit(data, "gompertz", **options).influence()["c"], [0, 20, 49]
    expected = refits(data, rows, "gompertz", lambda f: f.params["c"], step, column, **options)
    assert_close(found[rows], expected, 5e-3)


def test_refusals(fit):
    with jax.enable_x64(False), pytest.raises(jm.InputError, match="enable_x64"):
        fit.differentiable()(DEATHS[0])
    with jax.enable_x64(True), pytest.raises(jm.InputError, match="each of the 60 rows"):
        fit.differentiable()(DEATHS)
    with pytest.raises(jm.InputError, match="one curve, and there are 4"):
        jm.fit(DANES, "makeham").differentiable()
    with pytest.raises(jm.InputError, match="no_deaths"):
        jm.fit(jm.from_arrays(AGES, deaths=0 * AGES, exposure=10), "makeham").differentiable()
    with pytest.raises(jm.InputError, match="tabulate"):
        jm.fit("example:hoel-mice", "gompertz").influence()
    with pytest.raises(jm.InputError, match="Only the model 'spline'"):
        fit.knot_profile()
