"""Panels, on the user's axes or in a file."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.errors import InputError
from jaxmort.storage.files import replacing

_MOST_PANELS = 48


class Panel(Protocol):
    def __call__(self, ax: Axes, /) -> None: ...


def drawn(panels: Sequence[Panel], ax: Any) -> Any:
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


def figure_of(panels: Sequence[Panel]) -> Figure:
    """Needs no display, and leaves nothing behind in pyplot."""
    figure = Figure(layout="constrained")
    for panel, ax in zip(panels, _grid(figure, len(panels)), strict=True):
        panel(ax)
    return figure


def write_panels(panels: Sequence[Panel], out: Path) -> None:
    figure = figure_of(panels)
    # Text stays text, so that it can be searched and edited.
    with mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), replacing(out) as stream:
        figure.savefig(stream, format=out.suffix[1:].lower(), dpi=130)


def _grid(figure: Figure, count: int) -> list[Axes]:
    if count > _MOST_PANELS:
        raise InputError(
            f"This plot would have {count} panels, and {_MOST_PANELS} is the most. Select "
            "fewer curves, with --where (sel in Python)."
        )
    columns = max(math.ceil(math.sqrt(count)), 1) if count != 3 else 3
    rows, (width, height) = math.ceil(count / columns), (7.5, 4.8) if count == 1 else (5.2, 3.6)
    figure.set_size_inches(columns * width, max(rows, 1) * height)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
