"""`jaxmort backtest`"""

from pathlib import Path
from typing import Any

import click

from jaxmort.cli import surface_options as shared
from jaxmort.cli.fit_options import models_listed, numbers, parsed_by
from jaxmort.cli.output import guard, out_option, show_frame, show_notes, write_frame
from jaxmort.cli.running import progress_bar
from jaxmort.cli.source import Source, data_options


@click.command("backtest")
@data_options
@click.option("--models", default="trend,lee-carter", show_default=True, help="Surfaces or laws.")
@click.option("--horizon", default=10, show_default=True, help="The years that are forecast.")
@click.option("--window", default=30, show_default=True, help="The years that are fitted.")
@click.option(
    "--origins",
    metavar="YEAR,YEAR",
    callback=parsed_by(lambda text: [int(year) for year in numbers(text)]),
    help="The last fitted years.  [default: three, a horizon apart]",
)
@click.option("--by-case", is_flag=True, help="Give a row for each population and origin.")
@shared.surface_options
@shared.forecast_options
@out_option
def command(
    source: Source,
    models: str,
    options: dict[str, Any],
    settings: dict[str, Any],
    out: Path | None,
    **how: Any,
) -> None:
    """Forecast from past years of DATA, and score each model against what then happened."""
    _, data = shared.loaded(source, models, options)
    if out:
        guard(out, source.paths)

    from jaxmort.api.backtest import backtest

    names = models_listed(models)
    with progress_bar() as progress:
        table = backtest(data, names, progress=progress, **how, **options, **settings)
    if out:
        write_frame(table, out, source.paths)
    show_frame(table)
    show_notes(table.attrs["notes"])
