"""Oirov, Terbish and Dorj (2021): a free-knot spline for Mongolian women."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import integrate, interpolate, stats

import jaxmort as jm
from experiments.papers.rows import PRINTED, Row, compared

_ODDS = "the printed hazard divides by the survivors at the year's end, so it is the odds q / p"
_NO_OPTIMUM = "the printed spline is far from the maximum of the likelihood: see the deviances"
_DF = "printed for N - 1 degrees of freedom, not cells - 1; at the right value the test rejects"


def rows(axes: Any, quick: bool) -> Iterator[Row]:
    printed, data = PRINTED["spline"], jm.read("example:mongolia")
    counts = data.to_frame()
    q = (counts["deaths"] / counts["at_risk"]).to_numpy()[:-1]
    for age, value in printed["crude_hazard"].items():
        odds = q[int(age)] / (1 - q[int(age)])
        yield compared("counts", f"hazard at {age}", value, -np.log1p(-q[int(age)]), _ODDS, 5e-7)
        yield compared("counts", f"odds at {age}", value, odds, "a misprint", 5e-6)

    log_mu = interpolate.BSpline(
        [0, 0, 0, *printed["knots"], 70, 70, 70], printed["coefficients"], 2
    )
    critical = stats.chi2.ppf(0.95, len(counts) - 1)
    yield compared("test", "critical value", printed["critical_value"], critical, _DF, 50)
    ages = np.linspace(0, 69, 277)
    axes.semilogy(np.arange(69) + 0.5, -np.log1p(-q), ".", color="grey", label="observed")
    if not quick:
        fit = jm.fit(data, jm.Spline(knots=4))
        yield from _fitted_rows(fit, _deviance(log_mu, counts["deaths"].to_numpy()))
        axes.semilogy(ages, fit.hazard(ages), label="jaxmort, four knots")
    axes.semilogy(ages, np.exp(log_mu(ages)), label="printed")
    axes.set(title="Free-knot spline: Mongolia", xlabel="age", ylabel="hazard")


def _fitted_rows(fit: jm.Fits, printed_deviance: float) -> Iterator[Row]:
    printed, found = PRINTED["spline"], fit.to_frame().iloc[0]
    for name, values in (("knot", printed["knots"]), ("coef", printed["coefficients"])):
        for number, value in enumerate(values, 1):
            quantity = f"{name}_{number}"
            yield compared("parameters", quantity, value, found[quantity], _NO_OPTIMUM, 5e-5)
    reason = "computed from the printed parameters, beside the best four-knot fit"
    yield compared("parameters", "deviance", printed_deviance, found["deviance"], reason)
    reason = "ours is at the optimum; the printed parameters do not give the printed statistic"
    yield compared("test", "statistic", printed["statistic"], found["chi2"], reason, 0.05)


def _deviance(log_mu: interpolate.BSpline, deaths: np.ndarray) -> float:
    years = [integrate.quad(lambda x: np.exp(log_mu(x)), age, age + 1)[0] for age in range(69)]
    expected = deaths.sum() * -np.diff(np.exp(-np.cumsum([0, *years, np.inf])))
    return 2 * float(deaths @ np.log(deaths / expected))
