"""`python -m experiments.areas`"""

from pathlib import Path

import click
import numpy as np
import pandas as pd

import jaxmort as jm
from experiments.defaults import ABRIDGED, pooled_truths
from experiments.harness import Findings, experiment, panels


@experiment("areas")
@click.option("--hmd", type=click.Path(exists=True, path_type=Path), help="As for `defaults`.")
@click.option("--truths", default="USA,JPN", help="The populations whose rates are the truth.")
@click.option("--people", default=5000, show_default=True)
def command(
    random: np.random.Generator, quick: bool, hmd: Path | None, truths: str, people: int
) -> Findings:
    """Life expectancy in small areas: Chiang's table beside the models that borrow strength."""
    data = jm.read(hmd).sel(population=truths) if hmd else jm.read("example:denmark")
    cells = data.sel(sex=["female", "male"]).to_frame()
    curves = list(pooled_truths(cells if hmd else cells.assign(population="DNK")))
    grouped = [
        each.groupby(np.searchsorted(ABRIDGED, each.index, "right")).sum() for each in curves
    ]
    copies = (24 if quick else 600) // len(grouped)
    deaths, exposure = (
        people * np.repeat([each[name] for each in grouped], copies, axis=0)
        for name in ("deaths", "exposure")
    )
    classes = {"age": ABRIDGED, "width": np.diff(ABRIDGED, append=np.inf), "exposure": exposure}
    truth = jm.life_expectancy(jm.from_arrays(**classes, deaths=deaths))["estimate"]
    areas = jm.from_arrays(**classes, deaths=random.poisson(deaths))
    models = ("learned",) if quick else ("learned", "topals", "brass")
    found = {"chiang": areas} | {name: jm.fit(areas, name) for name in models}
    figure, (ax,) = panels(1, 1)
    rows = []
    for name, source in found.items():
        e0 = jm.life_expectancy(source, 0)
        error, covered = e0["estimate"] - truth, truth.between(e0["lower"], e0["upper"])
        scores = error.abs().mean(), error.mean(), covered.mean(), e0["upper"].isna().sum()
        rows.append((name, *scores))
        ax.hist(error.dropna(), np.arange(-10, 10.5, 0.5), histtype="step", label=name)
    ax.set(xlabel="error in e0, years", ylabel="areas")
    ax.legend()
    table = pd.DataFrame(rows, columns=["method", "error", "bias", "coverage", "without"])
    return Findings({"e0": table}, figure)


if __name__ == "__main__":
    command()
