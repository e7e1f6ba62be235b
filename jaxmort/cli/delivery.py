"""The one way in which every verb that has a result saves, writes, shows and draws it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort.cli.output import file_option, guard, out_option, show, show_notes, write_frame
from jaxmort.cli.running import exit_on_failures
from jaxmort.errors import InputError
from jaxmort.storage.files import PAGES, PICTURES, SAVED

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.api.result import Result

Command = Callable[..., Any]


def with_options(command: Command, *options: Callable[[Command], Command]) -> Command:
    """As if they were written above it, in this order."""
    return functools.reduce(lambda inner, add: add(inner), reversed(options), command)


@dataclass(frozen=True)
class Delivery:
    """The files that were asked for, by the names of their flags."""

    files: Mapping[str, Path]
    plot_kind: str | None

    def __post_init__(self) -> None:
        if len({path.resolve() for path in self.files.values()}) < len(self.files):
            raise InputError("Two outputs name the same file. Give each a name of its own.")
        if self.plot_kind is not None and "plot" not in self.files:
            raise InputError("--plot-kind says what --plot draws. Add --plot FILE.")

    def __contains__(self, name: str) -> bool:
        return name in self.files

    def guard(self, inputs: Iterable[Path]) -> None:
        """Refuse to replace an input, before any long work."""
        for path in self.files.values():
            guard(path, inputs)

    def deliver(
        self,
        result: "Result",
        tables: Mapping[str, Callable[[], "pd.DataFrame | Result"]],
        shown: Callable[[], None] | None = None,
        for_plot: Mapping[str, object] | None = None,
        for_report: Mapping[str, object] | None = None,
        saved: "Result | None" = None,
    ) -> None:
        """By default the result itself is `saved`, and its summary `shown`. It exits with 1 if
        nothing was fitted."""
        if "save" in self:
            (saved or result).save(self.files["save"])
            show(f"Saved {len(result):,} fit(s) to {self.files['save']}.", err=True)
        for name in (each for each in tables if each in self):
            write_frame(table := tables[name](), self.files[name])
            if not shown:
                notes = getattr(table, "attrs", {}).get("notes", ())
                show_notes(note for note in notes if note not in result.notes)
        shown() if shown else show(result)
        if "report" in self:
            result.report(self.files["report"], **(for_report or {}))
            show(f"Wrote the report to {self.files['report']}.", err=True)
        if "plot" in self:
            from jaxmort.report.plots.canvas import write_panels

            write_panels(result._panels(self.plot_kind, **(for_plot or {})), self.files["plot"])
            show(f"Wrote the plot to {self.files['plot']}.", err=True)
        exit_on_failures(result._outcomes())


def delivery_options(
    plots: Sequence[str], default: str, **tables: str
) -> Callable[[Command], Command]:
    """Adds `--out`, `--save`, `--plot`, `--report` and a flag for each further table, with its
    help. The command gets them as one `delivery`."""
    options = [
        out_option,
        *(file_option("--" + name.replace("_", "-"), help) for name, help in tables.items()),
        file_option("--save", "Save the result, for a verb or jaxmort.load to take back", [SAVED]),
        file_option("--report", "Write a page on which to browse the result", PAGES),
        file_option("--plot", "Draw the result", PICTURES),
        click.option(
            "--plot-kind",
            type=click.Choice(plots),
            metavar="KIND",
            help=f"{', '.join(plots)}.  [default: {default}]",
        ),
    ]

    def add(command: Command) -> Command:
        @functools.wraps(command)
        def with_delivery(plot_kind: str | None, **given: Any) -> None:
            named = {name: given.pop(name) for name in ("out", *tables, "save", "report", "plot")}
            files = {name: path for name, path in named.items() if path}
            command(delivery=Delivery(files, plot_kind), **given)

        return with_options(with_delivery, *options)

    return add
