"""The plots of a posterior."""

from functools import partial

from matplotlib.axes import Axes

from jaxmort.choices import check_choice
from jaxmort.errors import InputError
from jaxmort.report.plots import look
from jaxmort.report.plots.api import panels_of
from jaxmort.report.plots.canvas import Panel
from jaxmort.sampling.state import PosteriorState


def posterior_panels(state: PosteriorState, kind: str, level: float) -> list[Panel]:
    check_choice("plot", kind, ("hazard", "survival", "deaths", "chains"))
    if kind != "chains":
        return panels_of(state, kind, look.Options(level, "auto", None))
    if len(state) > 1:
        raise InputError("The chains are drawn for one curve. Choose it with sel or an index.")
    return [
        partial(_chains, state=state, at=at)
        for at, text in enumerate(state.draws.priors[0])
        if text != "held"
    ]


def _chains(ax: Axes, state: PosteriorState, at: int) -> None:
    name, values, draws = state.estimates.model.names[at], state.values[0, ..., at], state.draws
    for chain, diverged, colour in zip(
        values, draws.divergent[0], look.palette(len(values)), strict=True
    ):
        ax.plot(chain, color=colour, lw=0.5, alpha=0.7)
        ax.plot(diverged.nonzero()[0], chain[diverged], "x", color=look.INK)
    if values.min() > 0 and values.max() > 30 * values.min():
        ax.set_yscale("log")
    title = f"{name}: R-hat {draws.r_hat[0, at]:.3f}, effective size {draws.ess[0, at]:.0f}"
    look.dress(ax, title, "Draw", name)
