"""`jaxmort fit` on more curves than one piece holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort.cli.output import show, show_frame, show_notes
from jaxmort.cli.running import count_failures, progress_bar
from jaxmort.engine.status import FIRST_OPTIMAL, Status

if TYPE_CHECKING:
    from jaxmort.data import Data

_SHOWN = ("status", "usable", "objective", "chi2", "chi2_df", "chi2_p", "n_knots", "selection")

restart_option = click.option(
    "--restart", is_flag=True, help="Discard an unfinished run to --out, and do not resume it."
)


def fit_in_pieces(
    data: "Data | Iterator[Data]",
    inputs: list[Path],
    model: object,
    out: Path,
    restart: bool,
    keywords: dict[str, Any],
) -> None:
    from jaxmort.api.streaming import stream
    from jaxmort.report.summary import usable_line

    with progress_bar() as progress:
        outcome, first = stream(data, inputs, model, out, restart, progress=progress, **keywords)
    if outcome.resumed:
        show(f"Resumed an unfinished run, which had done {outcome.resumed:,} curve(s).", err=True)
    show(f"Wrote {outcome.curves:,} row(s) to {out}.", err=True)
    show(f"{first['model'][0]} fitted by {first['method'][0]} to {outcome.curves:,} curves")
    optimal = sum(n for name, n in outcome.statuses.items() if Status[name] >= FIRST_OPTIMAL)
    show(usable_line(outcome.usable, optimal, outcome.curves))
    for title, counts in (("Status", outcome.statuses), ("Selection", outcome.selections)):
        if counts:
            show(f"{title}: " + ", ".join(f"{n:,} {name}" for name, n in counts.items()))
    keys = list(first)[: list(first).index("model")]
    shown = first[[*keys, *(name for name in _SHOWN if name in first)]].dropna(axis=1, how="all")
    show("")
    show_frame(shown.head(8), "The first curves")
    show_notes(outcome.notes)
    count_failures(outcome.statuses, first)
