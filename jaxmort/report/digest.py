"""A result in brief, as text or as HTML with no script."""

from collections.abc import Sequence
from textwrap import fill
from typing import NamedTuple

import pandas as pd

from jaxmort.report.facts import Sheet, shown, text
from jaxmort.storage.text import printable

_MOST_ROWS = 40


class Digest(NamedTuple):
    title: str
    line: str
    table: pd.DataFrame
    notes: Sequence[str]
    subtitle: str = ""

    def text(self) -> str:
        table = self.table.to_string(
            index=False, max_rows=_MOST_ROWS, float_format="{:.6g}".format, na_rep=""
        )
        notes = (fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes)
        titles = filter(None, [self.title, self.subtitle])
        return printable("\n".join([*titles, self.line, "", table, "", *notes]).rstrip())

    def html(self, most: int | None = _MOST_ROWS) -> str:
        rows = [list(map(shown, row)) for row in self.table[:most].itertuples(index=False)]
        more = f": {len(rows)} of {len(self.table):,} rows" * (len(rows) < len(self.table))
        sheet = Sheet(self.line + more, list(self.table.columns), rows)
        notes = "".join(f"<p><small>Note: {text(note)}</small></p>" for note in self.notes)
        subtitle = f"<p>{text(self.subtitle)}</p>" * bool(self.subtitle)
        # The classes keep a notebook from reading a label's dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{text(self.title)}</strong></p>'
            f"{subtitle}{sheet.html()}{notes}</div>"
        )
