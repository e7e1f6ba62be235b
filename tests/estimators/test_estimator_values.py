"""Each estimator against values computed independently with SciPy and mpmath."""

import json

import numpy as np
import pandas as pd
import pytest
from mice_samples import HOEL_CELLS, KIMBALL_CELLS, cohort, hoel_days, level_and_shape

import jaxmort as jm

PROPER = jm.Prior(alpha=2, beta=0.0005)
HOEL = [
    ("gompertz", {}, 0.000522115128395925, 0.004615120621949137, 1e-8),
    ("gompertz", {"method": "bayes"}, 0.0005449177873496744, 0.00463411320777123, 1e-8),
    ("gompertz", {"method": "bayes", "prior": jm.Prior(alpha=1)},
     0.0006297934749674983, 0.004329141968554075, 1e-8),
    ("gompertz", {"method": "bayes", "prior": PROPER, "bounds": {"c": (1, 1.01)}},
     0.0006080055892914346, 0.004383979799579326, 1e-8),
    ("gompertz", {"method": "bayes", "prior": jm.Prior(2, 0.0005, "uniform:1,0.01")},
     0.0006080055892914346, 0.004383979799579326, 1e-8),
    ("gompertz", {"method": "adaptive-area"}, 0.0005393585611108192, 0.004536125223148373, 1e-4),
    ("gompertz", {"method": "adaptive-area-observed"},
     0.0005464688380670702, 0.0045041373619941275, 1e-4),
    ("gompertz", {"method": "adaptive-ad"}, 0.0005764474442101321, 0.004372797175128718, 1e-4),
    ("gompertz", {"method": "adaptive-ad", "prior": PROPER},
     0.0005772554778749666, 0.004422267827935033, 1e-4),
    ("gompertz", {"method": "percentile"}, 0.0007020978091136181, 0.003652246375847674, 1e-8),
    ("gompertz", {"method": "percentile", "percentiles": (0.25, 0.75, "weibull")},
     0.0007288427791245494, 0.003454317357204499, 1e-8),
    ("gompertz", {"method": "pearson", "cells": HOEL_CELLS},
     0.0005965348310942725, 0.003977462288643808, 1e-5),
    ("weibull", {}, 6.331750047818056e-06, 1.0697268801400286, 1e-8),
    ("weibull", {"method": "bayes"}, 1.6787636869812265e-05, 1.103340281968038, 1e-8),
    ("weibull", {"method": "adaptive-area"}, 8.165975763150735e-07, 1.4188126529745435, 1e-4),
    ("weibull", {"method": "percentile"}, 1.617878889642092e-05, 0.8866258030341376, 1e-8),
]  # fmt: skip


@pytest.mark.parametrize(("model", "options", "level", "shape", "rtol"), HOEL)
def test_hoel_mice(model, options, level, shape, rtol):
    fits = jm.fit("example:hoel-mice", model, **options)
    assert fits.status == "converged"
    assert level_and_shape(fits) == pytest.approx((level, shape), rel=rtol, abs=0)


def test_minimum_modified_chi_square_on_a_tables_own_classes():
    fits = jm.fit("example:kimball-mice", "gompertz", method="neyman")
    expected = (0.00018458350627411786, 0.040075927104676286)
    assert level_and_shape(fits) == pytest.approx(expected, rel=1e-5)
    assert fits.to_frame()["objective"].item() == pytest.approx(15.424766105265029, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "cells", "level", "shape", "df"),
    [
        ("pearson", None, 0.0002777665402446897, 0.03623659445341933, None),
        ("pearson", KIMBALL_CELLS, 0.00025430134579772934, 0.037279072675517756, 9),
        ("neyman", KIMBALL_CELLS, 0.00018498391229845022, 0.040006052271586115, 9),
    ],
)
def test_cells_pool_a_tables_classes(method, cells, level, shape, df):
    fits = jm.fit("example:kimball-mice", "gompertz", method=method, cells=cells)
    assert level_and_shape(fits) == pytest.approx((level, shape), rel=1e-5)
    assert df is None or fits.to_frame()["chi2_df"].item() == df


