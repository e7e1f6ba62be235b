"""`plot`: from the name of a plot to its panels, on the user's axes or in a file."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.choices import check_choice
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.report import series
from jaxmort.report.plots import PLOTS, by_age, by_year, look
from jaxmort.report.plots.by_year import Panel
from jaxmort.report.plots.look import Options
from jaxmort.report.plots.trace import trace
from jaxmort.storage.files import replacing

_MOST_PANELS = 48
_HEATMAPS_IN_OVERVIEW = 4

_SINGLE: dict[str, Callable[..., None]] = {
    "hazard": by_age.hazard,
    "residuals": by_age.residuals,
    "survival": by_age.survival,
    "deaths": by_age.deaths,
    "trace": trace,
    "life-expectancy": by_year.life_expectancy,
    "ranked": by_year.ranked,
}


def plot(
    fits: FitState, kind: str, ax: Any, level: float, uncertainty: str, age: float | None
) -> Any:
    panels = _panels(fits, kind, Options(level, uncertainty, age))
    if ax is None:
        from matplotlib import pyplot

        ax = _grid(pyplot.figure(layout="constrained"), len(panels))
    axes = np.ravel(np.array(ax, object))
    if len(axes) < len(panels) or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"This plot needs {len(panels)} of matplotlib's axes, one for each panel. Give that "
            "many, or leave out ax."
        )
    for panel, each in zip(panels, axes, strict=False):
        panel(each)
    return axes[0] if len(panels) == 1 else axes[: len(panels)]


def write_plot(fits: FitState, out: Path, kind: str, level: float, uncertainty: str) -> None:
    """Needs no display, and leaves nothing behind in pyplot."""
    panels, figure = (
        _panels(fits, kind, Options(level, uncertainty, None)),
        Figure(layout="constrained"),
    )
    for panel, ax in zip(panels, _grid(figure, len(panels)), strict=True):
        panel(ax)
    # Text stays text, so that it can be searched and edited.
    with mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), replacing(out) as stream:
        figure.savefig(stream, format=out.suffix[1:].lower(), dpi=130)


def _panels(fits: FitState, kind: str, options: Options) -> list[Panel]:
    def single(*kinds: str) -> list[Panel]:
        return [partial(_SINGLE[each], fits=fits, options=options) for each in kinds]

    check_choice("plot", kind, PLOTS)
    if options.age is not None and kind not in ("life-expectancy", "ranked", "overview"):
        raise InputError(f"age is that of the life expectancy, which '{kind}' does not show.")
    if kind == "overview" and len(fits) <= look.FEW:
        traced = ["trace"] if fits.family.criterion else []
        return single("hazard", "residuals", "survival", "deaths", *traced)
    if kind == "overview":
        maps = by_year.heatmap_panels(fits, options)
        shown = maps if len(maps) <= _HEATMAPS_IN_OVERVIEW else single("residuals")
        by_years = series.timeline(fits.data.keys, len(fits)).key is not None
        return single("hazard", "life-expectancy" if by_years else "ranked") + shown
    if kind in _SINGLE:
        return single(kind)
    panels = (by_year.heatmap_panels if kind == "heatmap" else by_year.parameter_panels)(
        fits, options
    )
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"This plot would have {len(panels)} panels, and {_MOST_PANELS} is the most. Select "
            "fewer curves, with --where (sel in Python)."
        )
    return panels


def _grid(figure: Figure, count: int) -> list[Axes]:
    columns = max(math.ceil(math.sqrt(count)), 1) if count != 3 else 3
    rows, (width, height) = math.ceil(count / columns), (7.5, 4.8) if count == 1 else (5.2, 3.6)
    figure.set_size_inches(columns * width, max(rows, 1) * height)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
