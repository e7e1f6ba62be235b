"""`python -m experiments.defaults`"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd

import jaxmort as jm
from experiments.harness import Findings, experiment, panels

_PEOPLE = (25_000, 150_000, 2_700_000)
_AREAS = (800, 3_000, 15_000)
ABRIDGED = np.array([0, 1, *range(5, 86, 5)])
_KEYS = ["population", "sex", "year"]


@experiment("defaults")
@click.option(
    "--hmd",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of 1x1 deaths and exposures. Without it, the bundled Danish curves serve.",
)
@click.option("--truths", default="USA,JPN", help="The populations whose rates are the truth.")
@click.option("--model", default="spline", show_default=True)
def command(
    random: np.random.Generator, quick: bool, hmd: Path | None, truths: str, model: str
) -> Findings:
    """The default answer: bands around a known truth, whole real tables, and small areas."""
    cells = jm.read(hmd or "example:denmark").sel(sex=["female", "male"]).to_frame()
    if not hmd:
        cells, truths = cells.assign(population="DNK"), "DNK"
    curves = list(pooled_truths(cells[cells["population"].isin(truths.split(","))]))[
        : 1 if quick else None
    ]
    with warnings.catch_warnings(action="ignore", category=jm.ExtrapolationWarning):
        bands = _bands(curves, model, random, 2 if quick else 4)
        tables = _whole_tables(cells[cells["year"] % (1990 if quick else 10) == 0], model)
        areas = _areas(curves, model, random, 3 if quick else 16)
    by_size, by_area = bands.groupby("people"), areas.groupby("people")
    worst = bands.groupby(["people", "curve"])["error"].max()
    summary = by_size.agg(
        error=("error", "mean"), coverage=("covered", "mean"), width=("width", "median")
    )
    summary["wrong_by_20"] = (worst > np.log(20)).groupby("people").mean()
    small = by_area.agg(
        error=("error", "mean"),
        worst=("error", "max"),
        coverage=("covered", "mean"),
        usable=("usable", "mean"),
    )
    figure, (left, right) = panels(1, 2)
    bands.pivot_table("covered", "age", "people").rolling(3, center=True).mean().plot(ax=left)
    left.set(title="Coverage of the 95% band", ylim=(0, 1.02))
    right.scatter(tables["deaths"], tables["e0"] - tables["observed"], 8)
    right.set(title="e0 less the observed table's", xscale="log", xlabel="deaths", ylabel="years")
    found = {
        "bands": summary.reset_index(),
        "tables": _faults(tables),
        "areas": small.reset_index(),
    }
    return Findings(found | {"curves": tables}, figure)


def pooled_truths(cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Five years pooled, which favours no model. About 2% of noise is left in them."""
    for _, series in cells.groupby(_KEYS[:2]):
        for year in (1965, 1990, 2015):
            pooled = series[series["year"].between(year - 2, year + 2)].groupby("age")
            counts = pooled[["deaths", "exposure"]].sum()
            if len(counts):
                yield counts / counts["exposure"].sum()


def _drawn(truth: pd.DataFrame, people: int, count: int, random: np.random.Generator) -> np.ndarray:
    return random.poisson(people * truth["deaths"], (count, len(truth)))


def _bands(
    curves: list[pd.DataFrame], model: str, random: np.random.Generator, repeats: int
) -> pd.DataFrame:
    parts = []
    for number, (whole, people) in enumerate((c, n) for c in curves for n in _PEOPLE):
        truth = whole.iloc[: min(101, len(whole) - 1)]
        deaths = _drawn(truth, people, repeats, random)
        fits = jm.fit(
            jm.from_arrays(truth.index, deaths=deaths, exposure=people * truth["exposure"]), model
        )
        found = fits.predict(truth.index[1:] + 0.5)
        rate = np.tile((truth["deaths"] / truth["exposure"])[1:], repeats)
        lower, upper = found["hazard_lower"], found["hazard_upper"]
        scores = {
            "error": np.log(found["hazard"] / rate).abs().fillna(np.inf),
            "covered": (lower <= rate) & (rate <= upper),
            "width": np.log(upper / lower).fillna(np.inf),
        }
        curve = found["curve"] + number * repeats
        parts.append(
            pd.DataFrame({"people": people, "curve": curve, "age": found["age"], **scores})
        )
    return pd.concat(parts, ignore_index=True)


def _areas(
    curves: list[pd.DataFrame], model: str, random: np.random.Generator, repeats: int
) -> pd.DataFrame:
    """One year's deaths in the classes 0, 1-4, ..., 85+, against the e0 of their true rates."""
    parts, classes = [], {"age": ABRIDGED, "width": np.diff(ABRIDGED, append=np.inf)}
    for whole, people in ((curve, people) for curve in curves for people in _AREAS):
        truth = whole.groupby(np.searchsorted(ABRIDGED, whole.index, "right")).sum()
        e0 = jm.table(jm.from_arrays(**classes, **truth))["ex"][0]
        deaths = _drawn(truth, people, repeats, random)
        fits = jm.fit(
            jm.from_arrays(**classes, deaths=deaths, exposure=people * truth["exposure"]), model
        )
        found = fits.life_expectancy(0)[deaths.any(axis=1)]
        scores = {
            "error": (found["estimate"] - e0).abs().fillna(np.inf),
            "covered": (found["lower"] <= e0) & (e0 <= found["upper"]),
            "usable": fits.to_frame()["usable"][found.index],
        }
        parts.append(pd.DataFrame({"people": people, **scores}))
    return pd.concat(parts, ignore_index=True)


def _whole_tables(cells: pd.DataFrame, model: str) -> pd.DataFrame:
    data = jm.read(cells)
    fits = jm.fit(data, model)
    found = (
        fits.to_frame()
        .set_index(_KEYS)[["status", "usable", "message"]]
        .assign(
            mu105=fits.hazard(105),
            e0=fits.life_expectancy(0).set_index(_KEYS)["estimate"],
            observed=jm.table(data).query("age == 0").set_index(_KEYS)["ex"],
            deaths=cells.groupby(_KEYS)["deaths"].sum(),
        )
    )
    return found[found["deaths"] > 0].reset_index()


def _faults(curves: pd.DataFrame) -> pd.DataFrame:
    odd, gap = ~curves["mu105"].between(0.2, 2), (curves["e0"] - curves["observed"]).abs()
    counts = {
        "curves": len(curves),
        "no_e0": curves["e0"].isna().sum(),
        "odd_mu105": odd.sum(),
        "odd_but_usable": (odd & curves["usable"]).sum(),
        "e0_off_with_10000_deaths": ((gap > 0.1) & (curves["deaths"] > 10_000)).sum(),
        "need_care": (~curves["usable"]).sum(),
    }
    return pd.DataFrame([counts])


if __name__ == "__main__":
    command()
