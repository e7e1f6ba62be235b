"""Other tests run quickly compiled code, one curve at a time. Users' batches run this."""

from collections import OrderedDict

import numpy as np
import pytest
from samples import class_integrals, draw, makeham

import jaxmort as jm
from jaxmort.runtime import executables

DANES = jm.read("example:denmark").sel(year=range(1974, 2013, 2))
BATCHES = {
    "law": {"model": "siler"},
    "spline": {"model": jm.Spline(max_knots=4, prior_deaths=0)},
    "p-spline": {"model": "p-spline"},
    "learned": {"model": "learned"},
    "regression": {"model": "gompertz", "ages": (40, 90), "covariates": "sex"},
}


def use_full_code(monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "full")
    # Full code would otherwise be kept, and serve the other tests.
    monkeypatch.setenv("JAXMORT_CACHE", "")
    monkeypatch.setattr(executables, "_kept", OrderedDict())


SLOW = {"p-spline": pytest.mark.slow, "learned": pytest.mark.slow}


@pytest.mark.parametrize("family", [pytest.param(n, marks=SLOW.get(n, ())) for n in BATCHES])
def test_a_batch_on_full_code_is_that_on_quick_code(family, monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "quick")
    quick = jm.fit(DANES, **BATCHES[family])
    with monkeypatch.context() as patch:
        use_full_code(patch)
        full = jm.fit(DANES, **BATCHES[family])
        assert {each.quick for each in executables._kept.values()} == {False}
    ours, theirs = full.to_frame(), quick.to_frame()
    assert ours["usable"].all() and ours["status"].equals(theirs["status"])
    assert ours["objective"].tolist() == pytest.approx(theirs["objective"].tolist(), rel=1e-6)
    ages = np.arange(40, 90)
    assert full.hazard(ages) == pytest.approx(quick.hazard(ages), rel=1e-4)


def test_intervals_cover_the_truth_on_full_code(monkeypatch):
    use_full_code(monkeypatch)
    fits = jm.fit(draw(makeham, "exposure", 2000, seed=0), "makeham")
    alive = np.exp(-np.cumsum(np.append(0, class_integrals(makeham, np.arange(65.0, 130)))))
    annuities, bands = fits.annuity(65, interest=0.03, uncertainty="plain"), fits.predict(50)
    annuity, hazard = alive @ 1.03 ** -np.arange(len(alive)), makeham(50)
    # The standard error of each share is 0.005.
    covered = (annuities["lower"] < annuity) & (annuity < annuities["upper"])
    assert 0.935 < covered.mean() < 0.965
    covered = (bands["hazard_lower"] < hazard) & (hazard < bands["hazard_upper"])
    assert 0.935 < covered.mean() < 0.975  # the default bands never narrow for underdispersion
