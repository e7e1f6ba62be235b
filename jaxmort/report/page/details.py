"""Each curve's plot, tables and life table, in packets that the page opens only when asked."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.frames import trace_frame
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.fitted import fitted_table
from jaxmort.report import series
from jaxmort.report.facts import curve_sheets, trace_sheet
from jaxmort.report.page.packing import Rounding, pack
from jaxmort.report.series import CAUSE, CURVE
from jaxmort.report.verdict import Judged
from jaxmort.storage.text import printable

PACKET = 64
_AT_ONCE = 32 * PACKET

_AGE, _COUNT, _RATE, _DRAWN = Rounding(6), Rounding(0, False), Rounding(5), Rounding(3)
_POINTS = {"age": _AGE, "middle": _AGE, "hazard": _DRAWN}
_LINES = {"age": Rounding(5), "value": Rounding(4), "lower": _DRAWN, "upper": _DRAWN}
_LIFE = {"age": _AGE, "mx": _RATE, "qx": _RATE, "ax": Rounding(3)}
_LIFE |= {**dict.fromkeys(("lx", "dx", "Lx", "Tx"), _COUNT), "ex": Rounding(4), "mu": _RATE}


def packets(
    fits: FitState, judged: Judged, level: float, uncertainty: str
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each packet, with the first row of each of its life tables."""
    reasons = judged.curves["reason"].sort_index().tolist()
    residual = Rounding(1 if fits.data.traits.counted else 4, False)
    for start in range(0, len(fits), _AT_ONCE):
        part = fits[start : start + _AT_ONCE]
        lines, life = series.fitted(part, "hazard", level, uncertainty), _life_tables(part)
        causes = {name: _DRAWN for name in lines.columns if name.startswith(CAUSE)}
        lowest = lines.groupby(CURVE)["value"].transform("min")
        for name in causes:  # what lies far below the chart is not worth its bytes
            lines[name] = lines[name].where(lines[name] > 1e-2 * lowest)
        tables: dict[str, tuple[pd.DataFrame, dict[str, Rounding]]] = {
            "points": (series.observed(part), _POINTS | {"residual": residual}),
            "lines": (lines, _LINES | causes),
            "life": (life, _LIFE),
        }
        rows = judged.frame.iloc[start : start + _AT_ONCE]
        curves = _curves(part, rows, reasons[start : start + _AT_ONCE])
        openings = life.groupby(CURVE).nth(0).set_index(CURVE)[["age", "ex"]]
        for first in range(0, len(part), PACKET):
            count = min(PACKET, len(part) - first)
            cut = {name: _cut(*table, first, count) for name, table in tables.items()}
            yield (
                pack(curves[first : first + count], cut),
                openings.reindex(range(first, first + count)),
            )


def _life_tables(fits: FitState) -> pd.DataFrame:
    usable = fits.estimates.fitted
    if usable.any():
        with series.quietly():
            return fitted_table(series.numbered(fits)[usable])
    return pd.DataFrame(columns=[CURVE, *_LIFE], dtype=float)


def _curves(fits: FitState, rows: pd.DataFrame, reasons: list[str]) -> list[dict[str, Any]]:
    steps = defaultdict(list)
    if fits.family.display.criterion:
        for step in trace_frame(series.numbered(fits)).to_dict("records"):
            steps[step[CURVE]].append(step)
    names, curves = list(fits.parameters), []
    for curve, row in enumerate(rows.to_dict("records")):
        sheets = curve_sheets(fits, names, row)
        sheets += [trace_sheet(steps[curve])] if curve in steps else []
        knots = [float(f"{float(knot):.5g}") for knot in row.get("knots", "").split()]
        curves.append({"reason": printable(reasons[curve]), "sheets": sheets, "knots": knots})
    return curves


def _cut(table: pd.DataFrame, roundings: dict[str, Rounding], first: int, count: int) -> Any:
    ends = np.searchsorted(table[CURVE], np.arange(first, first + count + 1))
    rows = table.iloc[ends[0] : ends[-1]]
    return np.diff(ends), {name: (rows[name].to_numpy(), how) for name, how in roundings.items()}
