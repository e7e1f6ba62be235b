"""From the name of a plot of fits to its panels."""

from collections.abc import Callable
from functools import partial

from jaxmort.choices import check_choice
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.report import series
from jaxmort.report.plots import PLOTS, by_age, by_year, look
from jaxmort.report.plots.canvas import Panel, Tall
from jaxmort.report.plots.groups import group_panels
from jaxmort.report.plots.look import Options
from jaxmort.report.plots.trace import trace

_HEATMAPS_IN_OVERVIEW = 4

_SINGLE: dict[str, Callable[..., None]] = {
    "hazard": by_age.hazard,
    "residuals": by_age.residuals,
    "survival": by_age.survival,
    "deaths": by_age.deaths,
    "trace": trace,
    "life-expectancy": by_year.life_expectancy,
    "ranked": by_year.ranked,
}


def panels_of(fits: FitState, kind: str, options: Options) -> list[Panel]:
    def single(*kinds: str) -> list[Panel]:
        return [partial(_SINGLE[each], fits=fits, options=options) for each in kinds]

    check_choice("plot", kind, PLOTS)
    if options.age is not None and kind not in ("life-expectancy", "ranked", "overview"):
        raise InputError(f"age is that of the life expectancy, which '{kind}' does not show.")
    if kind == "groups":
        return group_panels(fits, options)
    if options.by:
        raise InputError(f"by names the groups of the plot 'groups', which '{kind}' does not show.")
    if kind == "overview" and len(fits) <= look.FEW:
        traced = ["trace"] if fits.family.display.criterion else []
        return single("hazard", "residuals", "survival", "deaths", *traced)
    if kind == "overview":
        maps = by_year.heatmap_panels(fits, options)
        shown = maps if len(maps) <= _HEATMAPS_IN_OVERVIEW else single("residuals")
        by_years = series.timeline(fits.data.keys, len(fits)).key is not None
        return single("hazard", "life-expectancy" if by_years else "ranked") + shown
    if kind == "ranked":
        return [Tall(single(kind)[0], len(fits))]
    if kind in _SINGLE:
        return single(kind)
    return (by_year.heatmap_panels if kind == "heatmap" else by_year.parameter_panels)(
        fits, options
    )
