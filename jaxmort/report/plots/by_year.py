"""Plots of a batch over the years: parameters, life expectancy, and the heat map of residuals."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxmort.analysis.intervals import intervals
from jaxmort.fitting.state import FitState
from jaxmort.inference.questions import EXPECTANCY
from jaxmort.lifetable.measures import measured
from jaxmort.report import series
from jaxmort.report.plots import look, ranking
from jaxmort.report.plots.canvas import Panel
from jaxmort.report.plots.look import FEW, Options
from jaxmort.report.series import CURVE, Timeline, timeline

_MOST_NAMED = 30
_MOST_AGE_ROWS = 500


def life_expectancy(ax: Axes, fits: FitState, options: Options) -> None:
    values, name = _expectancies(fits, options)
    _over_years(ax, fits, values, look.subject(fits))
    ax.set_ylabel(name)


def ranked(ax: Axes, fits: FitState, options: Options) -> None:
    """The highest at the top, coloured by whether its interval leaves out the batch's median."""
    values, name = _expectancies(fits, options)
    values = np.where(fits.estimates.optimal[:, None], values, np.nan)
    look.dress(ax, look.subject(fits), name, "")
    known, names = values[np.isfinite(values[:, 0]), 0], series.labels(fits.data.keys, len(fits))
    if not len(known):
        return look.remark(ax, "No curve has an expectation of life.")
    ranking.ranked(ax, values, names, np.median(known), "the median")


def _expectancies(fits: FitState, options: Options) -> tuple[np.ndarray, str]:
    fitted, columns = fits.estimates.fitted, fits.estimates.columns
    age = np.max(columns["age_min"][fitted], initial=0) if options.age is None else options.age
    with series.quietly():
        found = measured(series.numbered(fits), EXPECTANCY, age, options.level, options.uncertainty)
    return found[["estimate", "lower", "upper"]].to_numpy(), f"Life expectancy at age {age:.4g}"


def parameter_panels(fits: FitState, options: Options) -> list[Panel]:
    """One for each parameter, or for what the family shows in their place, with any intervals."""
    with series.quietly():
        found = intervals(
            series.numbered(fits), level=options.level, uncertainty=options.uncertainty
        )
    rows = found.groupby("name", sort=False)[["estimate", "lower", "upper"]]
    ends = {str(name): each.to_numpy() for name, each in rows}
    ends |= {
        name: each[:, None] * [1, np.nan, np.nan] for name, each in fits.estimates.columns.items()
    }
    if drawn := fits.family.display.drawn_over_years(fits.estimates):
        return [
            partial(_points, fits=fits, name=title, values=np.array([ends[name] for name in names]))
            for title, names in drawn.items()
        ]
    model = fits.estimates.model
    names = [name for name, at in fits.parameters.items() if at not in model.knot_positions]
    return [
        partial(_parameter, fits=fits, name=name, values=ends[name], named=name == names[0])
        for name in names
    ]


def _parameter(ax: Axes, fits: FitState, name: str, values: np.ndarray, named: bool) -> None:
    estimates = values[np.isfinite(values[:, 0]), 0]
    in_logs = len(estimates) and estimates.min() > 0 and estimates.max() > 30 * estimates.min()
    if in_logs:
        ax.set_yscale("log")
    _over_years(ax, fits, values, look.subject(fits) if named else "", named)
    ax.yaxis.label.update(look.as_typed(name))
    if len(estimates) > 1 and np.ptp(estimates) > 0:
        # The interval of one ill-determined curve must not flatten all the others.
        scaled = np.log(estimates) if in_logs else estimates
        widest = scaled.min() - np.ptp(scaled) / 2, scaled.max() + np.ptp(scaled) / 2
        ax.set_ylim(*np.clip(ax.get_ylim(), *(np.exp(widest) if in_logs else widest)))


def _points(ax: Axes, fits: FitState, name: str, values: np.ndarray) -> None:
    """`values` holds, for each of some quantities and each curve, an estimate and its interval."""
    time = _frame(ax, fits, look.subject(fits), True)
    ax.set_ylabel(name)
    if not len(values):
        return
    y, lower, upper = np.where(fits.estimates.optimal[:, None], values, np.nan).reshape(-1, 3).T
    # The series stand a little apart, or their intervals would hide each other.
    x = np.tile(time.x + 0.3 * (time.series / len(time.names)), len(values))
    colours = np.tile(look.palette(len(time.names))[time.series], (len(values), 1))
    ax.scatter(x, y, 10, color=colours, lw=0)
    limits = ax.get_ylim()
    ax.vlines(x, lower, upper, color=colours, lw=0.7, alpha=0.5)
    if np.isfinite(y).sum() > 1:
        ax.set_ylim(limits)


