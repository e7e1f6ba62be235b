"""Values with intervals, one to a row, from the highest down."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxmort.report.plots import look

_ROWS_TO_AN_INCH = 7


def ranked(
    ax: Axes,
    values: Float[np.ndarray, "rows 3"],
    names: Sequence[str],
    mark: float | None,
    its_name: str,
) -> None:
    """Coloured by whether an interval leaves out the mark. As many rows are named as fit."""
    (shown,) = np.nonzero(np.isfinite(values[:, 0]))
    order = shown[np.argsort(-values[shown, 0], kind="stable")]
    if not len(order):
        return look.remark(ax, "No curve has a value.")
    (value, lower, upper), rank = values[order].T, np.arange(1, len(order) + 1)
    room = max(int(_ROWS_TO_AN_INCH * ax.get_window_extent().height / ax.figure.dpi), 5)
    thin = len(order) > 2 * room
    kinds = {"": rank > 0}
    if mark is not None:
        kinds = {f"above {its_name}": lower > mark, "below it": upper < mark}
        kinds["not told from it"] = ~np.any([*kinds.values()], axis=0)
    entries = []
    for (label, own), colour in zip(kinds.items(), (*look.COLOURS[:2], look.FAINT), strict=False):
        ax.hlines(rank[own], lower[own], upper[own], colour, lw=0.4 if thin else 1.2, alpha=0.7)
        (dots,) = ax.plot(value[own], rank[own], "o", color=colour, ms=1.5 if thin else 4)
        entries += [(dots, f"{label} ({own.sum():,})")] if own.any() and label else []
    if mark is not None:
        ax.axvline(mark, color=look.INK, lw=0.8, ls="--")
    ax.set_ylim(len(order) + 0.7, 0.3)
    look.legend(ax, entries)
    named = np.unique(np.linspace(0, len(order) - 1, min(room, len(order))).round().astype(int))
    texts = [f"{at + 1}. " * (len(named) < len(order)) + names[int(order[at])] for at in named]
    look.name_ticks(ax.yaxis, rank[named], texts)
