"""`python -m experiments.knots`"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.special import xlogy

import jaxmort as jm
from experiments.harness import Findings, experiment, mean_with_error, panels
from experiments.knots.strategies import MOST_KNOTS, strategies

_AGES = (0, 98)
_POPULATIONS = ("ISL", "LUX", "SWE", "BEL", "JPN", "USA")
_SIZES = {"small": 0, "medium": 10_000, "large": 200_000}
"""The least deaths in a curve, before it is split."""
_BASELINE = "recursion, test"
_SEARCHES = ("uniform", "quantile", "greedy insertion", "Optax descent", "recursion")


@experiment("knots")
@click.option(
    "--hmd",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help=f"A folder with the 1x1 deaths and exposures of {', '.join(_POPULATIONS)}. Without it, "
    "the bundled Danish curves serve.",
)
def command(random: np.random.Generator, quick: bool, hmd: Path | None) -> Findings:
    """Knot placement: deviance, error on held-out deaths, knot count and time."""
    if hmd:
        data = jm.read(*(hmd / f"{name}.Deaths_1x1.txt" for name in _POPULATIONS)).between(*_AGES)
        series = data.sel(population="SWE", sex="male", year=list(range(1900, 2020, 2)))
    else:
        data = jm.read("example:denmark").between(*_AGES)
        series = data.sel(sex="male", year="2008-2010" if quick else "1974-2012")
    curves = data.sel(
        sex="male" if quick else ["female", "male"], year=2010 if quick else [1990, 2010]
    )
    runs = pd.DataFrame(_runs(curves, random, quick))
    summary, searches = _summary(runs), _searches(runs)

    figure, axes = panels(2, 2)
    _draw_searches(axes[0], searches)
    _draw_held_out(axes[1], summary)
    _draw_surface(axes[2], series.take(np.array([len(series) - 1])), quick)
    _draw_paths(axes[3], series)
    return Findings({"curves": runs, "searches": searches, "summary": summary}, figure)


def _runs(curves: Any, random: np.random.Generator, quick: bool) -> Iterator[dict[str, Any]]:
    """Each death goes at random to the half that is fitted, or to the half that is held out."""
    ways = strategies(random, quick)
    for index in range(len(curves)):
        classes = curves.take(np.array([index])).to_frame().query("exposure > 0")
        deaths = classes["deaths"].round().to_numpy(int)
        seen = random.binomial(deaths, 0.5)
        half = jm.from_arrays(classes["age"], deaths=seen, exposure=classes["exposure"] / 2)
        facts = {name: values[index] for name, values in curves.keys.items()}
        size = [name for name, least in _SIZES.items() if deaths.sum() >= least][-1]
        for name, way in ways.items():
            if index == 0 and not quick:
                way(half)  # so that compiling is not timed
            began = time.process_time()
            fit, deviances = way(half)
            spent, row = time.process_time() - began, fit.to_frame().iloc[0]
            held, expected = deaths - seen, fit.residuals()["expected"].to_numpy()
            yield facts | {
                "curve": index,
                "size": size,
                "strategy": name,
                "status": row["status"],
                "n_knots": row.get("n_knots", np.nan),
                "deviance": row["deviance"],
                "held_out": 2 * np.sum(xlogy(held, held / expected) - held + expected),
                "ms": 1000 * spent,
                **{f"at_{k}": deviances.get(k, np.nan) for k in range(1, MOST_KNOTS + 1)},
            }


def _summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Medians, and the mean log ratio of the held-out deviance to that of the default."""
    baseline = runs["curve"].map(
        runs.query("strategy == @_BASELINE").set_index("curve")["held_out"]
    )
    runs = runs.assign(log_ratio=np.log(runs["held_out"] / baseline))
    return pd.DataFrame(
        {"size": size, "strategy": strategy, "curves": len(part)}
        | part[["n_knots", "deviance", "held_out", "ms"]].astype(float).median().to_dict()
        | mean_with_error("log_ratio", part["log_ratio"])
        for size in _SIZES
        for strategy, part in runs[runs["size"] == size].groupby("strategy", sort=False)
    )


def _searches(runs: pd.DataFrame) -> pd.DataFrame:
    """At each number of knots: how far each search ends above the best of them all."""
    rows = []
    for count in range(1, MOST_KNOTS + 1):
        found = runs.pivot(index="curve", columns="strategy", values=f"at_{count}")[[*_SEARCHES]]
        best = found.min(axis=1)
        for name in _SEARCHES:
            excess = mean_with_error("excess_percent", 100 * (found[name] / best - 1))
            reached = np.mean(found[name] < best + 0.1)
            rows.append({"n_knots": count, "strategy": name, "best_share": reached, **excess})
    return pd.DataFrame(rows)


def _draw_searches(axes: Any, searches: pd.DataFrame) -> None:
    for name, part in searches.groupby("strategy", sort=False):
        axes.plot(part["n_knots"], part["excess_percent"], ".-", label=name)
    axes.set_yscale("symlog", linthresh=1)
    axes.set(title="Deviance above the best found", xlabel="knots", ylabel="mean excess, %")
    axes.set_ylim(-0.1, 1e6)
    axes.legend(fontsize=7, ncols=2, loc="upper center")


def _draw_held_out(axes: Any, summary: pd.DataFrame) -> None:
    for shift, (size, part) in enumerate(summary.groupby("size", sort=False)):
        place = np.arange(len(part)) + 0.2 * (shift - 1)
        axes.errorbar(
            part["log_ratio"], place, xerr=part["log_ratio_se"], fmt="o", ms=4, label=size
        )
    axes.set_yticks(range(len(part)), part["strategy"], fontsize=7)
    axes.set_xscale("symlog", linthresh=0.1)
    axes.axvline(0, color="grey", linewidth=0.5)
    axes.set(title="Held-out deviance", xlabel="log ratio to the default", ylim=(len(part), -1))
    axes.legend(fontsize=7, loc="lower right")


def _draw_surface(axes: Any, curve: Any, quick: bool) -> None:
    fit, grid = jm.fit(curve, jm.Spline(knots=2)), np.geomspace(1, 98, 12 if quick else 70)
    first, second = np.triu_indices(len(grid), 1)
    surface = np.full((len(grid), len(grid)), np.nan)
    pairs = np.column_stack([grid[first], grid[second]])
    surface[second, first] = fit.knot_profile().value_and_grad(pairs)[0]
    excess = np.maximum(surface - fit.to_frame()["deviance"].item(), 1)
    shown = axes.pcolormesh(grid, grid, excess, norm="log")
    axes.set(xscale="log", yscale="log")
    axes.plot(*fit.knots, "r*", label="the recursion")
    axes.figure.colorbar(shown, label="deviance above the optimum")
    axes.set(title=f"Two knots: {_label(curve)}", xlabel="first knot", ylabel="second knot")
    axes.legend(fontsize=7, loc="lower right")


def _draw_paths(axes: Any, series: Any) -> None:
    axes.plot(series.keys["year"], np.array(jm.fit(series, jm.Spline(knots=4)).knots), ".-", lw=0.4)
    axes.set(title="Four knots over the years", xlabel="year", ylabel="age")


def _label(curve: Any) -> str:
    return ", ".join(str(values[0]) for values in curve.keys.values())


if __name__ == "__main__":
    command()
