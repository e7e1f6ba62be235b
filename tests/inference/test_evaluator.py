"""The far tail of a fitted curve. The expected values are SciPy's."""

import warnings

import numpy as np
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort.inference import evaluator
from jaxmort.runtime.kernel import TRACES

DANES = jm.read("example:denmark")


@pytest.mark.parametrize(
    ("model", "ages", "error"), [("kannisto", (80, 98), 0.05359), ("gompertz", (40, 90), 0.10789)]
)
def test_an_overflow_in_the_tail_reaches_no_interval(model, ages, error):
    fits = jm.fit(DANES, model, ages=ages)
    found = fits.life_expectancy(80)
    assert np.isfinite(found[["lower", "upper"]]).all(axis=None)
    row = found.query("sex == 'female' and year == 1975")
    assert row["se"].item() == pytest.approx(error, abs=1e-5)
    one = fits.sel(sex="female", year=1975)
    own = one.intervals(lambda curve: curve.life_expectancy(80))
    assert own["se"].item() == pytest.approx(row["se"].item(), rel=1e-7)


def test_an_annuity_at_negative_interest():
    one = jm.fit(DANES.sel(sex="female", year=1975), "gompertz", ages=(40, 90))
    assert one.annuity(80, interest=-0.005)["estimate"].item() == pytest.approx(8.59377, abs=1e-5)


@pytest.mark.slow
def test_one_fit_has_one_survival():
    one = jm.fit(DANES.sel(sex="male", year=2010), jm.Spline(knots=[5.0]), ages=(0, 10))
    with warnings.catch_warnings(action="ignore", category=jm.ExtrapolationWarning):
        survival, hazard = one.survival(60, since=5), one.hazard(np.arange(5, 60, 0.01) + 0.005)
    assert survival == pytest.approx(np.exp(-0.01 * hazard.sum()), rel=1e-8)
    assert one.survival_probability(5, years=55)["estimate"].item() == pytest.approx(
        survival, 1e-12
    )
    assert one.life_table(ages=(5, 60), radix=1)["lx"].iloc[-1] == pytest.approx(survival, 1e-12)


def test_nobody_outlives_a_limiting_age():
    one = jm.fit(DANES.sel(sex="male", year=2010), "de-moivre", ages=(60, 90))
    left = one.params["w"] - 60
    assert one.survival([80, 200], since=60) == pytest.approx([1 - 20 / left, 0])
    assert one.life_expectancy(60)["estimate"].item() == pytest.approx(left / 2, rel=1e-4)


def test_other_ages_and_terms_compile_nothing(monkeypatch, tmp_path):
    fits = jm.fit(DANES, "gompertz", ages=(40, 90))
    monkeypatch.setenv("JAXMORT_CACHE", "")
    fits.predict(np.arange(100)), fits.life_expectancy(), fits.intervals(), fits.hazard(50)
    fits.save(tmp_path / "first.jaxmort")
    before = TRACES.copy()
    fits.predict(np.arange(50) * 2), fits[0].life_expectancy([0, 65])
    fits.annuity(interest=0.02), fits.assurance(70, interest=0.05), fits[:3].hazard([1, 2, 3])
    fits.save(tmp_path / "fits.jaxmort")
    assert before == TRACES


@pytest.mark.parametrize(
    ("model", "ages"),
    [
        pytest.param("heligman-pollard", (0, 98), marks=pytest.mark.slow),
        pytest.param("de-moivre", (60, 90), marks=pytest.mark.slow),
        ("exponential", (0, 60)),
        pytest.param("spline", (0, 98), marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxmort.ExtrapolationWarning")
def test_large_batches_give_what_small_ones_do(model, ages, monkeypatch):
    def answers():
        tables = (
            fits.life_expectancy([ages[0], ages[1] - 0.5], uncertainty="scaled"),
            fits.annuity(65, interest=0.03, uncertainty="scaled"),
            fits.predict([ages[0], 70.5, 125], uncertainty="scaled"),
            fits.life_table(),
        )
        return np.concatenate([each.select_dtypes(float).to_numpy().ravel() for each in tables])

    fits = jm.fit(jm.read("example:denmark").sel(year=[1980, 2010]), model, ages=ages)
    on_the_tangent = answers()
    monkeypatch.setattr(evaluator, "_MANY_CURVES", 1)
    np.testing.assert_allclose(answers(), on_the_tangent, rtol=1e-7, atol=1e-200)


@pytest.mark.filterwarnings("ignore::jaxmort.ExtrapolationWarning")
def test_a_hazard_that_is_infinite_at_birth_reaches_no_interval_of_a_large_batch(monkeypatch):
    lives = stats.weibull_min(0.6, scale=30).rvs(300, random_state=0)
    fit, years = jm.fit(jm.from_arrays(exit=lives), "weibull"), np.arange(3000)
    monkeypatch.setattr(evaluator, "_MANY_CURVES", 1)

    def value(k, m):
        return np.exp(-k / (m + 1) * years ** (m + 1)) @ 1.05**-years

    at = np.array([fit.params["k"], fit.params["m"]])
    slopes = np.array([value(*at + step) - value(*at - step) for step in 1e-7 * np.eye(2)]) / 2e-7
    found = fit.annuity(0, interest=0.05, uncertainty="plain").iloc[0]
    assert found["se"] ** 2 == pytest.approx(slopes @ fit.covariance()[0] @ slopes, rel=1e-3)


def test_a_hazard_of_old_age_does_not_fall_beyond_the_data():
    age = np.arange(60, 91)
    rates = np.exp(-1 - 0.002 * (age + 0.5 - 100.2) ** 2)
    one = jm.fit(jm.from_arrays(age, deaths=1e4 * rates, exposure=1e4), "log-quadratic")
    formula = np.exp(np.polyval(list(one.params.values())[::-1], [95, 100]))
    with pytest.warns(jm.ExtrapolationWarning, match="from 100 .* held level"):
        assert one.hazard([95, 100, 130]) == pytest.approx([*formula, formula[1]])
    found = one.life_expectancy(100)
    inverse = one.intervals(lambda curve: 1 / curve.hazard(100))
    own = one.intervals(lambda curve: curve.life_expectancy(100))
    for other in (inverse, own):
        assert other[["estimate", "se"]].to_numpy() == pytest.approx(
            found[["estimate", "se"]].to_numpy()
        )


def test_a_hazard_that_fell_within_the_data_goes_on_from_its_peak():
    age = np.arange(80, 100)
    rates = np.exp(-1.5 - 0.04 * (age + 0.5 - 88.1) ** 2)
    one = jm.fit(jm.from_arrays(age, deaths=1e4 * rates, exposure=1e4), "log-quadratic")
    inside, peak = np.exp(np.polyval(list(one.params.values())[::-1], [99, 88]))
    assert inside < 0.01 < 0.2 < peak
    with pytest.warns(jm.ExtrapolationWarning, match="from 100 .* at its peak"):
        assert one.hazard([99, 100, 130]) == pytest.approx([inside, peak, peak])
    found = one.life_expectancy(100)
    own = one.intervals(lambda curve: 1 / curve.hazard(88))
    assert found["estimate"].item() == pytest.approx(1 / peak)
    assert found["se"].item() == pytest.approx(own["se"].item())
