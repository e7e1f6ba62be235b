"""Panels, on the user's axes or in a file."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from jaxmort.errors import InputError
from jaxmort.report.plots.look import as_typed
from jaxmort.storage.files import replacing

_FEW_PANELS, _MOST_PANELS = 4, 48
_MOST_NAMED_ROWS, _ROWS_TO_AN_INCH = 120, 5.2


class Panel(Protocol):
    def __call__(self, ax: Axes, /) -> None: ...


class SmallMultiples(list[Panel]):
    """Panels of one kind, which share their axes, their legend and a title."""

    def __init__(self, panels: Iterable[Panel], title: str = "") -> None:
        super().__init__(panels)
        self.title = title


class Tall(NamedTuple):
    """A panel that wants room to name so many rows."""

    panel: Panel
    rows: int

    def __call__(self, ax: Axes, /) -> None:
        self.panel(ax)


def drawn(panels: Sequence[Panel], ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        _check_count(len(panels))
        axes = np.array(_filled(pyplot.figure(layout="constrained"), panels), object)
        return axes[0] if len(panels) == 1 else axes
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
    _check_count(len(panels))
    _filled(figure := Figure(layout="constrained"), panels)
    return figure


def write_panels(panels: Sequence[Panel], out: Path) -> None:
    figure = figure_of(panels)
    # Text stays text, so that it can be searched and edited.
    with mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), replacing(out) as stream:
        figure.savefig(stream, format=out.suffix[1:].lower(), dpi=130)


def _check_count(count: int) -> None:
    if count > _MOST_PANELS:
        raise InputError(
            f"This plot would have {count} panels, and {_MOST_PANELS} is the most. Select "
            "fewer curves, with --where (sel in Python)."
        )


def _filled(figure: Figure, panels: Sequence[Panel]) -> list[Axes]:
    count, alike = len(panels), isinstance(panels, SmallMultiples)
    columns = max(math.ceil(math.sqrt(count)), 1) if count != 3 else 3
    rows, (width, height) = math.ceil(count / columns), (7.5, 4.8) if count == 1 else (5.2, 3.6)
    if alike and count > _FEW_PANELS:
        width, height = 3.6, 2.6
    named = max((each.rows for each in panels if isinstance(each, Tall)), default=0)
    height = max(height, min(named, _MOST_NAMED_ROWS) / _ROWS_TO_AN_INCH)
    figure.set_size_inches(columns * width, max(rows, 1) * height)
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel, ax in zip(panels, axes, strict=True):
        panel(ax)
    if isinstance(panels, SmallMultiples):
        _share(figure, axes, columns, panels.title)
    return axes


def _share(figure: Figure, axes: list[Axes], columns: int, title: str) -> None:
    if title:
        figure.suptitle("", x=0.01, ha="left").update(as_typed(title))
    if len(axes) < 2:
        return
    drawn_on = [ax for ax in axes if ax.has_data()] or axes
    x, y = np.array([(ax.get_xlim(), ax.get_ylim()) for ax in drawn_on]).swapaxes(0, 1)
    # Bars for different age classes stand at the same places, and need their own ticks.
    same_x = len({_named_ticks(ax) for ax in drawn_on}) == 1
    for number, ax in enumerate(axes):
        if ax is not drawn_on[0]:
            ax.sharey(drawn_on[0])
            if same_x:
                ax.sharex(drawn_on[0])
        if number % columns:
            ax.tick_params(labelleft=False)
            ax.set_ylabel("")
        if number < len(axes) - columns:
            ax.set_xlabel("")
    drawn_on[0].set_ylim(y.min(), y.max())
    if same_x:
        drawn_on[0].set_xlim(x.min(), x.max())
    _one_legend(figure, axes)


def _named_ticks(ax: Axes) -> tuple[str, ...]:
    fixed = isinstance(ax.xaxis.get_major_locator(), FixedLocator)
    return tuple(each.get_text() for each in ax.get_xticklabels()) if fixed else ()


def _one_legend(figure: Figure, axes: list[Axes]) -> None:
    """In place of the panels' own, if those all say the same."""
    legends = [legend for ax in axes if (legend := ax.get_legend())]
    texts = {tuple(text.get_text() for text in each.get_texts()) for each in legends}
    if len(texts) != 1:
        return
    (names,), handles = texts, legends[0].legend_handles
    for each in legends:
        each.remove()
    style: dict[str, Any] = {"loc": "outside lower center", "frameon": False, "ncols": 6}
    box = figure.legend(list(filter(None, handles)), ["-"] * len(names), **style)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.update(as_typed(name))
