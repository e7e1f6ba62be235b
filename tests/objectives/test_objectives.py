"""Each kind of data and each method, against R and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from samples import AGES, class_integrals, denmark, draw, gompertz, makeham_rates
from scipy import integrate, optimize, stats

import jaxmort as jm

AGE, DEATHS, EXPOSURE = denmark()
DATA = jm.from_arrays(AGE, deaths=DEATHS, exposure=EXPOSURE)


def scipy_optimum(loss, age=AGE):
    """b and c of the Gompertz law that minimises `loss(rates)`."""

    def value(x):
        return loss(makeham_rates(0, np.exp(x[0] - 65 * x[1]), np.exp(x[1]), age))

    options = {"xatol": 1e-10, "fatol": 1e-14, "maxiter": 5000}
    best = optimize.minimize(value, [-4, 0.1], method="Nelder-Mead", options=options)
    return {"b": np.exp(best.x[0] - 65 * best.x[1]), "c": np.exp(best.x[1])}, best.fun


def test_gompertz_equals_r_s_glm():
    row = jm.fit(DATA, "gompertz").to_frame().iloc[0]
    expected = {
        **{"b": 2.23705526666908e-05, "c": 1.10561798569506, "c_se": 0.000718725026454212},
        **{"deviance": 207.507274573038, "loglik": -296.201756891595, "aic": 596.403513783191},
        "pearson": 210.57814122311,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)


def test_gompertz_equals_r_s_glm_on_every_curve(shared):
    glm = pd.read_csv(shared / "reference/gompertz_denmark_glm.csv", index_col=["sex", "year"])
    ours = (
        jm.fit("example:denmark", "gompertz", ages=(40, 90)).to_frame().set_index(["sex", "year"])
    )
    error = np.abs(ours.loc[glm.index, glm.columns] / glm - 1).max(axis=None)
    print(f"largest relative difference {error:.1e}")
    assert len(glm) == 78
    assert error < 1e-6


@pytest.mark.parametrize(
    ("method", "loss"),
    [
        ("log", lambda m, seen: np.log(m / seen) ** 2),
        ("relative", lambda m, seen: (1 - m / seen) ** 2),
        ("least-squares", lambda m, seen: (m - seen) ** 2),
        ("pearson", lambda m, seen: EXPOSURE * (m - seen) ** 2 / m),
        ("neyman", lambda m, seen: EXPOSURE * (m - seen) ** 2 / seen),
        ("absolute", lambda m, seen: np.abs(m - seen)),
        (
            lambda seen, m, size: size * (jnp.sqrt(seen) - jnp.sqrt(m)) ** 2,
            lambda m, seen: EXPOSURE * (np.sqrt(seen) - np.sqrt(m)) ** 2,
        ),
    ],
)
def test_a_method_minimises_its_loss(method, loss):
    params, value = scipy_optimum(lambda m: loss(m, DEATHS / EXPOSURE).sum())
    fits = jm.fit(DATA, "gompertz", method=method)
    assert fits.status == "converged"
    assert fits.to_frame()["objective"][0] == pytest.approx(value, rel=1e-5)
    assert fits.params == pytest.approx(params, rel=1e-3)


def test_the_midpoint_likelihood_takes_the_hazard_at_the_middle():
    exact, middle = (jm.fit(DATA, "gompertz", method=m).params for m in ("mle", "midpoint"))
    assert middle["c"] == pytest.approx(exact["c"], rel=1e-4)
    assert middle["b"] == pytest.approx(exact["b"], rel=1e-2)


def test_the_binomial_likelihood():
    data = draw(gompertz, "at_risk", 1, 5)
    deaths = data.columns["deaths"]
    params, value = scipy_optimum(
        lambda m: -stats.binom.logpmf(deaths, 20_000, -np.expm1(-m)).sum(), AGES
    )
    fits = jm.fit(data, "gompertz")
    assert fits.params == pytest.approx(params, rel=1e-5)
    assert fits.to_frame()["loglik"][0] == pytest.approx(-value, abs=1e-6)


def test_a_cohort_is_multinomial():
    data = draw(gompertz, "cohort", 1, 5)
    deaths = data.columns["deaths"]

    def loss(m):
        shares = -np.diff(np.exp(-np.cumsum(np.append(0, m))), append=0)
        return -stats.multinomial.logpmf(deaths, deaths.sum(), shares)

    params, value = scipy_optimum(loss, AGES)
    fits = jm.fit(data, "gompertz")
    assert fits.params == pytest.approx(params, rel=1e-5)
    assert fits.to_frame()["loglik"][0] == pytest.approx(-value, abs=1e-6)


def test_wide_and_open_classes_weight_the_years_by_those_alive():
    def alive(x):
        return np.exp(-3e-5 * 1.1**x / np.log(1.1))

    age = np.arange(40, 101, 5)
    ends = np.append(age[1:], 150)
    lived = np.array([integrate.quad(alive, *span)[0] for span in zip(age, ends, strict=True)])
    width = np.append(np.diff(age), np.inf)
    data = jm.from_arrays(
        age, deaths=1e6 * (alive(age) - alive(ends)), exposure=1e6 * lived, width=width
    )
    fits = jm.fit(data, "gompertz", open_class=True)
    assert fits.params == pytest.approx({"b": 3e-5, "c": 1.1}, rel=5e-3)
    assert fits.to_frame()["n_cells"][0] == 13


def test_rates_have_no_likelihood_and_no_test():
    qx = -np.expm1(-class_integrals(gompertz, AGES))
    fits = jm.fit(jm.from_arrays(AGES, qx=qx), "gompertz")
    row = fits.to_frame().iloc[0]
    assert fits.params == pytest.approx({"b": 3e-5, "c": 1.1}, rel=1e-8)
    assert (row["method"], row["se_from"]) == ("log", "residuals")
    assert row[["loglik", "aic", "chi2_p"]].isna().all()
    with pytest.raises(jm.InputError, match="no sample size"):
        jm.fit(fits.data, "gompertz", method="mle")


def test_weights_scale_and_drop_classes():
    weight = np.where(AGE < 50, 0, np.where(AGE >= 80, 0.5, 1))
    params, _ = scipy_optimum(lambda m: np.sum(weight * (EXPOSURE * m - DEATHS * np.log(m))))
    fits = jm.fit(DATA, "gompertz", weights="40-49=0,80-90=0.5")
    assert fits.params == pytest.approx(params, rel=1e-5)


@pytest.mark.parametrize("solver", ["optax", "jaxopt"])
def test_the_other_solvers_agree(solver):
    other = jm.fit(DATA, "gompertz", solver=solver)
    assert other.status == "converged"
    assert other.params == pytest.approx(jm.fit(DATA, "gompertz").params, rel=1e-5)


def test_bad_curves_get_a_status_and_leave_the_others_alone():
    deaths, exposure = np.tile(DEATHS, (4, 1)), np.tile(EXPOSURE, (4, 1))
    deaths[1], deaths[2], deaths[3, 1:] = np.nan, 0, np.nan
    fits = jm.fit(jm.from_arrays(AGE, deaths=deaths, exposure=exposure), "gompertz")
    assert fits.status.tolist() == ["converged", "no_data", "no_deaths", "too_few_cells"]
    assert fits[0].params == jm.fit(DATA, "gompertz").params
    assert np.isnan(fits.params["b"][1:]).all()
    assert "1 usable cells" in fits[3].message


def test_the_host_program_stays_in_float32():
    assert jm.fit(DATA, "gompertz").hazard([50.0]).dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32
