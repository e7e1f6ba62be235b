"""Fits as a notebook shows them: HTML with no script, so that it survives export."""

from jaxmort.data.formula import written
from jaxmort.fitting.state import FitState
from jaxmort.report.facts import Sheet, curve_sheets, shown, text, title
from jaxmort.report.verdict import VERDICTS, Judged, judge

_MOST_PARAMETERS = 8
_COLOURS = {"failed": "#c0392b", "poor": "#d55e00", "doubtful": "#e69f00", "passed": "#009e73"}


def notebook_html(fits: FitState) -> str:
    judged = judge(fits)
    if len(fits) == 1:
        sheets = curve_sheets(fits, list(fits.parameters), judged.frame.iloc[0].to_dict())
    else:
        sheets = [_worst(fits, judged)]
    tables = "".join(f"<div>{sheet.html()}</div>" for sheet in sheets)
    notes = "".join(f"<p><small>Note: {text(note)}</small></p>" for note in fits.notes)
    rule = f"border-left:4px solid {_COLOURS.get(judged.verdict, '#999')};padding-left:.6em"
    formulas = written(fits.job.formulas)
    covariates = f"<br>Covariates: {text(formulas)}" if formulas else ""
    # The classes keep a notebook from reading a label's dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{text(title(fits, judged.curves['label'].iloc[0]))}</strong><br>"
        f"Data: {text(fits.data.describe())}<br>"
        f"<code>{text(fits.job.model.formula)}</code>{covariates}</p>"
        f'<p style="{rule}">{text(judged.headline)}</p>'
        f'<div style="display:flex;flex-wrap:wrap;gap:0 2em">{tables}</div>{notes}</div>'
    )


def _worst(fits: FitState, judged: Judged) -> Sheet:
    curves = judged.leading(VERDICTS)
    own = ["n_knots"] if "n_knots" in judged.frame else list(fits.parameters)[:_MOST_PARAMETERS]
    table = judged.frame.loc[curves.index, ["status", "usable", "chi2_p", "dispersion", *own]]
    table = table.dropna(axis=1, how="all")
    rows = [
        [label, verdict, *(shown(value, 4) for value in values)]
        for label, verdict, values in zip(
            curves["label"], curves["verdict"], table.itertuples(index=False), strict=True
        )
    ]
    more = (
        f": {len(curves)} of {len(fits):,}; to_frame() has all" if len(fits) > len(curves) else ""
    )
    return Sheet(f"The worst fits first{more}", ["curve", "verdict", *table.columns], rows)