def _over_years(
    ax: Axes, fits: FitState, values: np.ndarray, title: str, named: bool = True
) -> None:
    """`values` holds each curve's estimate, and perhaps the ends of its interval."""
    time = _frame(ax, fits, title, named)
    values = np.where(np.isfinite(values) & fits.estimates.optimal[:, None], values, np.nan)
    for number, colour in enumerate(look.palette(len(time.names))):
        curves = np.flatnonzero(time.series == number)
        curves = curves[np.argsort(time.x[curves])]
        x, (y, *ends) = time.x[curves], values[curves].T
        if time.key is None:
            ax.plot(x, y, "o", color=colour, ms=4)
        else:
            ax.plot(x, y, ".-", color=colour, lw=1, ms=3 if len(fits) < 300 else 1)
        if ends and (time.key is None or len(time.names) > FEW):
            ax.vlines(x, *ends, color=colour, lw=1)
        elif ends:
            # A band needs neighbours, which a year between two on a bound lacks.
            ax.vlines(x, *ends, color=colour, lw=0.7, alpha=0.3)
            ax.fill_between(x, *ends, color=colour, alpha=0.2, lw=0)


def _frame(ax: Axes, fits: FitState, title: str, named: bool) -> Timeline:
    time = timeline(fits.data.keys, len(fits))
    look.dress(ax, title, "", "")
    _mark_time(ax, fits, time)
    if named and len(time.names) > 1:
        lines = [Line2D([], [], color=colour) for colour in look.palette(len(time.names))]
        look.legend(ax, list(zip(lines, time.names, strict=True)))
    return time


def _mark_time(ax: Axes, fits: FitState, time: Timeline) -> None:
    if time.key is not None or len(fits) > _MOST_NAMED:
        ax.xaxis.label.update(look.as_typed(time.key or "Curve"))
        look.whole_ticks(ax)
        return
    names = series.labels(fits.data.keys, len(fits))
    look.name_ticks(ax.xaxis, time.x, names, rotation=30, ha="right")
    ax.set_xlim(-0.5, len(fits) - 0.5)


def heatmap_panels(fits: FitState, _: Options) -> list[Panel]:
    """One for each series of years, all on one scale."""
    time, classes = timeline(fits.data.keys, len(fits)), series.observed(fits)
    sizes = classes["residual"].abs()
    least = 3 if fits.data.traits.counted else 0.01
    limit = max(least, float(np.nan_to_num(sizes[np.isfinite(sizes)].quantile(0.98))))
    of_class = time.series[classes[CURVE]]
    return [
        partial(_heatmap, fits=fits, time=time, classes=classes[of_class == n], limit=limit, name=t)
        for n, t in enumerate(time.names)
    ]


def _heatmap(
    ax: Axes, fits: FitState, time: Timeline, classes: pd.DataFrame, limit: float, name: str
) -> None:
    look.dress(ax, name or look.subject(fits), "", "Age")
    ax.grid(False)
    _mark_time(ax, fits, time)
    classes = classes[np.isfinite(classes["width"])]
    if not len(classes):
        return
    start, end = classes["age"].to_numpy(), (classes["age"] + classes["width"]).to_numpy()
    ages = np.unique(np.append(start, end).round(9))
    if len(ages) > _MOST_AGE_ROWS:
        ages = np.linspace(ages[0], ages[-1], _MOST_AGE_ROWS)
    x = time.x[classes[CURVE]]
    half = np.min(np.diff(np.unique(x))) / 2 if np.ptp(x) else 0.5
    years = np.unique(np.append(x - half, x + half).round(9))
    first, last = (np.searchsorted((ages[1:] + ages[:-1]) / 2, edge) for edge in (start, end))
    cell = np.repeat(np.arange(len(first)), last - first)
    rows = first[cell] + np.arange(len(cell)) - np.searchsorted(cell, cell)
    grid = np.full((len(ages) - 1, len(years) - 1), np.nan)
    grid[rows, np.searchsorted(years, x)[cell] - 1] = classes["residual"].to_numpy()[cell]
    ax.set_facecolor("#cccccc")
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    mesh = ax.pcolormesh(years, ages, grid, **style)
    ax.figure.colorbar(mesh, ax=ax, label=series.residual_name(fits), extend="both")
