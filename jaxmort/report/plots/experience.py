"""Actual over expected deaths, with intervals."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel

_MOST_TICKS = 15


def ratio_panels(tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    return [partial(_ratios, name=name, table=table) for name, table in tables.items()]


def _ratios(ax: Axes, name: str, table: pd.DataFrame) -> None:
    look.dress(ax, f"By {name}", "Age band, from" if name == "age" else name, "Actual / expected")
    ax.axhline(1, color=look.INK, lw=0.8)
    position, values = pd.factorize(table[name], sort=True)
    entries = []
    for number, basis in enumerate(table["basis"].unique()):
        own, colour = (table["basis"] == basis).to_numpy(), look.COLOURS[number]
        x = position[own] + 0.2 * (number - (table["basis"].nunique() - 1) / 2)
        ax.vlines(x, table["lower"][own], table["upper"][own], colour, lw=1.2)
        entries.append((ax.plot(x, table["ratio"][own], "o", color=colour, ms=4)[0], f"by {basis}"))
    ticks = np.arange(len(values))[:: -(-len(values) // _MOST_TICKS)]
    look.name_ticks(ax.xaxis, ticks, [str(values[at]).removesuffix(".0") for at in ticks])
    # The interval of a band with hardly any deaths must not flatten the others.
    top = 1.1 * max(min(table["upper"].max(), 2 * table["upper"].median()), 1)
    ax.set(xlim=(-0.5, len(values) - 0.5), ylim=(max(ax.get_ylim()[0], 0), top))
    look.legend(ax, entries)
