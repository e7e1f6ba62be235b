"""The terms of surfaces, and heat maps over age and year."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxmort.choices import SURFACE_PLOTS, check_choice
from jaxmort.errors import InputError
from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel
from jaxmort.report.plots.heat_maps import heat_map, observed_falls
from jaxmort.report.series import labels
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.likelihood import cell_by_cell
from jaxmort.surfaces.state import SurfaceState

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}


def surface_panels(state: SurfaceState, kind: str) -> list[Panel]:
    check_choice("plot", kind, SURFACE_PLOTS)
    names = labels(state.keys, len(state.fitted))
    fits = [(name, fit) for name, fit in zip(names, state.fitted, strict=True) if fit.series]
    if not fits:
        raise InputError(f"No surface was fitted. {state.fitted[0].message}")
    if kind == "terms":
        terms = [each.name for each in fits[0][1].series if np.isfinite(each.root).all()]
        return [partial(_term, model=state.model, term=term, fits=fits) for term in terms]
    draw = residual_map if kind == "residuals" else _improvement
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


def residual_map(ax: Axes, title: str, fit: Fitted) -> None:
    expected, deviance, _ = cell_by_cell(fit.grid, fit.link, fit.eta)
    signed = np.sign(fit.grid.deaths - expected) * np.sqrt(deviance)
    values = np.where(fit.grid.exposure > 0, signed, np.nan)
    heat_map(ax, title, fit.grid, values, "Deviance residual", "RdBu_r")


def _improvement(ax: Axes, title: str, fit: Fitted) -> None:
    """Observed, since a model's own would show only its form."""
    grid, title = fit.grid, title.partition(": ")[2] or "Observed"
    cells, falls = grid.since(grid.year[1]), observed_falls(grid)
    heat_map(ax, title, cells, falls, "Observed yearly fall in m, %", "RdBu")
