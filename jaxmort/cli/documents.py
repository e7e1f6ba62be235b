"""The outputs of `jaxmort fit` that are not tables: saved fits, a plot and the report."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort.cli.output import file_option, show
from jaxmort.report.plots import PLOTS
from jaxmort.storage.files import PAGES, PICTURES, SAVED

if TYPE_CHECKING:
    from jaxmort.api.results import Fits

_OPTIONS = (
    file_option("--report", "Write a page on which to browse the fits", PAGES),
    file_option("--plot", "Draw the fits", PICTURES),
    click.option(
        "--plot-kind",
        type=click.Choice(PLOTS),
        metavar="KIND",
        help=f"{', '.join(PLOTS)}.  [default: overview]",
    ),
    file_option("--save", "Save the fits, for any verb or jaxmort.load to take back", [SAVED]),
)


def document_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for add in reversed(_OPTIONS):
        command = add(command)
    return command


def write_saved(fits: "Fits", outputs: Mapping[str, Path]) -> None:
    if "save" in outputs:
        fits.save(outputs["save"])
        show(f"Saved {len(fits):,} fit(s) to {outputs['save']}.", err=True)


def write_pictures(
    fits: "Fits", outputs: Mapping[str, Path], kind: str | None, level: float, uncertainty: str
) -> None:
    if "report" in outputs:
        fits.report(outputs["report"], level=level, uncertainty=uncertainty)
        show(f"Wrote the report to {outputs['report']}.", err=True)
    if "plot" in outputs:
        write_plot(
            fits._panels(kind or "overview", level=level, uncertainty=uncertainty), outputs["plot"]
        )


def write_plot(panels: Any, out: Path) -> None:
    from jaxmort.report.plots.canvas import write_panels

    write_panels(panels, out)
    show(f"Wrote the plot to {out}.", err=True)
