"""What the report and the notebook say of fits, as small tables of text."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from jaxmort.fitting.state import FitState
from jaxmort.storage.text import printable

Row = Mapping[Any, Any]

_MEASURES = {
    "objective": "Objective",
    "deviance": "Deviance",
    "loglik": "Log-likelihood",
    "n_params": "Parameters",
    "aic": "AIC",
    "bic": "BIC",
    "dispersion": "Dispersion",
    "smoothing": "Smoothing",
    "selection": "Choice of knots",
}


class Sheet(NamedTuple):
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]

    def html(self) -> str:
        body = "".join(f"<tr>{cells('td', row)}</tr>" for row in self.rows)
        head = f"<thead><tr>{cells('th', self.head)}</tr></thead>" if self.head else ""
        return f"<table><caption>{text(self.title)}</caption>{head}<tbody>{body}</tbody></table>"


def text(value: object) -> str:
    """Any value as HTML that shows it as typed."""
    return escape(printable(value))


def cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{text(value)}</{tag}>" for value in values)


def shown(value: object, digits: int = 6) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def title(fits: FitState, label: str) -> str:
    subject = label if len(fits) == 1 else f"{len(fits):,} curves"
    return f"{fits.estimates.model.label} fitted by {fits.method} to {subject}"


def curve_sheets(fits: FitState, names: Sequence[str], row: Row) -> list[Sheet]:
    """One curve's parameters and tests, from its row of `Fits.to_frame`."""
    parameters = [
        [
            name,
            shown(row[name], 7),
            "fixed" if name in fits.family.display.fixed else shown(row[f"{name}_se"], 3),
        ]
        for name in names
        if shown(row[name])
    ]
    tests = [
        [name, shown(row[test]), shown(row[f"{test}_df"], 4), shown(row[f"{test}_p"], 3)]
        for test, name in fits.family.display.tests.items()
        if shown(row[test])
    ]
    measures = [[name, shown(row.get(column), 7)] for column, name in _MEASURES.items()]
    measures = [pair for pair in measures[fits.method == "mle" :] if pair[1] and parameters]
    sheets = [
        Sheet("Parameters", ["name", "estimate", "std. error"], parameters),
        Sheet("Tests", ["test", "statistic", "df", "p"], tests),
        Sheet("Measures of fit", [], measures),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def trace_sheet(steps: Iterable[Row]) -> Sheet:
    columns = ("objective", "chi2", "chi2_df", "chi2_p", "bic")
    rows = [
        [
            f"{step['n_knots']}{' (chosen)' if step['chosen'] else ''}",
            *(shown(step[name], 3 if name == "chi2_p" else 6) for name in columns),
            ", ".join(f"{float(knot):.3g}" for knot in step["knots"].split()),
        ]
        for step in steps
    ]
    head = ["knots", "objective", "chi-square", "df", "p", "BIC", "at ages"]
    return Sheet("The number of knots", head, rows)
