"""How a spline's number of knots was chosen."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter
from scipy.special import chdtri

from jaxmort.analysis.frames import trace_frame
from jaxmort.fitting.state import FitState
from jaxmort.report.plots import look
from jaxmort.report.plots.look import FEW, INK, Options
from jaxmort.report.series import CURVE, numbered


def trace(ax: Axes, fits: FitState, options: Options) -> None:
    steps, family = trace_frame(numbered(fits)), fits.family
    shown = family.display.criterion or "chi2"
    name = family.display.tests.get(shown, shown.upper())
    if steps[shown].isna().all():
        shown, name = "objective", "Objective"
    look.dress(ax, look.subject(fits), "Number of knots", name)
    look.whole_ticks(ax)
    ax.set_xlim(-0.5, np.max(steps["n_knots"].to_numpy(float), initial=1) + 0.5)
    if shown in ("chi2", "objective") and len(steps) and (steps[shown].dropna() > 0).all():
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
    colours, entries = look.curve_colours(ax, fits)
    style: dict[str, Any] = {"marker": "o", "ms": 4} if len(fits) <= FEW else {"lw": 0.6}
    curve: Any
    for curve, rows in steps.groupby(CURVE):
        ax.plot(rows["n_knots"].to_numpy(float), rows[shown], color=colours[curve], **style)
    if shown == "chi2" and len(fits) == 1:
        df = steps["chi2_df"].to_numpy(float, na_value=np.nan)
        critical = chdtri(np.where(df > 0, df, np.nan), family.display.level)
        (line,) = ax.plot(
            steps["n_knots"].to_numpy(float), critical, "_--", c=look.COLOURS[1], lw=1
        )
        entries.append(
            (line, f"the test accepts below this ({100 * family.display.level:g}% level)")
        )
    chosen = steps[steps["chosen"]]
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": INK, "zorder": 3}
    size = 130 if len(fits) <= FEW else 15
    rings = ax.scatter(chosen["n_knots"].to_numpy(float), chosen[shown], size, **ring)
    look.legend(ax, [*entries, (rings, "chosen")])
