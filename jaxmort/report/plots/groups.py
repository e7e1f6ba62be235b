"""Each group's fitted survival over its Kaplan-Meier curve, with the numbers at risk."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.report import groups
from jaxmort.report.groups import Group
from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel
from jaxmort.report.plots.look import INK, Options

_BELOW_THE_AXIS, _ROW = 40, 12  # points


def group_panels(fits: FitState, options: Options) -> list[Panel]:
    """With covariates, a panel for each fit. Without, the fits are the groups of one panel."""
    if not fits.data.traits.individual or fits.data.has_background:
        raise InputError(
            "The plot 'groups' draws Kaplan-Meier curves, so it needs lifetimes, and no "
            "background. Use 'survival'."
        )
    if fits.job.design and fits.job.design.columns:
        by = [options.by] if isinstance(options.by, str) else list(options.by or ())
        return [partial(_of_fit, fit=one, by=by) for one in fits]
    if options.by or len(fits) > groups.MOST_GROUPS:
        raise InputError(
            f"Without covariates the groups are the fits, of which {groups.MOST_GROUPS} is the "
            "most. Leave out by, and select some with --where (sel in Python)."
        )
    return [partial(_drawn, fits=fits, shown=list(groups.of_curves(fits)))]


def _of_fit(ax: Axes, fit: FitState, by: Sequence[str]) -> None:
    _drawn(ax, fit, list(groups.within(fit, by)) if fit.estimates.fitted[0] else [])


def _drawn(ax: Axes, fits: FitState, shown: Sequence[Group]) -> None:
    look.dress(ax, look.subject(fits, with_covariates=False), "Age", "Share surviving")
    if not shown:
        return look.remark(ax, "There is no fit. Its status says why.")
    for group, colour in zip(shown, look.COLOURS, strict=False):
        ax.step(*group.observed(), where="post", color=colour, lw=0.9)
        ax.plot(group.ages, group.fitted, color=colour, lw=2.2, alpha=0.6)
    ax.set_ylim(0, 1.03)
    keys = [Line2D([], [], color=INK, lw=2.2, alpha=0.6), Line2D([], [], color=INK, lw=0.9)]
    observed = "Kaplan-Meier" if fits.data.traits.placed else "Turnbull"
    ax.legend(keys, ["fitted", observed], loc="lower left", fontsize="small", frameon=False)
    _numbers_at_risk(ax, shown)


def _numbers_at_risk(ax: Axes, shown: Sequence[Group]) -> None:
    """A row under the axis for each group, whose name and colour are also its legend."""
    first, last = ax.get_xlim()
    ticks = [age for age in ax.get_xticks() if max(first, 0) <= age <= last]
    ax.set_xticks(ticks)

    def write(text: str, row: int, colour: str, age: float | None = None) -> None:
        place: dict[str, Any] = {
            "xy": (age, 0),
            "xycoords": ("data", "axes fraction"),
            "ha": "center",
        }
        if age is None:
            place = {"xy": (0, 0), "xycoords": "axes fraction", "ha": "right"}
        below = (-12 * (age is None), -_BELOW_THE_AXIS - row * _ROW)
        style: dict[str, Any] = {"color": colour, "fontsize": "small", "annotation_clip": False}
        written = ax.annotate("", xytext=below, textcoords="offset points", **place | style)
        written.update(look.as_typed(text))

    write("At risk", 0, INK)
    for row, (group, colour) in enumerate(zip(shown, look.COLOURS, strict=False), 1):
        write(group.name, row, colour)
        for age in ticks:
            write(f"{group.at_risk(age):,.0f}", row, colour, age)