def _options(name, reference, model):
    if name.startswith("percentile"):
        return {"method": "percentile", "percentiles": (*reference["probs"], name.split("_")[1])}
    prior = jm.Prior(alpha=float(name.endswith("alpha1")))
    if "proper" in name:
        prior = jm.Prior(2, float(reference["prior"]["beta_scale"]))
    if name.startswith("adaptive"):
        distance = "area-observed" if "xmax" in name else name.split("_")[1]
        return {"method": f"adaptive-{distance}", "prior": prior}
    if name == "bayes_proper":
        bounds = {"c": (1, 1.01)} if model == "gompertz" else {"m": (0, 5)}
        return {"method": "bayes", "prior": prior, "bounds": bounds}
    if name.startswith("bayes"):
        return {"method": "bayes", "prior": prior}
    return {"method": "mle" if "mle" in name else "neyman" if "modified" in name else "pearson"}


def _sample(shared, key):
    """The lifetimes, the edges of their classes, and those of the pooled cells."""
    if key.startswith("hoel") or key == "table_I_printed":
        return hoel_days(), np.arange(0, 801, 100.0), HOEL_CELLS
    lives = pd.read_csv(shared / "data/lifetimes/kimball_mice_raw.csv")["weeks"].to_numpy(float)
    edges = np.append(0, np.arange(50, 181, 10.0))
    if "midpoints" in key:
        lives = ((edges[:-1] + edges[1:]) / 2)[np.searchsorted(edges, lives) - 1]
    return lives, edges, KIMBALL_CELLS


SETS = ["hoel_gompertz", "hoel_weibull", "kimball_raw_gompertz", "kimball_midpoints_gompertz"]


@pytest.mark.slow
@pytest.mark.parametrize("key", SETS)
def test_every_reference_estimate(shared, key):
    everything = json.loads((shared / "reference/mice.json").read_text())
    (lives, edges, cells), model = _sample(shared, key), key.split("_")[-1]
    for name, reference in everything[key].items():
        data, family = jm.from_arrays(exit=lives), name.split("_")[0]
        if "pooled" in name:
            ends = np.array([0, *cells, np.inf]) if "_pooled" in name else edges.copy()
            ends[-1] = np.inf if name.endswith("open") else ends[-1]
            data, family = cohort(lives, ends), "grouped"
        fits = jm.fit(data, model, **_options(name, reference, model))
        expected = [reference[n] for n in (("b", "ln_c") if model == "gompertz" else ("k", "m"))]
        rtol = everything["tolerances"][f"{family}_rtol"]
        assert level_and_shape(fits) == pytest.approx(expected, rel=rtol, abs=0), name
        if family == "bayes":
            spread = list(fits.se.values())[1]
            assert spread == pytest.approx(reference["posterior_sd_c_or_m"], rel=1e-8), name


@pytest.mark.slow
@pytest.mark.parametrize("key", [*SETS, "table_I_printed", "table_II_printed"])
def test_every_reference_statistic(shared, key):
    lives, _, cells = _sample(shared, key)
    model, names = ("weibull", "km") if "weibull" in key else ("gompertz", "bc")
    observed = np.bincount(np.searchsorted(cells, lives))
    for name, reference in json.loads((shared / "reference/mice.json").read_text())[key].items():
        fix = {n: reference[n] for n in names}
        fits = jm.fit(jm.from_arrays(exit=lives), model, fix=fix, cells=cells)
        row, tests = fits.to_frame().iloc[0], fits.graduation_tests(samples=0).set_index("test")
        expected = -len(lives) * np.diff([1, *fits.survival(cells), 0])
        # The fit's own statistic pools further wherever a cell expects fewer than 5 deaths.
        chi2 = row["pearson"] if expected.min() >= 5 else sum((observed - expected) ** 2 / expected)
        found = row["loglik"], chi2, *tests["statistic"][["area", "anderson_darling"]]
        wanted = [reference[n] for n in ("loglik", "chi2", "area", "A2")]
        assert found == pytest.approx(wanted, rel=1e-8), name
