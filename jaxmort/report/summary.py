"""Fits as text for a person to read."""

from collections.abc import Iterable, Iterator
from textwrap import fill

import numpy as np
import pandas as pd

from jaxmort.analysis.effects import ratios
from jaxmort.analysis.frames import fit_frame, trace_frame
from jaxmort.data import keys as keying
from jaxmort.data.formula import written
from jaxmort.fitting.state import FitState

_MOST_ROWS, _MOST_NAMED = 8, 5
_ON_BOUND = "at_bound is no failure: a parameter rests on its bound"
_SHARP_BEND = "at_bound is no failure: two knots meet in a sharp bend"
_NONE_ACCEPTED = "the test rejects every number of knots, so BIC chose"
_ERRORS_FROM = {
    "expected": "Standard errors come from the expected information.",
    "observed": "Standard errors come from the observed information.",
    "propagated": "Standard errors carry the sampling variance of the deaths through the loss.",
    "residuals": "Standard errors come from the residuals, not from a sample size.",
    "posterior": "Standard errors are posterior standard deviations.",
    "sandwich": "Standard errors come from each life's own score, since amounts are not counts.",
    "none": "This method gives no standard errors.",
}


def describe(fits: FitState) -> str:
    frame = fit_frame(fits)
    subject = f"{len(fits):,} curves" if len(fits) > 1 else keying.label(fits.data.keys, 0)
    lines = [
        f"{frame['model'].iloc[0]} fitted by {fits.method} to {subject}",
        f"Data: {fits.data.describe()}",
        *_design(fits),
        *(_one_curve(fits, frame.iloc[0]) if len(fits) == 1 else _many_curves(fits, frame)),
    ]
    if frame["objective"].notna().any():
        lines += ["", *_uncertainty(fits, frame)] if len(fits) == 1 else _dispersion(frame)
    return "\n".join(lines + [_wrapped(f"Note: {note}") for note in fits.notes])


def _design(fits: FitState) -> Iterator[str]:
    design, groupings = fits.job.design, fits.job.clustering.named
    if design and (design.columns or not groupings):
        yield f"Covariates: {written(design.formulas)}"
    for option, grouping in groupings.items():
        yield f"{'Clusters' if option == 'cluster' else 'Shared gamma frailty'}: by {grouping.name}"


def usable_line(usable: int, optimal: int, total: int) -> str:
    if usable == total:
        return f"All {total:,} fits are usable."
    rest = {"need care": optimal - usable, "failed": total - optimal}
    listed = ", ".join(f"{count:,} {what}" for what, count in rest.items() if count)
    return f"{usable:,} of {total:,} fits are usable; {listed}. See the columns usable and message."


def _one_curve(fits: FitState, row: pd.Series) -> list[str]:
    verdict = "The fit is usable." if row["usable"] else "The fit needs care."
    verdict = verdict if fits.estimates.optimal[0] else "Do not use this fit."
    lines = [_wrapped(f"Status: {row['status']}. {verdict} {row['message']}")]
    if np.isnan(row["objective"]):
        return lines
    each = [(name, row[name], row[f"{name}_se"]) for name in fits.parameters]
    table = pd.DataFrame(each, columns=["parameter", "estimate", "std. error"])
    lines += ["", f"  {fits.job.model.formula}", _text(table, 7)]
    if fits.job.design and fits.job.design.columns:
        lines += ["", _text(ratios(fits, 0.95)[["on", "name", "ratio", "lower", "upper", "p"]], 4)]
    if "frailty_p" in fits.estimates.columns and pd.notna(row["frailty_p"]):
        test = f"likelihood ratio {row['frailty_lr']:.4g}, p {_p_value(row['frailty_p'])}"
        lines += ["", f"Against no frailty: {test}, halved for the bound at 0."]
    measures = {"deviance": "deviance", "loglik": "log-likelihood", "aic": "AIC", "bic": "BIC"}
    if fits.method not in ("mle", "bayes", "percentile"):
        measures = {"objective": "objective", **measures}
    lines += ["", ", ".join(f"{n} {row[c]:.7g}" for c, n in measures.items() if pd.notna(row[c]))]
    for column, name in fits.family.display.tests.items():
        if pd.notna(row[column]):
            p = f", p {_p_value(row[f'{column}_p'])}" if pd.notna(row[f"{column}_p"]) else ""
            lines.append(f"{name}: {row[column]:.6g} on {row[f'{column}_df']:.6g} df{p}")
    if pd.notna(row["chi2_p"]):
        level = fits.family.display.level
        verdict = "rejects" if row["chi2_p"] < level else "does not reject"
        lines.append(f"The test {verdict} this model at the {100 * level:g}% level.")
    if fits.family.display.criterion:
        trace = trace_frame(fits)
        measure = "deviance" if pd.notna(row["deviance"]) and fits.method == "mle" else "objective"
        columns = ["n_knots", "knots", measure, "chi2", "chi2_df", "chi2_p", "aic", "bic"]
        shown = _rounded_knots(trace[columns].dropna(axis=1, how="all"))
        shown = shown.assign(chosen=np.where(trace["chosen"], "<-", ""))
        lines += ["", f"Number of knots ({row['selection']}):", _text(shown, 6)]
    return lines


