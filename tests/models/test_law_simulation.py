"""Every law on data drawn from its formula in NumPy."""

import numpy as np
import pytest
from law_formulas import FORMULAS

import jaxmort as jm
from jaxmort.models.catalogue import resolve

QUICK = ("heligman-pollard", "anson")
LAWS = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in FORMULAS]


def expected_deaths(name, lives):
    """Whole years over the law's ages, with exposures that thin out as a population's do."""
    first, last = resolve(name).ages
    edges = np.arange(first, last + 2.0)
    rates = FORMULAS[name].integrals(edges, FORMULAS[name].truth)
    exposure = lives * np.exp(-np.cumsum(rates))
    return edges, exposure, exposure * rates


@pytest.mark.parametrize("name", LAWS)
def test_law_recovers_its_parameters_and_they_give_its_curve(name):
    edges, exposure, mean = expected_deaths(name, 1e6)
    deaths = np.stack([mean, np.random.default_rng(1).poisson(mean)])
    data = jm.from_arrays(edges[:-1], deaths=deaths, exposure=exposure)
    exact, noisy = jm.fit(data, name, infant_rate="mean")
    assert exact.status == noisy.status == "converged"
    assert exact.params == pytest.approx(FORMULAS[name].truth, rel=1e-5)
    x = edges[:-1] + 0.3
    np.testing.assert_allclose(noisy.hazard(x), FORMULAS[name].hazard(x, noisy.params), rtol=1e-7)
    fitted = exposure * FORMULAS[name].integrals(edges, noisy.params)
    seen = deaths[1]
    deviance = 2 * np.sum(seen * np.log(np.maximum(seen, 1) / fitted) - seen + fitted)
    assert noisy.to_frame().deviance[0] == pytest.approx(deviance, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "change", "bounded"),
    [
        ("siler", {"a1": 0.5, "b1": 60.0}, "b1"),
        pytest.param("carriere", {"m1": 0.9, "sigma1": 0.1}, "sigma1", marks=pytest.mark.slow),
    ],
)
def test_a_childhood_too_brief_to_measure_ends_on_a_bound(name, change, bounded):
    edges, exposure, _ = expected_deaths(name, 1e4)
    deaths = exposure * FORMULAS[name].integrals(edges, FORMULAS[name].truth | change)
    true_mean = deaths[1:3].copy()
    deaths[1:3] *= 0.5  # fewer than the other causes explain, so that briefer is always better
    one = jm.fit(
        jm.from_arrays(edges[:-1], deaths=deaths, exposure=exposure), name, infant_rate="mean"
    )
    assert one.status == "at_bound"
    assert np.isnan(one.se[bounded])
    assert one.to_frame().deviance[0] <= true_mean.sum() * (1 + np.log(0.5))


@pytest.mark.parametrize("name", ["kannisto", pytest.param("carriere", marks=pytest.mark.slow)])
def test_five_year_classes_of_a_stationary_population_give_its_parameters(name):
    first, truth = resolve(name).ages[0], FORMULAS[name].truth
    edges = np.arange(first, 101.0)
    rates = FORMULAS[name].integrals(edges, truth)
    deaths = -1e6 * np.diff(np.exp(-np.cumsum(np.append(0, rates))))
    ages = np.array([0, 1, *range(5, 100, 5)])
    ages = ages[ages >= first]
    deaths, exposure = (np.add.reduceat(each, ages - first) for each in (deaths, deaths / rates))
    data = jm.from_arrays(ages, deaths=deaths, exposure=exposure, width=np.diff(ages, append=100))
    # These exposures are deaths over the mean hazard, in the first year too.
    assert jm.fit(data, name, infant_rate="mean").params == pytest.approx(truth, rel=1e-4)


def test_a_polynomial_stays_above_zero_where_nobody_died():
    edges, exposure, mean = expected_deaths("anson", 1e3)
    deaths = np.where(edges[:-1] < 52, 0, mean.round())
    one = jm.fit(jm.from_arrays(edges[:-1], deaths=deaths, exposure=exposure), "anson")
    assert one.status == "at_bound"
    cumulative = np.polynomial.Polynomial(list(one.params.values())).integ()
    assert 0 <= np.diff(cumulative(edges)).min() < 1e-6
    assert np.isnan(list(one.se.values())).all()


def test_cross_validity_is_the_shrunk_correlation_of_the_survival_curves():
    edges, exposure, mean = expected_deaths("gompertz", 1e4)
    data = jm.from_arrays(edges[:-1], deaths=mean, exposure=exposure)
    one = jm.fit(data, "polynomial-survival-4")
    seen = np.exp(-np.cumsum(np.append(0, mean / exposure)))
    r, n = np.corrcoef(seen, FORMULAS[one.model.name].function(edges, **one.params))[0, 1], 52
    lost = (n - 1) * (n - 2) * (n + 1) / (n * (n - 5) * (n - 6)) * (1 - r**2)
    assert 1 - one.to_frame().cross_validity[0] == pytest.approx(lost, rel=1e-5)


@pytest.mark.parametrize("name", LAWS)
def test_intervals_cover(name):
    edges, exposure, mean = expected_deaths(name, 1e6)
    deaths = np.random.default_rng(2).poisson(mean, (4000, len(mean)))
    fits = jm.fit(
        jm.from_arrays(edges[:-1], deaths=deaths, exposure=exposure), name, infant_rate="mean"
    )
    found = fits.intervals()
    truth = found.name.map(FORMULAS[name].truth)
    coverage = ((found.lower <= truth) & (truth <= found.upper)).groupby(found.name).mean()
    print(name, f"coverage {coverage.min():.3f} to {coverage.max():.3f}")
    assert coverage.between(0.93, 0.97).all(), coverage
