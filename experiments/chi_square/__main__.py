"""`python -m experiments.chi_square`"""

from typing import Any

import numpy as np
import pandas as pd

from experiments.chi_square import knot_count, size_and_power
from experiments.harness import Findings, experiment, panels


@experiment("chi-square")
def command(random: np.random.Generator, quick: bool) -> Findings:
    """Size and power of three statistics, the number of knots chosen, and the bands' coverage."""
    tests = pd.DataFrame(size_and_power.rows(random, quick))
    knots = knot_count.tables(random, quick)
    figure, axes = panels(2, 3)
    labelled = tests.assign(design=tests["deaths"].astype(str) + "\n" + tests["data"])
    middling = labelled.query("data == 'counts' and deaths == 1000 and question == 'size'")
    _draw(axes[0], middling, "cells", "statistic", "rejected", "Size, with 1,000 deaths", 0.05)
    for each, question, line in ((axes[1], "size", 0.05), (axes[2], "power", None)):
        part = labelled[(labelled["cells"] == "4") & (labelled["question"] == question)]
        _draw(each, part, "design", "statistic", "rejected", f"{question.title()}, 4 cells", line)
    selection, surplus = knots["selection"], knots["surplus"].query("n_knots >= 2")
    chosen = selection.query("rule != 'true knots'")
    _draw(axes[3], chosen, "scenario", "rule", "right", "The true number of knots is found", None)
    _draw(
        axes[4], surplus, "n_knots", "scenario", "rejected", "Size, with 2 knots or too many", 0.05
    )
    _draw(axes[5], selection, "scenario", "rule", "coverage", "Coverage of 95% bands", 0.95)
    return Findings({"tests": tests, **knots}, figure)


def _draw(
    axes: Any, table: pd.DataFrame, x: str, series: str, y: str, title: str, nominal: float | None
) -> None:
    """Shares, with two Monte Carlo standard errors on each side."""
    for shift, (name, part) in enumerate(table.groupby(series, sort=False)):
        place = np.arange(len(part)) + 0.1 * (shift - 1)
        axes.errorbar(place, part[y], 2 * part[f"{y}_se"], fmt="o", ms=4, label=name)
    axes.set_xticks(range(len(part)), part[x].astype(str), fontsize=8)
    if nominal:
        axes.axhline(nominal, color="grey", linewidth=0.7)
    names = {"cells": "cells", "design": "deaths", "n_knots": "knots fitted", "scenario": ""}
    axes.set(title=title, xlabel=names[x], ylabel="share")
    axes.legend(fontsize=7)


if __name__ == "__main__":
    command()
