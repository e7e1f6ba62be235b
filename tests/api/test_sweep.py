"""Every model, on every kind of data, through every public method, on real curves.

A value that is not finite must come with a status, a note or a warning that says why.
"""

import re
import warnings
from functools import cache

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxmort as jm
from jaxmort.models.catalogue import MODELS

KINDS = ("exposure", "at_risk", "cohort", "mx", "qx", "complete", "censored", "bracketed")
QUICK = {
    *(("gompertz", kind) for kind in ("exposure", "cohort", "mx", "censored")),
    ("kannisto", "exposure"),
}
EXPLAINS = re.compile("empty|infinite|no peak|no influence|no deaths|no sample size|no tests|no p-")


@cache
def data_of(kind, youngest, oldest):
    """Danes of two years. A cohort and its lives are those of the year's life table."""
    danes = jm.read("example:denmark").sel(sex="female", year=[1975, 2010])
    frame = danes.between(youngest, min(oldest, 98)).to_frame()
    age, deaths, exposure = (
        frame[n].to_numpy().reshape(2, -1) for n in ("age", "deaths", "exposure")
    )
    if kind == "exposure":
        return danes.between(youngest, oldest)
    q = -np.expm1(-deaths / exposure)
    if kind in ("mx", "qx"):
        return jm.from_arrays(age[0], **{kind: deaths / exposure if kind == "mx" else q})
    if kind == "at_risk":
        return jm.from_arrays(age[0], deaths=deaths, at_risk=exposure + deaths / 2)
    alive, edges = (
        np.cumprod(np.insert(1 - q, 0, 1, axis=1), axis=1),
        np.append(age[0], age.max() + 1),
    )
    if kind == "cohort":
        counts = np.round(-30_000 * np.diff(alive, append=0))
        return jm.from_arrays(edges, deaths=counts, width=np.diff(edges, append=np.inf))
    # Where few die in the ages of a law, the lives are those who do.
    index = np.arange(600)
    shares = 1 - (index + 0.5) / len(index) * (1 - alive[:, -1:])
    death = np.array([np.interp(-s, -a, edges) for s, a in zip(shares, alive, strict=True)])
    if kind == "complete":
        return jm.from_arrays(entry=youngest, exit=death)
    entry = youngest + (death - youngest) * (index * 0.618 % 1) * (index % 2)
    if kind == "censored":
        return jm.from_arrays(entry=entry, exit=death, died=index % 5 > 0)
    return jm.from_arrays(entry=youngest, exit=np.floor(death), upper=np.floor(death) + 1)


def uses(fits, first, last):
    ages = first + (last - first) * np.array([0, 0.3, 1, 1.2])
    return {
        **{
            name: lambda name=name: getattr(fits, name)(ages[1:], since=first)
            for name in ("survival", "distribution", "density")
        },
        "hazard": lambda: fits.hazard(ages[1:]),
        "predict": lambda: fits.predict(ages),
        "components": lambda: fits.components(ages),
        "life_table": lambda: fits.life_table(ages=(first, ages[-1])),
        "life_expectancy": lambda: fits.life_expectancy(ages[:3]),
        "survival_probability": lambda: fits.survival_probability(years=10),
        "annuity": lambda: fits.annuity(interest=-0.005).drop(columns="term"),
        "assurance": lambda: fits.assurance(interest=0.03).drop(columns="term"),
        "modal_age": fits.modal_age,
        "intervals": fits.intervals,
        "residuals": lambda: fits.residuals().drop(columns="width"),
        "trace": lambda: fits.trace()[["objective"]],
        "graduation_tests": lambda: fits.graduation_tests(samples=0).query("test == 'area'")[
            ["statistic"]
        ],
        "influence": fits.influence,
    }


def refused(fits, kind):
    individual, name = kind in KINDS[5:], fits.model.name
    return {
        *(["trace"] if name != "spline" else []),
        *(["components"] if not isinstance(fits.model, jm.Law) else []),
        *(["influence"] if individual else []),
        *(["graduation_tests"] if kind == "bracketed" else []),
    }


