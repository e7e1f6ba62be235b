"""Putting the page together. Its summary is plain HTML, and needs no script."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.uncertainty import form_of
from jaxmort.data.formula import written
from jaxmort.data.keys import listing
from jaxmort.fitting.state import FitState
from jaxmort.report.facts import cells, text, title
from jaxmort.report.page.details import PACKET, packets
from jaxmort.report.series import CAUSE, residual_name, timeline
from jaxmort.report.verdict import VERDICTS, Judged, judge
from jaxmort.storage.files import PAGES, FileName, checked_output, replacing
from jaxmort.storage.saved.data import digest
from jaxmort.storage.saved.settings import encode_job
from jaxmort.storage.text import printable
from jaxmort.version import __version__

_SCRIPTS = ("unpack.js", "chart.js", "curve.js", "main.js")
_PICKER = """<section id="browse"><nav{hidden}>
<h2>Pick a curve</h2>
<input id="search" type="search" placeholder="Search, as in: male 1990" aria-label="Search">
<select id="order" aria-label="Order"><option>worst first</option><option>as in the data</option>
</select><select id="curves" size="20" aria-label="Curves"></select><p id="found"></p></nav>
<article id="curve"><noscript>Allow scripts to see each curve.</noscript></article>
</section>"""


def write_report(fits: FitState, path: FileName, level: float, uncertainty: str) -> None:
    out, judged = checked_output(path, PAGES), judge(fits)
    style, script = _asset("page.css"), "".join(map(_asset, _SCRIPTS))
    # Even if a label did reach the page as markup, it could neither run nor fetch anything.
    policy = f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}"
    heading = text(title(fits, judged.curves["label"].iloc[0]))
    top = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{heading}</title><style>{style}</style></head><body>\n<h1>{heading}</h1>\n"
        f'<p id="verdict" class="banner {judged.verdict}">{text(judged.headline)}</p>\n'
        f"{_what(fits, level, uncertainty)}\n{_worst(judged) if len(fits) > 1 else ''}\n"
        f'<section id="trend"></section>\n{_PICKER.format(hidden=" hidden" * (len(fits) == 1))}\n'
        f"<footer>jaxmort {__version__}. SHA-256 of the data: {digest(fits.data)}</footer>\n"
    )
    with replacing(out) as stream:
        stream.write(top.encode())
        openings = []
        for packet, opening in packets(fits, judged, level, uncertainty):
            stream.write(f'<script type="text/plain" class="packet">{packet}</script>\n'.encode())
            openings.append(opening)
        index = json.dumps(_index(fits, judged, pd.concat(openings), level), separators=(",", ":"))
        index = index.replace("<", "\\u003c")
        stream.write(f'<script type="application/json" id="index">{index}</script>\n'.encode())
        stream.write(f"<script>{script}</script></body></html>\n".encode())


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _hash(content: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()}'"


def _what(fits: FitState, level: float, uncertainty: str) -> str:
    asked = encode_job(fits.job)
    options = asked["model"].get("settings", {}) | asked["options"]
    del options["keep_zeros"]
    if callable(fits.job.weights):
        options["weights"] = "a function of age"
    given = (f"{name} = {value}" for name, value in options.items() if value)
    keys = (f"{name}: {listing(_in_order(column))}" for name, column in fits.data.keys.items())
    facts = [
        ("Model", asked["model"]["formula"]),
        ("Covariates", written(fits.job.formulas)),
        ("Options", "; ".join(given)),
        ("Data", "; ".join([fits.data.describe(), *keys])),
        ("Bands", _bands(fits, level, uncertainty)),
        *(("Note", note) for note in fits.notes),
    ]
    items = (f"<dt>{name}</dt><dd>{text(fact)}</dd>" for name, fact in facts if fact)
    return f"<dl>{''.join(items)}</dl>"


def _in_order(column: np.ndarray) -> np.ndarray:
    return np.sort(column) if column.dtype.kind in "iuf" else column


def _bands(fits: FitState, level: float, uncertainty: str) -> str:
    form = fits.estimator.errors_from
    if form == "none":
        return "This method gives no standard errors, and so no bands."
    if form == "posterior":
        return f"Pointwise {100 * level:g}% credible bands."
    uncertainty = form_of(fits, uncertainty)
    how = f", from the {uncertainty} covariance"
    if uncertainty == "selection":
        how = ", which allow for the choice of knots and for any overdispersion"
    if uncertainty == "scaled":
        counted = fits.data.traits.counted and not fits.data.traits.individual
        how = ", widened by any overdispersion, unlike the standard errors" * counted
    return f"Pointwise {100 * level:g}% confidence bands{how}."


def _worst(judged: Judged) -> str:
    counts = judged.curves["verdict"].value_counts()
    tally = "".join(
        f'<li class="{name}"><b>{counts[name]:,}</b> {name}</li>'
        for name in VERDICTS
        if name in counts
    )
    faulty, listed = counts.reindex(VERDICTS[:3]).sum(), judged.leading(VERDICTS[:3])
    rows = "".join(
        f'<tr><td><a href="#curve={row.Index}">{text(row.label)}</a></td>'
        f'<td class="{row.verdict!s}">{row.verdict!s}</td>{cells("td", [row.reason])}</tr>'
        for row in listed.itertuples()
    )
    more = f"<p>The list of curves below has all {faulty:,.0f}, the worst first.</p>"
    table = f'<h2>Look at these first</h2><table id="worst">{rows}</table>' if rows else ""
    return f'<ul id="tally">{tally}</ul>{table}{more if faulty > len(listed) else ""}'


def _index(fits: FitState, judged: Judged, openings: pd.DataFrame, level: float) -> dict[str, Any]:
    curves, time = judged.curves.sort_index(), timeline(fits.data.keys, len(fits))
    index = {
        "packet": PACKET,
        "labels": [printable(label) for label in curves["label"]],
        "verdicts": curves["verdict"].tolist(),
        "order": judged.curves.index.tolist(),
        "band": f"{100 * level:g}% band",
        "cause": CAUSE,
        "residual": residual_name(fits),
        "counts": fits.data.traits.counted,
    }
    if time.key is not None and openings["ex"].notna().any():
        age = openings["age"].mode().iloc[0]
        values = np.where(
            (openings["age"] == age) & fits.estimates.optimal, openings["ex"], np.nan
        ).tolist()
        index["trend"] = {
            "key": printable(time.key),
            "age": f"{age:.4g}",
            "names": [printable(name) for name in time.names],
            "series": time.series.tolist(),
            "x": time.x.tolist(),
            "y": [float(f"{value:.4g}") if np.isfinite(value) else None for value in values],
        }
    return index