def _many_curves(fits: FitState, frame: pd.DataFrame) -> list[str]:
    lines = [usable_line(frame["usable"].sum(), fits.estimates.optimal.sum(), len(fits))]
    lines += _needing_care(fits, frame)
    measure = "deviance" if frame["deviance"].notna().any() else "objective"
    shown = [*fits.data.keys, "usable", measure, "chi2_p"]
    if "knots" in frame:
        shown.append("knots")
    else:
        shown += list(fits.parameters)[: 6 if frame["chi2"].notna().any() else 8]
    table = _rounded_knots(frame[shown].dropna(axis=1, how="all"))
    lines += ["", _text(table, 5, most=_MOST_ROWS), ""]
    sound = frame["usable"] & (frame["status"] == "at_bound")
    harmless = f" ({_SHARP_BEND if 'knots' in frame else _ON_BOUND})" * bool(sound.any())
    lines.append(_wrapped(f"Status: {_tally(frame['status'])}{harmless}"))
    if "knots" in frame:
        how = frame["selection"][frame["n_knots"].notna()]
        rejected = f" ({_NONE_ACCEPTED})" * bool((how == "none_accepted").any())
        lines.append(_wrapped(f"Selection: {_tally(how)}{rejected}"))
    return lines


def _needing_care(fits: FitState, frame: pd.DataFrame) -> Iterator[str]:
    """Each reason not to use a fit as it is, under the curves to which it applies."""
    optimal, reasons = fits.estimates.optimal, dict[str, np.ndarray]()
    for status, rows in frame[~optimal].groupby("status", sort=False):
        reasons[f"{status}: {rows['message'].iloc[0]}"] = rows.index.to_numpy()
    for doubt, applies in fits.family.display.doubts(fits.estimates).items():
        if np.any(applies & optimal):
            reasons[doubt] = np.flatnonzero(applies & optimal)
    for reason, curves in reasons.items():
        yield from (f"  {keying.label(fits.data.keys, curve)}" for curve in curves[:_MOST_NAMED])
        if len(curves) > _MOST_NAMED:
            yield f"  and {len(curves) - _MOST_NAMED:,} more"
        yield _wrapped(reason, indent="    ")


def _uncertainty(fits: FitState, frame: pd.DataFrame) -> list[str]:
    text = _ERRORS_FROM[frame["se_from"].iloc[0]]
    if cluster := fits.job.clustering.cluster:
        count = frame["n_clusters"].iloc[0]
        text = f"Standard errors come from the scores of {count:,.0f} clusters by {cluster.name}."
    elif pd.notna(dispersion := frame["dispersion"].iloc[0]):
        text += (
            f" The dispersion is {dispersion:.3g}; where it is above 1, bands and intervals are "
            "widened by its square root (uncertainty 'scaled')."
        )
    if fits.family.companion and not fits.job.uncertainty:
        text += " By default they also allow for the choice of knots ('selection')."
    return [_wrapped(text)]


def _dispersion(frame: pd.DataFrame) -> list[str]:
    if frame["dispersion"].isna().all():
        return []
    return [f"The median dispersion is {frame['dispersion'].median():.3g}; intervals allow for it."]


def _p_value(p: float) -> str:
    return f"= {p:.3g}" if p > 1e-300 else "< 1e-300"


def _tally(values: Iterable[str]) -> str:
    return ", ".join(f"{n:,} {name}" for name, n in pd.Series(values).value_counts().items())


def _rounded_knots(table: pd.DataFrame) -> pd.DataFrame:
    def rounded(knots: str) -> str:
        return " ".join(f"{float(knot):.4g}" for knot in knots.split())

    return table.assign(knots=table["knots"].map(rounded)) if "knots" in table else table


def _text(table: pd.DataFrame, digits: int, most: int | None = None) -> str:
    whole = table.select_dtypes("Int64").columns
    table = table.assign(**{name: table[name].astype("string").fillna("") for name in whole})
    return table.to_string(
        index=False, max_rows=most, na_rep="", float_format=lambda value: f"{value:.{digits}g}"
    )


def _wrapped(text: str, indent: str = "") -> str:
    return fill(
        text,
        100,
        initial_indent=indent,
        subsequent_indent=indent or "  ",
        break_on_hyphens=False,
        break_long_words=False,
    )
