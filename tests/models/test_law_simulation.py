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
    exact, noisy = jm.fit(jm.from_arrays(edges[:-1], deaths=deaths, exposure=exposure), name)
    assert exact.status == noisy.status == "converged"
    assert exact.params == pytest.approx(FORMULAS[name].truth, rel=1e-5)
    x = edges[:-1] + 0.3
    np.testing.assert_allclose(noisy.hazard(x), FORMULAS[name].hazard(x, noisy.params), rtol=1e-7)
    fitted = exposure * FORMULAS[name].integrals(edges, noisy.params)
    seen = deaths[1]
    deviance = 2 * np.sum(seen * np.log(np.maximum(seen, 1) / fitted) - seen + fitted)
    assert noisy.to_frame().deviance[0] == pytest.approx(deviance, rel=1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_intervals_cover(name):
    edges, exposure, mean = expected_deaths(name, 1e6)
    deaths = np.random.default_rng(2).poisson(mean, (3000, len(mean)))
    fits = jm.fit(jm.from_arrays(edges[:-1], deaths=deaths, exposure=exposure), name)
    found = fits.intervals()
    truth = found.name.map(FORMULAS[name].truth)
    coverage = ((found.lower <= truth) & (truth <= found.upper)).groupby(found.name).mean()
    print(name, f"coverage {coverage.min():.3f} to {coverage.max():.3f}")
    assert coverage.between(0.93, 0.97).all(), coverage
