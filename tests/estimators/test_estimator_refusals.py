import numpy as np
import pytest
from mice_samples import hoel_days

import jaxmort as jm

MICE = "example:hoel-mice"
CENSORED = jm.from_arrays(exit=[1, 2, 3, 4.0], died=[1, 1, 1, 0])
BRACKETED = jm.from_arrays(exit=[1, 2, 3, 4.0], upper=[2, 3, 4, 5.0])


@pytest.mark.parametrize(
    ("data", "model", "options", "message"),
    [
        (MICE, "makeham", {"method": "bayes"}, "gompertz and weibull only"),
        (MICE, "spline", {"method": "percentile"}, "gompertz and weibull only"),
        ("example:kimball-mice", "gompertz", {"method": "bayes"}, "individual lifetimes"),
        ("example:elt12", "weibull", {"method": "adaptive-ad"}, "individual lifetimes"),
        (BRACKETED, "gompertz", {"method": "bayes"}, "exact ages at death"),
        (BRACKETED, "gompertz", {"method": "pearson"}, "lie in intervals"),
        (CENSORED, "gompertz", {"method": "percentile"}, "complete sample"),
        (CENSORED, "weibull", {"method": "adaptive-area"}, "complete sample"),
        (MICE, "gompertz", {"prior": jm.Prior(1)}, "takes no prior"),
        (MICE, "gompertz", {"method": "bayes", "prior": 1}, "jaxmort.Prior"),
        (MICE, "gompertz", {"method": "bayes", "percentiles": (0.1, 0.9)}, "takes no percentiles"),
        (MICE, "gompertz", {"method": "percentile", "percentiles": (25, 75)}, "between 0 and 1"),
        (MICE, "gompertz", {"method": "percentile", "percentiles": 0.5}, "two shares"),
        (MICE, "gompertz", {"method": "bayes", "fix": {"c": 1.004}}, "Remove them"),
        (MICE, "gompertz", {"method": "adaptive-ad", "prior": jm.Prior(shape="norm:1,1")}, "bayes"),
        ("example:elt12", "gompertz", {"method": "log-linear"}, "azbel only"),
        ("example:elt12", "azbel", {"method": "azbel-ages"}, "needs T"),
        ("example:elt12", "azbel", {"method": "azbel-ages", "fix": {"T": 90}}, "Raise T"),
        ("example:kimball-mice", "azbel", {"method": "log-linear"}, "years"),
    ],
)
def test_what_an_estimator_does_not_apply_to(data, model, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(data, model, **options)


@pytest.mark.parametrize(
    "given", [{"alpha": -1}, {"beta": 0}, {"shape": "nope:1"}, {"shape": "norm:1,-1"}, {"shape": 3}]
)
def test_bad_priors(given):
    with pytest.raises(jm.InputError, match="prior"):
        jm.Prior(**given)


def test_an_estimator_without_standard_errors_has_its_own_bootstrap():
    fits = jm.fit(MICE, "gompertz", method="percentile")
    assert np.isnan(list(fits.se.values())).all()
    with pytest.raises(jm.InputError, match="bootstrap"):
        fits.intervals(method="profile")
    spread = fits.intervals(method="bootstrap", samples=200).set_index("name")["se"]["c"]
    resamples = jm.from_arrays(exit=np.random.default_rng(1).choice(hoel_days(), (200, 39)))
    own = np.nanstd(jm.fit(resamples, "gompertz", method="percentile").params["c"])
    assert spread == pytest.approx(own, rel=0.25)
    assert spread > 1.25 * jm.fit(MICE, "gompertz").se["c"]
