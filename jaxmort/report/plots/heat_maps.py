"""Values over age and year: a surface's residuals, and improvements past and to come."""

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from jaxmort.lifetable.rates import ratio
from jaxmort.report.plots import look
from jaxmort.report.series import labels
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.grid import Grid, Plane

_DEATHS_IN_VIEW = 20_000
"""Improvement is smoothed over enough cells to hold about so many."""
_PAST = 60


def observed_falls(grid: Grid) -> Plane:
    """In m, in per cent a year, for each year but the first."""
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
    return np.where(known, fall, np.nan)


def past_and_future_falls(ax: Axes, outlook: Outlook) -> None:
    """Of one surface. A line parts the observed years from the forecast."""
    surface = outlook.surface(0)
    past = surface.grid.since(surface.grid.year[-1] - _PAST)
    logs = surface.log_rates(slice(surface.projection.shown), None)[..., 0].T
    to_come = -100 * np.expm1(np.diff(logs, axis=1, prepend=logs[:, :1]))
    if surface.projection.q_before is None:
        to_come[:, 0] = np.nan
    else:
        whole, before = surface.tables, surface.projection.q_before
        to_come[:, 0] = 100 * np.interp(past.middle, whole.age, 1 - ratio(whole.q[0], before))
    falls = to_come[:, surface.wanted]
    falls = np.hstack([observed_falls(past), falls]) if len(past.year) > 1 else falls
    year, span = (
        np.append(past.year[1:], surface.years),
        np.append(past.span[1:], 1 + 0 * surface.years),
    )
    title = labels(outlook.basis.keys, 1)[0] or outlook.basis.model
    heat_map(ax, title, past._replace(year=year, span=span), falls, "Yearly fall in m, %", "RdBu")
    ax.axvline(surface.projection.years[0], color=look.INK, lw=1)


def heat_map(ax: Axes, title: str, grid: Grid, values: Plane, label: str, colours: str) -> None:
    def spread(start: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Edges, and the class in each band between them; -1 in a gap."""
        edges = np.union1d(start, start + np.where(np.isinf(width), 5, width))
        return edges, np.where(np.isin(edges[:-1], start), np.searchsorted(start, edges[:-1]), -1)

    (ages, rows), (years, columns) = spread(grid.age, grid.width), spread(grid.year, grid.span)
    shown = np.pad(values, ((0, 1), (0, 1)), constant_values=np.nan)[rows][:, columns]
    reach = np.nanquantile(np.abs(values), 0.98) or 1.0
    mesh = ax.pcolormesh(years, ages, shown, cmap=colours, vmin=-reach, vmax=reach, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="both")
    look.dress(ax, title, "Year", "Age")
    look.whole_ticks(ax)
    ax.grid(False)
    ax.set_facecolor("#dddddd")
