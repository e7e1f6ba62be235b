"""Whether to trust each fit, and the batch as a whole."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from jaxmort.analysis.frames import fit_frame
from jaxmort.analysis.residuals import residual_frame
from jaxmort.engine.schemes import scheme_of
from jaxmort.engine.status import FIRST_OPTIMAL
from jaxmort.fitting.state import FitState
from jaxmort.report.series import CURVE, labels, numbered

VERDICTS = ("failed", "poor", "doubtful", "untested", "passed")
"""From the worst to the best."""

_MOST_LISTED = 12
_LEAST_P = 1e-6
_POOR_RATES = 0.2
_BEYOND_CHANCE = 0.01
_SEARCHED = "Knots were added until the test accepted, so a pass is not an independent check."


class Judged(NamedTuple):
    frame: pd.DataFrame
    """`Fits.to_frame` without the keys."""
    curves: pd.DataFrame
    """Each curve's `label`, `verdict`, `reason` and `misfit`: the worst first, by position."""
    verdict: str
    headline: str

    def leading(self, verdicts: tuple[str, ...]) -> pd.DataFrame:
        """A short list, shared out so that many failures do not push the poor fits off it."""
        curves = self.curves[self.curves["verdict"].isin(verdicts)]
        if len(curves) <= _MOST_LISTED:
            return curves
        return curves.groupby("verdict").head(_MOST_LISTED // curves["verdict"].nunique())


def judge(fits: FitState) -> Judged:
    frame, status = fit_frame(numbered(fits)), fits.estimates.status
    p, misfit = frame["chi2_p"].to_numpy(), _misfit(fits, frame)
    level, rates = fits.family.display.level, not fits.data.traits.counted
    poor = misfit > _POOR_RATES if rates else p < level
    cases = [
        status < FIRST_OPTIMAL,
        poor,
        fits.family.display.doubtful(fits.estimates),
        np.isnan(p),
    ]
    rank = np.select(cases, range(len(cases)), len(cases))
    verdicts = np.array(VERDICTS)[rank]
    facts = zip(verdicts, frame["status"], frame["message"], p, misfit, strict=True)
    names = labels(fits.data.keys, len(fits))
    curves = pd.DataFrame({"label": [name or "the curve" for name in names], "verdict": verdicts})
    curves = curves.assign(
        reason=[_reason(*each, rates) for each in facts], misfit=misfit, usable=fits.usable
    )
    # Below the least p that is shown, the size of the miss tells the worse from the bad.
    shown_p = np.where(poor, np.fmax(p, _LEAST_P), 0)
    curves = curves.iloc[np.lexsort((-np.nan_to_num(misfit) * (poor | rates), shown_p, rank))]
    searched = any("accepted" in how for how in frame.get("selection", []))
    if len(fits) == 1:
        caveat = f" {_SEARCHED}" if searched and p[0] >= level else ""
        return Judged(frame, curves, verdicts[0], curves["reason"].iloc[0] + caveat)
    tested = int(np.sum(np.isfinite(p) & (status >= FIRST_OPTIMAL)))
    return Judged(frame, curves, *_overall(curves, tested, level, searched, rates))


def _misfit(fits: FitState, frame: pd.DataFrame) -> np.ndarray:
    """The typical relative error of the rates: for counts, the part that chance leaves over."""
    if not fits.data.traits.counted:
        classes = residual_frame(numbered(fits))
        squares = (classes["residual"] ** 2).groupby(classes[CURVE]).mean()
        return np.sqrt(squares.reindex(range(len(fits))).to_numpy(float))
    total = np.bincount(fits.data.curve_of_row, scheme_of(fits.job).deaths(), len(fits))
    excess = (frame["pearson"] - frame["pearson_df"]).to_numpy(float, na_value=np.nan)
    return np.sqrt(np.maximum(excess, 0) / np.where(total > 0, total, np.nan))


def _reason(verdict: str, status: str, message: str, p: float, misfit: float, rates: bool) -> str:
    if verdict == "failed":
        return f"Do not use this fit ({status}). {message}"
    if rates:
        test = f"Rates have no sample size to test. They lie about {percent(misfit)} off the curve."
    elif np.isnan(p):
        test = "This fit has no test: it has too few deaths, cells or clusters."
    elif verdict == "poor":
        test = f"The chi-square test rejects this fit (p {p_value(p)})."
        test += (
            f" The rates miss it by about {percent(misfit)} beyond chance." if misfit > 0 else ""
        )
    else:
        test = f"The chi-square test does not reject this fit (p {p_value(p)})."
    return f"{test} {message}".strip()


def _overall(
    curves: pd.DataFrame, tested: int, level: float, searched: bool, rates: bool
) -> tuple[str, str]:
    count: dict[Any, int] = dict.fromkeys(VERDICTS, 0) | curves["verdict"].value_counts().to_dict()
    failed, poor, doubtful = count["failed"], count["poor"], count["doubtful"]
    typical = percent(curves["misfit"][curves["verdict"] == "poor"].median())
    usable = curves["usable"].sum()
    by_chance = not poor or (
        tested > 0 and not searched and bdtrc(poor - 1, tested, level) >= _BEYOND_CHANCE
    )
    parts = [
        f"{failed:,} of {len(curves):,} fits failed: do not use them."
        if failed
        else f"All {len(curves):,} fits reached an optimum, and {usable:,} are usable."
    ]
    if tested:
        chance = f", where chance alone would reject about {_about(level * tested)}"
        parts.append(
            f"The chi-square test rejects {poor:,} of {tested:,} at the {100 * level:g}% level"
            f"{'' if searched else chance}."
        )
        if not by_chance:
            parts.append(f"In those, the rates miss the curve by about {typical} beyond chance.")
    elif rates and failed < len(curves):
        distance = percent(curves["misfit"].median())
        parts.append(
            f"Rates have no sample size to test. They lie about {distance} off the curves."
        )
        if poor:
            parts.append(f"That exceeds {percent(_POOR_RATES)} in {poor:,}.")
    elif failed < len(curves):
        parts.append("None has a test, for want of deaths, cells or clusters.")
    if doubtful:
        parts.append(f"{doubtful:,} more need care, as their messages say.")
    if searched and tested > poor:
        parts.append(_SEARCHED)
    faults = (failed, not by_chance, doubtful, not tested, True)
    return VERDICTS[np.flatnonzero(faults)[0]], " ".join(parts)


def p_value(p: float) -> str:
    if p > 0.99:
        return "> 0.99"
    return f"= {p:.2g}" if p >= _LEAST_P else "< 0.000001"


def percent(share: float) -> str:
    return f"{_about(100 * share)}%"


def _about(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
