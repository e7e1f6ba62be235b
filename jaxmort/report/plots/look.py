"""What the plots share: colours, legends, titles, and text that is drawn as it was typed."""

from collections.abc import Sequence
from functools import cache
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxmort.analysis.frames import status_names
from jaxmort.fitting.state import FitState
from jaxmort.report.series import labels, timeline
from jaxmort.storage.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, FAINT = "#333333", "#999999"
FEW = len(COLOURS)
_MOST_IN_A_LEGEND = 12


class Options(NamedTuple):
    level: float
    uncertainty: str
    age: float | None
    by: str | Sequence[str] | None = None


def as_typed(text: str) -> dict[str, Any]:
    """The properties of a `Text` that shows this: no mathematics, and fonts that have its signs."""
    families = [*rcParams["font.family"], *_fonts_with(frozenset(printable(text)))]
    return {"text": printable(text), "parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _fonts_with(signs: frozenset[str]) -> list[str]:
    usual = font_manager.findfont(font_manager.FontProperties())
    missing, families = _lacking(usual, {ord(sign) for sign in signs if sign > "~"}), []
    for font in font_manager.fontManager.ttflist:
        if (
            missing
            and "Last Resort" not in font.name
            and (font.style, font.weight) == ("normal", 400)
        ):
            still = _lacking(font.fname, missing)
            families += [font.name] if still != missing else []
            missing = still
    return families


def _lacking(file: str, codes: set[int]) -> set[int]:
    try:
        return {code for code in codes if not font_manager.get_font(file).get_char_index(code)}
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or not scalable
        return codes


def dress(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title("", loc="left", fontsize="medium").update(as_typed(title))
    ax.xaxis.label.update(as_typed(x))
    ax.yaxis.label.update(as_typed(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="#e8e8e8", linewidth=0.6)
    ax.set_axisbelow(True)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    if 0 < len(entries) <= _MOST_IN_A_LEGEND:
        # Labels are set afterwards, since matplotlib drops one that starts with an underscore.
        handles = [handle for handle, _ in entries]
        below: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "borderaxespad": 4.2,
        }
        columns = min(len(entries), max(60 // (6 + max(len(label) for _, label in entries)), 1))
        box = ax.legend(
            handles, ["-"] * len(entries), ncols=columns, fontsize="small", frameon=False, **below
        )
        for text, (_, label) in zip(box.get_texts(), entries, strict=True):
            text.update(as_typed(label))


def remark(ax: Axes, text: str) -> None:
    where = {"transform": ax.transAxes, "ha": "center", "va": "center", "color": COLOURS[1]}
    ax.text(0.5, 0.5, "", where).update(as_typed(fill(text, 55)))


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])


def name_ticks(axis: Axis, at: np.ndarray, names: Sequence[str], **style: Any) -> None:
    style |= as_typed("".join(names))
    del style["text"]
    axis.set_ticks(at, [printable(name) for name in names], fontsize="small", **style)


def whole_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(_whole_numbers())
    ax.ticklabel_format(axis="x", useOffset=False)


def subject(fits: FitState, with_covariates: bool = True) -> str:
    """The model and the curves, for a title."""
    shared = {name: each for name, each in fits.data.keys.items() if np.all(each == each[0])}
    curves = [labels(shared, 1)[0], f"{len(fits):,} curves" if len(fits) > 1 else ""]
    if (design := fits.job.design) and with_covariates and (design.columns or design.stated):
        curves.append(f"at {design.stated or 'average covariates'}")
    text = ": ".join(filter(None, [fits.estimates.model.label, ", ".join(filter(None, curves))]))
    status = status_names(fits.estimates)[0]
    return text + (f" (needs care: {status})" if len(fits) == 1 and not fits.usable[0] else "")


def palette(count: int) -> np.ndarray:
    if count <= FEW:
        return to_rgba_array(COLOURS[:count])
    return colormaps["tab20"](np.append(np.arange(0, 20, 2), np.arange(1, 20, 2)))[
        np.arange(count) % 20
    ]


def curve_colours(ax: Axes, fits: FitState) -> tuple[np.ndarray, list[tuple[Artist, str]]]:
    """Each curve's colour, with the entries of a legend. Many years get a colour bar instead."""
    time = timeline(fits.data.keys, len(fits))
    if len(fits) > FEW and time.key is not None:
        scale = ScalarMappable(Normalize(time.x.min(), time.x.max()), "viridis")
        bar = ax.figure.colorbar(scale, ax=ax, ticks=_whole_numbers(), format="%d")
        bar.ax.yaxis.label.update(as_typed(time.key))
        return scale.to_rgba(time.x), []
    colours, names = palette(len(fits)), labels(fits.data.keys, len(fits))
    pairs = zip(colours, names, strict=True) if 1 < len(fits) <= _MOST_IN_A_LEGEND else []
    return colours, [(Line2D([], [], color=colour), name) for colour, name in pairs]