def is_explained(use, fits):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", jm.ExtrapolationWarning)
        found = use()
    is_frame = isinstance(found, pd.DataFrame)
    if np.isfinite(found.select_dtypes(float) if is_frame else found).all(axis=None):
        return True
    notes = set(found.attrs.get("notes", ())) - set(fits.notes) if is_frame else ()
    failed = not set(fits.status) <= {"converged", "at_bound", "not_identified", "not_converged"}
    return (
        failed
        or any("NaN" in str(each.message) for each in warned)
        or any(map(EXPLAINS.search, notes))
    )


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        pytest.param(model, kind, marks=() if (model, kind) in QUICK else pytest.mark.slow)
        for model in MODELS
        for kind in KINDS
    ],
)
def test_every_gap_has_a_reason(model, kind, tmp_path):
    first, last = MODELS[model].ages or (0, 99)
    fits = jm.fit(data_of(kind, first, last), model)
    assert all(
        status == "converged" or why for status, why in zip(fits.status, fits.message, strict=True)
    )
    converged = fits.status == "converged"
    assert all(
        np.isfinite(fits.se[n][converged & np.isfinite(v)]).all() for n, v in fits.params.items()
    )
    silent = []
    for name, use in uses(fits, first, min(last, 99)).items():
        if name in refused(fits, kind):
            with pytest.raises(jm.InputError):
                use()
        elif not is_explained(use, fits):
            silent.append(name)
    assert silent == []

    if fits.data.traits.counted and converged.all():
        assert np.isfinite(
            jm.simulate(fits).to_frame().drop(columns="width", errors="ignore").select_dtypes(float)
        ).all(axis=None)
        if isinstance(fits.model, jm.Law):
            with jax.enable_x64(True):
                again = np.array(jm.log_likelihood(fits.data, model)(fits.params))
            known = fits.to_frame()["loglik"].to_numpy()
            if model.startswith("polynomial-survival"):
                # Scaled to S(0) = 1, the fitted polynomial may be negative at the fitted ages.
                alive = 1 + sum(a * first**n for n, a in enumerate(fits.params.values(), 1))
                known = np.where(alive > 0, known, -np.inf)
            assert again == pytest.approx(known, abs=1e-4)

    fits.save(tmp_path / "fits.jaxmort")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "fits.jaxmort").to_frame(), fits.to_frame())
    fits.report(tmp_path / "fits.html")
    assert fits.model.name in repr(fits) and fits.model.name in fits._repr_html_()
    matplotlib.use("agg")
    pyplot.close(fits.plot().figure)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_differentiable_expectancy_is_the_fits_own(model):
    first, last = MODELS[model].ages or (0, 99)
    one = jm.fit(data_of("exposure", first, last), model)[1]
    with warnings.catch_warnings(action="ignore", category=jm.ExtrapolationWarning):
        expected = one.life_expectancy()["estimate"].item()
    refit = one.differentiable(lambda curve: curve.life_expectancy(first))
    with jax.enable_x64(True):
        value, slopes = jax.jit(jax.value_and_grad(refit))(one.data.columns["deaths"])
    assert float(value) == pytest.approx(expected, rel=1e-5, nan_ok=True)
    assert np.isnan(expected) or np.isfinite(slopes).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmort.ExtrapolationWarning")
@pytest.mark.parametrize("model", [n for n, m in MODELS.items() if (m.ages or (0, 99))[1] >= 90])
def test_a_sound_fit_of_any_population_has_intervals(model, shared):
    data = jm.read(shared / "data/hmd").sel(sex=["female", "male"])
    fits = jm.fit(data, model, ages=MODELS[model].ages)
    # A formula that turns negative, or has all but ended deaths at the oldest ages, is not sound.
    ends = MODELS[model].ages or (0, 100)
    hazard = fits.hazard([ends[0] + 1e-6, ends[1] + 1])
    sound = np.isin(fits.status, ["converged", "at_bound"]) & np.all(hazard > [0, 0.02], axis=1)
    assert sound.mean() > 0.9
    # Negative interest outgrows the log-logistic's tail, so that its annuity for life is infinite.
    term = 100 if model == "log-logistic" else None
    for found in (
        fits.life_expectancy(),
        fits.annuity(interest=-0.005, term=term),
        fits.annuity(interest=0.03),
    ):
        assert np.isfinite(found[sound][["estimate", "se", "lower", "upper"]]).all(axis=None)
