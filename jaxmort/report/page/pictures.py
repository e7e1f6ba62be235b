"""A report that is a summary and some pictures."""

import base64
import io
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import islice

from jaxmort.report.digest import Digest
from jaxmort.report.facts import text
from jaxmort.report.plots.canvas import Panel, figure_of
from jaxmort.storage.files import PAGES, FileName, checked_output, replacing
from jaxmort.version import __version__

MOST_SECTIONS = 48
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_pictured(
    digest: Digest,
    sections: Iterator[tuple[str, Sequence[Panel]]],
    path: FileName,
    tables: Sequence[Digest] = (),
) -> None:
    out, style = checked_output(path, PAGES), files(__package__).joinpath("page.css").read_text()
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{text(digest.title)}</title><style>{style}img {{ max-width: 100%; }}",
        f"strong {{ font-size: 1.5em; }}</style></head><body>{digest.html(None)}",
    ]
    parts += [each.html(None) for each in tables]
    for heading, panels in islice(sections, MOST_SECTIONS):
        figure_of(panels).savefig(picture := io.BytesIO(), format="png", dpi=100)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        title = f"<h2>{text(heading)}</h2>" * (heading != "the curve")
        parts.append(f'{title}<img alt="Plots for {text(heading)}" src="{source}">')
    if next(sections, None):
        parts.append(f"<p>Only the first {MOST_SECTIONS} are drawn. Select others to see them.</p>")
    parts.append(f"<footer>jaxmort {__version__}</footer></body></html>\n")
    with replacing(out) as stream:
        stream.write("\n".join(parts).encode())
