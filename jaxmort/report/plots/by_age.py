"""Plots against age: the hazard, survival, the curve of deaths, and residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxmort.analysis.frames import messages
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.nonparametric import empirical
from jaxmort.report import series
from jaxmort.report.plots import look
from jaxmort.report.plots.look import FAINT, FEW, INK, Options
from jaxmort.report.series import CAUSE, CURVE

Entries = list[tuple[Artist, str]]
_MOST_CURVES = 300


def hazard(ax: Axes, fits: FitState, options: Options) -> None:
    ax.set_yscale("log")
    name, none = "Force of mortality", "no deaths"
    if fits.data.has_background:
        name, none = "Excess hazard", "no excess"
    lines, colours, entries = _fitted(ax, fits, "hazard", name, options)
    seen = [lines["value"][lines["age"] >= lines["age"].quantile(0.02)]]
    if len(fits) <= FEW:
        classes = series.observed(fits)
        entries += _points(ax, classes, classes["hazard"].where(classes["hazard"] > 0), colours)
        for y, marker, hazard, name in (
            (0.015, "v", 0, none),
            (0.985, "^", np.inf, "all died"),
        ):
            off_scale = classes[classes["hazard"] == hazard]
            edge = {"marker": marker, "transform": ax.get_xaxis_transform()}
            entries += _points(ax, off_scale, np.full(len(off_scale), y), colours, name, **edge)
        seen.append(classes["hazard"])
        if not len(lines) and classes["middle"].nunique() > 1:
            ax.set_xlim(classes["age"].min(), classes["middle"].max())
    _limit(ax, seen)
    if len(fits) == 1:
        causes = [name for name in lines.columns if name.startswith(CAUSE)]
        for name, colour in zip(causes, look.palette(len(causes) + 1)[1:], strict=True):
            (line,) = ax.plot(
                lines["age"], lines[name].where(lines[name] > 0), "--", lw=1, c=colour
            )
            entries.append((line, name.removeprefix(CAUSE)))
        ages = fits.estimates.knots[np.isfinite(fits.estimates.knots)]
        knots = [ax.axvline(age, color=FAINT, ls=":", lw=1.2) for age in ages]
        entries += [(knot, "knots") for knot in knots[:1]]
    look.legend(ax, entries)


def survival(ax: Axes, fits: FitState, options: Options) -> None:
    _, colours, entries = _fitted(ax, fits, "survival", "Share surviving", options)
    design = fits.job.design
    plain = not (design and (design.columns or design.stated)) and not fits.data.has_background
    if len(fits) <= FEW and fits.data.traits.individual and plain:
        first, drawn = fits.estimates.columns["age_min"], []
        curve: Any
        for curve, rows in empirical(series.numbered(fits).data).groupby(CURVE):
            x, y = np.append(first[curve], rows["age"]), np.append(1, rows["survival"])
            drawn += ax.step(x, y, where="post", lw=0.9, c=colours[curve] if len(fits) > 1 else INK)
        entries += [
            (line, "Kaplan-Meier" if fits.data.traits.placed else "Turnbull") for line in drawn[:1]
        ]
    elif len(fits) <= FEW:
        classes = _followed(series.observed(fits))
        ends = classes.assign(middle=classes["age"] + classes["width"])
        entries += _points(ax, ends, classes["left"], colours)
    ax.set_ylim(0, 1.03)
    look.legend(ax, entries)


def deaths(ax: Axes, fits: FitState, options: Options) -> None:
    lines, colours, entries = _fitted(ax, fits, "density", "Density of the age at death", options)
    heights = lines["value"][lines["age"] >= lines["age"].quantile(0.01)]
    if len(fits) <= FEW:
        classes = _followed(series.observed(fits))
        band = lines["upper"][heights.index].clip(upper=1.5 * heights.max())
        heights = pd.concat([heights, band, classes["density"]])
        entries += _points(ax, classes, classes["density"], colours)
    ax.set_ylim(0, 1.1 * heights.max() if 0 < heights.max() < np.inf else None)
    look.legend(ax, entries)


def residuals(ax: Axes, fits: FitState, options: Options) -> None:
    fits, title = _thinned(fits)
    classes, (colours, entries) = series.observed(fits), look.curve_colours(ax, fits)
    look.dress(ax, title, "Age", series.residual_name(fits))
    ax.axhline(0, color=INK, lw=0.8)
    if fits.data.traits.counted:
        band = ax.axhspan(-1.96, 1.96, color=look.COLOURS[0], alpha=0.1, lw=0)
        entries.append((band, "where 95% fall by chance"))
    _points(ax, classes, classes["residual"], colours, s=3 if len(fits) > FEW else 11)
    _explain_absence(ax, fits)
    look.legend(ax, entries)


def _fitted(
    ax: Axes, fits: FitState, quantity: str, name: str, options: Options
) -> tuple[pd.DataFrame, np.ndarray, Entries]:
    """Draw the curves, with their bands if they are few."""
    fits, title = _thinned(fits)
    look.dress(ax, title, "Age", name)
    _explain_absence(ax, fits)
    (colours, entries), few = look.curve_colours(ax, fits), len(fits) <= FEW
    lines = series.fitted(fits, quantity, options.level if few else None, options.uncertainty)
    curves: list[tuple[Any, pd.DataFrame]] = list(lines.groupby(CURVE))
    if not few:
        paths = [rows[["age", "value"]].to_numpy() for _, rows in curves]
        chosen = colours[[curve for curve, _ in curves]]
        ax.add_collection(LineCollection(paths, colors=chosen, linewidths=0.7, alpha=0.8))
        ax.autoscale_view()
    bands: Entries = []
    for curve, rows in curves if few else []:
        (line,) = ax.plot(rows["age"], rows["value"], color=colours[curve], lw=1.6, zorder=3)
        entries += [(line, "fitted")] if len(fits) == 1 else []
        if rows["lower"].notna().any():
            low, high = (rows[end].clip(1e-30, 1e30) for end in ("lower", "upper"))
            band = ax.fill_between(rows["age"], low, high, color=colours[curve], alpha=0.25, lw=0)
            bands.append((band, f"{100 * options.level:g}% band"))
    return lines, colours, entries + bands[:1]


def _points(
    ax: Axes, classes: pd.DataFrame, y: Any, colours: Any, name: str = "observed", **style: Any
) -> Entries:
    if not np.isfinite(y).any():
        return []
    colour = INK if len(colours) == 1 else colours[classes[CURVE]]
    style = {"s": 22 if "marker" in style else 11, "lw": 0, "rasterized": len(y) > 5000} | style
    return [(ax.scatter(classes["middle"], y, color=colour, alpha=0.75, **style), name)]


def _limit(ax: Axes, seen: list[pd.Series]) -> None:
    """Keep to the data: a band or a component may run off by many powers of ten."""
    line, *points = (each[(each > 0) & np.isfinite(each)].to_numpy(float) for each in seen)
    if points and len(points[0]):
        line = np.clip(line, points[0].min() / 30, points[0].max() * 30)
    values = np.concatenate([line, *points])
    if len(values):
        ax.set_ylim(max(values.min(), values.max() * 1e-9) / 2.5, values.max() * 2)
    else:
        ax.set_ylim(1e-4, 1)


def _followed(classes: pd.DataFrame) -> pd.DataFrame:
    """With the share `left` after each class and the `density` in it, up to the first gap."""
    classes = classes[np.isfinite(classes["width"])]
    curve, end = classes[CURVE], classes["age"] + classes["width"]
    gap = classes["age"] - end.groupby(curve).shift() > 1e-6 * classes["width"]
    left = np.exp(-classes["hazard"] * classes["width"]).groupby(curve).cumprod()
    left = left.where(~gap.groupby(curve).cummax())
    density = (left.groupby(curve).shift(fill_value=1.0) - left) / classes["width"]
    return classes.assign(left=left, density=density)


def _thinned(fits: FitState) -> tuple[FitState, str]:
    title = look.subject(fits)
    if len(fits) <= _MOST_CURVES:
        return fits, title
    chosen = np.linspace(0, len(fits) - 1, _MOST_CURVES).round().astype(int)
    return fits[chosen], f"{title} ({_MOST_CURVES} drawn)"


def _explain_absence(ax: Axes, fits: FitState) -> None:
    if not fits.estimates.fitted.any():
        look.remark(ax, f"No fit. {messages(fits[0])[0]}")
