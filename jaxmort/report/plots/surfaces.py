"""The terms of surfaces, and heat maps over age and year."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from jaxmort.choices import SURFACE_PLOTS, check_choice
from jaxmort.errors import InputError
from jaxmort.lifetable.rates import ratio
from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel
from jaxmort.report.series import labels
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.grid import Grid, Plane
from jaxmort.surfaces.likelihood import cell_by_cell
from jaxmort.surfaces.state import SurfaceState

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_DEATHS_IN_VIEW = 20_000
"""Improvement is smoothed over enough cells to hold about so many."""


def surface_panels(state: SurfaceState, kind: str) -> list[Panel]:
    check_choice("plot", kind, SURFACE_PLOTS)
    names = labels(state.keys, len(state.fitted))
    fits = [(name, fit) for name, fit in zip(names, state.fitted, strict=True) if fit.series]
    if not fits:
        raise InputError(f"No surface was fitted. {state.fitted[0].message}")
    if kind == "terms":
        terms = [each.name for each in fits[0][1].series if np.isfinite(each.root).all()]
        return [partial(_term, model=state.model, term=term, fits=fits) for term in terms]
    draw = _residuals if kind == "residuals" else _improvement
    return [
        partial(draw, title=f"{state.model}: {name}".strip(": "), fit=fit) for name, fit in fits
    ]


def _term(ax: Axes, model: str, term: str, fits: list[tuple[str, Fitted]]) -> None:
    entries = []
    for (name, fit), colour in zip(fits, look.palette(len(fits)), strict=True):
        series = fit.named(term)
        entries.append((ax.plot(series.at, series.value, color=colour, lw=1.4)[0], name))
    limits = ax.get_ylim()
    for (_, fit), (line, _) in zip(fits, entries, strict=True) if len(fits) <= look.FEW else ():
        series = fit.named(term)
        reach = 1.96 * fit.widening * np.linalg.norm(series.root, axis=1)
        ends = series.value - reach, series.value + reach
        ax.fill_between(series.at, *ends, color=line.get_color(), alpha=0.15, lw=0)
    ax.set_ylim(limits)
    look.dress(ax, f"{model}: {term}", _AXES[series.over], term)
    look.whole_ticks(ax)
    look.legend(ax, entries if len(fits) > 1 else [])


def _residuals(ax: Axes, title: str, fit: Fitted) -> None:
    expected, deviance, _ = cell_by_cell(fit.grid, fit.link, fit.eta)
    signed = np.sign(fit.grid.deaths - expected) * np.sqrt(deviance)
    values = np.where(fit.grid.exposure > 0, signed, np.nan)
    _heat_map(ax, title, fit.grid, values, "Deviance residual", "RdBu_r")


def _improvement(ax: Axes, title: str, fit: Fitted) -> None:
    """Observed, since a model's own would show only its form."""
    grid = fit.grid
    blur = np.clip(np.sqrt(_DEATHS_IN_VIEW / 12 / max(grid.deaths.mean(), 1)), 0.7, 4)
    expected = (
        np.nan_to_num(ratio(grid.deaths.sum(1), grid.exposure.sum(1)))[:, None] * grid.exposure
    )
    before, after = (
        grid.deaths[:, :-1] * ratio(expected[:, 1:], expected[:, :-1]),
        grid.deaths[:, 1:],
    )
    known = np.isfinite(before) & (expected[:, 1:] > 0)
    before, after = (
        gaussian_filter(np.where(known, each, 0), blur / grid.step) for each in (before, after)
    )
    fall = 100 * (1 - ratio(after, before) ** (1 / np.diff(grid.time)))
    values = np.where(known, fall, np.nan)
    title = title.partition(": ")[2] or "Observed"
    _heat_map(ax, title, grid.since(grid.year[1]), values, "Observed yearly fall in m, %", "RdBu")


def _heat_map(ax: Axes, title: str, grid: Grid, values: Plane, label: str, colours: str) -> None:
    def spread(start: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Edges, and the class in each band between them; -1 in a gap."""
        edges = np.union1d(start, start + np.where(np.isinf(width), 5, width))
        return edges, np.where(np.isin(edges[:-1], start), np.searchsorted(start, edges[:-1]), -1)

    (ages, rows), (years, columns) = spread(grid.age, grid.width), spread(grid.year, grid.span)
    shown = np.pad(values, ((0, 1), (0, 1)), constant_values=np.nan)[rows][:, columns]
    reach = np.nanquantile(np.abs(values), 0.98)
    mesh = ax.pcolormesh(years, ages, shown, cmap=colours, vmin=-reach, vmax=reach, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="both")
    look.dress(ax, title, "Year", "Age")
    look.whole_ticks(ax)
    ax.grid(False)
    ax.set_facecolor("#dddddd")
