"""`jaxmort experience`"""

from pathlib import Path
from typing import Any

import click

from jaxmort.cli.documents import write_plot
from jaxmort.cli.fit_options import classes_listed, parsed_by
from jaxmort.cli.output import file_option, guard, out_option, show
from jaxmort.cli.source import Source, data_options, other_data
from jaxmort.storage.files import PICTURES
from jaxmort.storage.tables import write


@click.command("experience")
@data_options
@click.option("--standard", required=True, metavar="DATA", help="A table, or a saved fit.")
@click.option(
    "--standard-where", metavar="KEY=VALUE", multiple=True, help="Choose among its curves."
)
@click.option(
    "--classes",
    metavar="WIDTH|AGE,AGE",
    default="5",
    show_default=True,
    callback=parsed_by(classes_listed),
    help="The age bands.",
)
@click.option("--confidence", default=0.95, show_default=True, help="The level of intervals.")
@out_option
@file_option("--plot", "Draw the ratios", PICTURES)
def command(
    source: Source,
    standard: str,
    standard_where: tuple[str, ...],
    classes: Any,
    confidence: float,
    out: Path | None,
    plot: Path | None,
) -> None:
    """Set the deaths in DATA beside those that a standard expects.

    There is a table by age band, by calendar year and by each key of --by, by lives and by any
    --amounts. A workbook in --out has them as sheets.
    """
    from jaxmort.api.experience import experience

    data, against = source.load(), other_data(standard, standard_where)
    for path in filter(None, (out, plot)):
        guard(path, source.paths)
    study = experience(data, against, classes=classes, level=confidence)
    show(study)
    if out:
        write(study, out, overwrite_input=True)
        show(f"Wrote the study to {out}.", err=True)
    if plot:
        write_plot(study._panels(), plot)
