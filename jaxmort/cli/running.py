"""What the verbs that fit share while they run: progress and failures."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from jaxmort.cli.output import show

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """A bar on a terminal, which vanishes when the work is done; nothing elsewhere."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Compiling", total=None)
        yield lambda done, total: bar.update(
            task,
            completed=done,
            total=total or None,
            description="Fitting" if done else "Compiling",
        )


def exit_on_failures(frame: "pd.DataFrame") -> None:
    count_failures(frame["status"].value_counts().to_dict(), frame)


def count_failures(statuses: Mapping[Any, int], first_rows: "pd.DataFrame") -> None:
    """Count the fits that reached no optimum on stderr, and exit with 1 if that is all of them."""
    import numpy as np

    from jaxmort.engine.status import FIRST_OPTIMAL, Status

    failed = {name: n for name, n in statuses.items() if Status[name] < FIRST_OPTIMAL}
    n_failed, total = sum(failed.values()), sum(statuses.values())
    if failed:
        counts = ", ".join(f"{n:,} {name}" for name, n in failed.items())
        show(f"{n_failed:,} of {total:,} fit(s) failed: {counts}.", err=True)
    if n_failed == total:
        row = first_rows.iloc[0]
        keys = row.iloc[: np.isin(first_rows.columns, ["model", "status"]).argmax()]
        which = ", ".join(f"{name}={value}" for name, value in keys.items()) or "the curve"
        show(f"Error: nothing could be fitted. For {which}: {row['message']}", err=True)
        sys.exit(1)
