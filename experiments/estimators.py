"""`python -m experiments.estimators`"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxmort as jm
from experiments.harness import Findings, experiment, mean_with_error, panels

_METHODS = ("mle", "bayes", "adaptive-area", "adaptive-ad", "percentile")
_SAMPLES = {10: 200, 30: 150, 100: 100, 1000: 40, 10_000: 20}
"""How many samples are drawn of each size."""


class Truth(NamedTuple):
    """H(x) = level G(x, shape), near the fits to Hoel's mice."""

    level: float
    shape: float
    estimates: Callable[[dict[str, Any]], tuple[np.ndarray, np.ndarray]]
    growth: Callable[[Any, Any], np.ndarray]


_TRUTHS = {
    "gompertz": Truth(
        5e-4, 4.6e-3, lambda p: (p["b"], np.log(p["c"])), lambda x, t: np.expm1(t * x) / t
    ),
    "weibull": Truth(6e-6, 2.1, lambda p: (p["k"], p["m"] + 1), lambda x, shape: x**shape / shape),
}


@experiment("estimators")
def command(random: np.random.Generator, quick: bool) -> Findings:
    """Bias and error of the Bayes, adaptive and percentile estimators, beside the MLE's."""
    laws, samples = (["gompertz"], {39: 10}) if quick else (list(_TRUTHS), _SAMPLES)
    table = pd.DataFrame(
        row
        for law in laws
        for size, count in samples.items()
        for row in _rows(random, law, size, count)
    )
    figure, axes = panels(len(laws), 3)
    titles = {
        "shape_bias": "bias of the shape, %",
        "shape_error_ratio": "error in the shape, over the MLE's",
        "curve_error_ratio": "error in survival, over the MLE's",
    }
    for each, (law, column) in zip(axes, ((law, c) for law in laws for c in titles), strict=True):
        for method, part in table[table["law"] == law].groupby("method", sort=False):
            errors = 2 * part[f"{column}_se"]
            each.errorbar(part["n"], part[column], errors, fmt=".-", lw=1, label=method)
        each.set(xscale="log", xlabel="lifetimes", title=f"{law.title()}: {titles[column]}")
        each.title.set_fontsize(10)
    axes[0].legend(fontsize=8)
    return Findings({"errors": table}, figure)


def _rows(random: np.random.Generator, law: str, size: int, count: int) -> Iterator[dict[str, Any]]:
    """Every method sees the same samples. The curve is that of the reported parameters."""
    truth, ages = _TRUTHS[law], np.linspace(0, 3000, 30_001)
    integral = truth.level * truth.growth(ages, truth.shape)
    lifetimes = np.interp(random.exponential(size=(count, size)), integral, ages)
    alive = np.linspace(0.01, 0.99, 50)
    quantiles = np.interp(-np.log(alive), integral, ages)
    errors = {}
    for method in _METHODS:
        fits = jm.fit(jm.from_arrays(exit=lifetimes), law, method=method)
        level, shape = truth.estimates(fits.params)
        with np.errstate(invalid="ignore", over="ignore"):
            growth = truth.growth(quantiles[None], np.where(shape == 0, 1e-12, shape)[:, None])
        misses = np.exp(-level[:, None] * growth) - alive[None]
        errors[method] = pd.DataFrame(
            {
                "level": np.log(level / truth.level),
                "shape": 100 * (shape / truth.shape - 1),
                "curve": np.sqrt(np.mean(misses**2, axis=1)),
            }
        ).dropna()
        yield {"law": law, "n": size, "method": method} | _judged(
            errors[method], errors["mle"], count
        )


def _judged(own: pd.DataFrame, mle: pd.DataFrame, count: int) -> dict[str, float]:
    row = {"samples": count, "no_estimate": count - len(own)}
    row |= mean_with_error("log_level_bias", own["level"]) | mean_with_error(
        "shape_bias", own["shape"]
    )
    both = own.index.intersection(mle.index)
    for name in ("level", "shape", "curve"):
        row[f"{name}_rmse"] = np.sqrt(np.mean(own[name] ** 2))
    for name in ("shape", "curve"):
        # The ratio of root mean squares over the same samples, with its error by the delta method.
        ours, theirs = own[name][both] ** 2, mle[name][both] ** 2
        ratio = np.sqrt(ours.mean() / theirs.mean())
        spread = (ours / ours.mean() - theirs / theirs.mean()).sem()
        row |= {f"{name}_error_ratio": ratio, f"{name}_error_ratio_se": ratio * spread / 2}
    return row


if __name__ == "__main__":
    command()
