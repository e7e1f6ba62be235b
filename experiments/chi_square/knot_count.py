"""Deaths drawn from a spline with two knots: how many each rule finds, and what its bands cover."""

from typing import Any

import numpy as np
import pandas as pd

import jaxmort as jm
from experiments.harness import mean_with_error

TRUE_KNOTS = (12.0, 22.0)
_MOST_KNOTS = 5
_AGES = np.arange(0.5, 99, 2)
# The exposure as a multiple of that of Danish males, and the deaths' variance over their mean.
_SCENARIOS = {
    "a tenth": (0.1, 1.0),
    "Denmark": (1.0, 1.0),
    "tenfold": (10.0, 1.0),
    "overdispersed": (1.0, 1.5),
}


def tables(random: np.random.Generator, quick: bool) -> dict[str, pd.DataFrame]:
    danes = jm.read("example:denmark").sel(sex="male", year=1990).between(0, 98)
    truth = jm.fit(danes, jm.Spline(TRUE_KNOTS))
    by_rule = {
        rule: jm.Spline(select=rule, max_knots=_MOST_KNOTS) for rule in ("test", "aic", "bic")
    }
    models = {rule: (model, None) for rule, model in by_rule.items()}
    models["test on 5 years"] = by_rule["test"], range(5, 99, 5)
    models["true knots"] = jm.Spline(TRUE_KNOTS), None
    chosen, surplus = [], []
    for scenario in ["Denmark"] if quick else _SCENARIOS:
        data = _drawn(random, truth, 16 if quick else 192, *_SCENARIOS[scenario])
        fits = {rule: jm.fit(data, model, cells=cells) for rule, (model, cells) in models.items()}
        chosen += [
            {"scenario": scenario, "rule": rule, **_judged(fits[rule], truth)} for rule in fits
        ]
        surplus += [
            {"scenario": scenario, "n_knots": count, "mean_df": part["chi2_df"].mean()}
            | mean_with_error("rejected", part["chi2_p"] < 0.05)
            for count, part in fits["aic"].trace().groupby("n_knots")
        ]
    return {"selection": pd.DataFrame(chosen), "surplus": pd.DataFrame(surplus)}


def _drawn(
    random: np.random.Generator, truth: jm.Fits, samples: int, scale: float, dispersion: float
) -> Any:
    classes = truth.data.to_frame()
    mean = np.tile(scale * truth.residuals()["expected"], (samples, 1))
    if dispersion > 1:
        mean = random.gamma(mean / (dispersion - 1), dispersion - 1)
    exposure = scale * classes["exposure"]
    return jm.from_arrays(classes["age"], deaths=random.poisson(mean), exposure=exposure)


def _judged(fits: jm.Fits, truth: jm.Fits) -> dict[str, float]:
    """Coverage is pointwise, of the 95% band of the hazard. A missing band covers nothing."""
    counts, true = fits.to_frame()["n_knots"].to_numpy(float), truth.hazard(_AGES)[None]
    bands = fits.predict(_AGES)
    hazard, lower, upper = (
        bands[f"hazard{end}"].to_numpy().reshape(len(fits), -1) for end in ("", "_lower", "_upper")
    )
    covered = (lower <= true) & (true <= upper)
    return {
        "too_few": np.mean(counts < len(TRUE_KNOTS)),
        **mean_with_error("right", counts == len(TRUE_KNOTS)),
        "too_many": np.mean(counts > len(TRUE_KNOTS)),
        **mean_with_error("coverage", covered.mean(axis=1)),
        "worst_age_coverage": covered.mean(axis=0).min(),
        "median_log_error": np.median(np.sqrt(np.mean(np.log(hazard / true) ** 2, axis=1))),
    }
