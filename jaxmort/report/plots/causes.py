"""The hazards of the causes of death, and their sum."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxmort.curves.from_rates import units_of
from jaxmort.data import keys as keying
from jaxmort.explaining.makers.base import Maker, common_steps
from jaxmort.lifetable.classes import class_starts
from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel, SmallMultiples


def hazard_panels(maker: Maker, keys: Sequence[str]) -> Sequence[Panel]:
    """One for each combination of these keys; so a forecast shows its last year."""
    owner, _ = keying.group_rows({name: maker.keys[name] for name in keys}, len(maker))
    curves = np.flatnonzero(np.diff(owner, append=-1))
    own = keying.take(maker.keys, curves)
    names = [keying.label(own, at) if own else "" for at in range(len(curves))]
    pairs = zip(curves.tolist(), names, strict=True)
    return SmallMultiples([partial(_hazards, maker=maker, curve=c, name=n) for c, n in pairs], "")


def _hazards(ax: Axes, maker: Maker, curve: int, name: str) -> None:
    assert maker.causes is not None
    ages = maker.ages[curve]
    starts = class_starts(None, ages.youngest, ages.last)
    steps = common_steps([ages], starts[:0], starts, to_the_end=False)
    with np.errstate(all="ignore"):
        shown = (steps.start < starts[-1]) & (steps.width > 0)
        rates = (maker.hazards(np.array([curve]), steps).by_cause[0] / units_of(steps))[:, shown]
    x, total = (steps.start + steps.width / 2)[shown], rates.sum(axis=0)
    look.dress(ax, name, "Age", "Force of mortality")
    if not np.any(total > 0):
        return look.remark(ax, "A cause has no fit.")
    ax.set_yscale("log")
    entries = [(ax.plot(x, total, color=look.INK, lw=1.8)[0], "together")]
    for cause, own, colour in zip(maker.causes, rates, look.palette(len(rates)), strict=True):
        entries.append(
            (ax.plot(x, np.where(own > 0, own, np.nan), color=colour, lw=1.1)[0], str(cause))
        )
    ax.set_ylim(bottom=max(ax.get_ylim()[0], total[total > 0].min() / 100))
    look.legend(ax, entries)
