"""Ananda, Dalpatadu and Singh: six estimators of Gompertz's law on irradiated mice."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import jaxmort as jm
from experiments.papers.rows import AGREES, PRINTED, Row, compared

_NOT_ITS_OWN = "the printed column does not follow from the printed b and c"
_SEARCH = "the printed estimate is near the minimum of a flat criterion, but not at it"
_MIDPOINTS = "fitted to class midpoints here, and to the individual lifetimes in the paper"
_REASONS = {
    "percentile": "the printed b and c do not match the sample's percentiles",
    "mle": "the printed estimate has a lower likelihood than ours",
    "adaptive-area": _SEARCH,
    "adaptive-ad": _SEARCH,
    "pearson": "quoted by the paper from a book, without the cells that were used",
    "neyman": "quoted by the paper from a book, without the cells that were used",
}


class Example(NamedTuple):
    table: str
    lifetimes: np.ndarray
    edges: np.ndarray
    cuts: np.ndarray
    """The inner edges of the test's cells."""
    percentiles: tuple[float, float]
    caveat: str = ""


def rows(axes: Any, kimball: Path | None, quick: bool) -> Iterator[Row]:
    days, hundreds = _lifetimes("example:hoel-mice"), np.arange(0.0, 801, 100)
    yield from _rows(Example("I", days, hundreds, hundreds[2:7], (0.25, 0.75)))
    _draw(axes, days)
    if quick:
        return
    classes = jm.read("example:kimball-mice").to_frame()
    edges = np.append(classes["age"], 180.0)
    midpoints = np.repeat((edges[:-1] + edges[1:]) / 2, classes["deaths"].astype(int))
    weeks, caveat = (_lifetimes(kimball), "") if kimball else (midpoints, _MIDPOINTS)
    yield from _rows(
        Example("II", weeks, edges, np.delete(edges, [0, 2, 13, 14]), (0.1, 0.9), caveat)
    )


def _lifetimes(source: Path | str) -> np.ndarray:
    lives = jm.read(source).to_frame()
    return np.repeat(lives["exit"].to_numpy(), lives["weight"].astype(int))


def _survival(ages: np.ndarray, b: float, c: float) -> np.ndarray:
    return np.exp(-b * np.expm1(ages * np.log(c)) / np.log(c))


def _rows(example: Example) -> Iterator[Row]:
    data, size = jm.from_arrays(exit=example.lifetimes), len(example.lifetimes)
    observed = np.bincount(np.searchsorted(example.cuts, example.lifetimes))

    def chi_square(b: float, c: float) -> float:
        expected = -size * np.diff([1, *_survival(example.cuts, b, c), 0])
        return float(np.sum((observed - expected) ** 2 / expected))

    for method, printed in PRINTED["bayes"][example.table].items():
        options: dict[str, Any] = {"cells": example.cuts}
        if method == "percentile":
            options["percentiles"] = example.percentiles
        ours = jm.fit(data, "gompertz", method=method, **options).params
        table, reason = f"{example.table}: {method}", example.caveat or _REASONS[method]
        yield compared(table, "b", printed["b"], ours["b"], reason, 5e-9)
        yield compared(table, "c", printed["c"], ours["c"], reason, 5e-6)
        theirs, at = (printed["b"], printed["c"]), "at the printed b and c"
        own = compared(
            table, f"chi-square {at}", printed["chi2"], chi_square(*theirs), _NOT_ITS_OWN, 6e-3
        )
        reason += "" if own.reason == AGREES else f"; and {_NOT_ITS_OWN}"
        statistic = chi_square(**ours)
        yield compared(table, "chi-square", printed["chi2"], statistic, reason, 6e-3)
        p = stats.chi2.sf(statistic, len(observed) - 3)
        yield from (compared(table, "p", printed["p"], p, reason, 1e-3), own)
        expected = -size * np.diff(_survival(example.edges, *theirs))
        for start, *pair in zip(example.edges, printed["expected"], expected, strict=False):
            yield compared(table, f"deaths from {start:g} {at}", *pair, _NOT_ITS_OWN, 0.02)


def _draw(axes: Any, days: np.ndarray) -> None:
    ages, printed = np.linspace(0, 800, 81), PRINTED["bayes"]["I"]
    alive = np.linspace(1, 0, len(days) + 1)
    axes.step([0, *np.sort(days)], alive, where="post", color="grey", label="observed")
    ours = jm.fit(jm.from_arrays(exit=days), "gompertz").params
    axes.plot(ages, _survival(ages, **ours), label="maximum likelihood, jaxmort")
    for method, style in (("mle", "-"), ("adaptive-area", "--")):
        theirs = _survival(ages, printed[method]["b"], printed[method]["c"])
        axes.plot(ages, theirs, style, label=f"{method}, printed")
    axes.set(title="Adaptive Bayes: 39 mice", xlabel="days", ylabel="survival")
