"""`jaxmort forecast`"""

from pathlib import Path
from typing import Any

import click

from jaxmort import choices
from jaxmort.cli import surface_options as shared
from jaxmort.cli.fit_options import ages_listed, flag, parsed_by
from jaxmort.cli.output import out_option, show, show_frame, show_notes, write_frame
from jaxmort.cli.running import progress_bar
from jaxmort.cli.source import Source, data_options
from jaxmort.errors import InputError

_TERMS = ("interest", "term", "timing", "frequency", "deferred", "growth")
_SHOWN = {
    "rates": ("to_frame", ("level",)),
    "expectancy": ("life_expectancy", ("age", "level", "cohort")),
    "table": ("life_table", ()),
    "annuity": ("annuity", ("age", "level", "cohort", *_TERMS)),
}
_FLAGS = {"age": "at", "level": "confidence"}


@click.command("forecast")
@data_options
@click.option("--horizon", type=int, help="The number of years.  [default: 20]")
@click.option("--model", help="A surface, or a law to fit year by year.  [default: trend]")
@shared.surface_options
@shared.forecast_options
@click.option("--show", "what", type=click.Choice(list(_SHOWN)), help="[default: rates]")
@click.option(
    "--at",
    "age",
    metavar="FROM-TO|AGE,AGE",
    callback=parsed_by(ages_listed),
    help="The ages of a measure.",
)
@click.option("--cohort", is_flag=True, default=None, help="Follow each life through later years.")
@click.option("--confidence", "level", type=float, help="The level of intervals.  [default: 0.95]")
@click.option("--interest", type=float, help="annuity: the yearly rate, 0.03 for 3%.")
@click.option("--term", type=float, help="annuity: the most years.  [default: for life]")
@click.option("--timing", type=click.Choice(choices.TIMINGS), help="annuity.  [default: due]")
@click.option("--frequency", type=int, help="annuity: the payments in a year.  [default: 1]")
@click.option("--deferred", type=float, help="annuity: the years until it starts.")
@click.option("--growth", type=float, help="annuity: its yearly rise.")
@out_option
@shared.picture_options(choices.FORECAST_PLOTS)
def command(
    source: Source,
    horizon: int | None,
    model: str | None,
    options: dict[str, Any],
    settings: dict[str, Any],
    what: str | None,
    plot_kind: str | None,
    **flags: Any,
) -> None:
    """Forecast the mortality of each population in DATA.

    DATA may also be saved surfaces, a saved forecast, or the saved fits of a law.
    """
    files: dict[str, Path | None] = {n: flags.pop(n) for n in ("out", "save", "plot", "report")}
    method, takes = _SHOWN[what or "rates"]
    asked = {name: value for name, value in flags.items() if value is not None}
    for name in asked.keys() - {*takes, *["age"] * bool(files["plot"])}:
        raise InputError(
            f"{flag(_FLAGS.get(name, name))} does not apply to --show {what or 'rates'}."
        )
    if what == "annuity" and "interest" not in asked:
        raise InputError("--show annuity needs --interest, as in --interest 0.03.")
    saved, data = shared.loaded(source, model, options)
    outputs = shared.checked_outputs(files, source, plot_kind)

    from jaxmort.api.forecasts import Forecast
    from jaxmort.api.surfaces import forecast

    years = 20 if horizon is None else horizon
    if isinstance(saved, Forecast):
        future = saved._with(**settings, **({} if horizon is None else {"horizon": horizon}))
    elif saved is not None:
        future = saved.forecast(years, **settings)
    else:
        with progress_bar() as progress:
            future = forecast(
                data, years, model or "trend", progress=progress, **options, **settings
            )
    if what or "out" in outputs:
        table = getattr(future, method)(**{n: v for n, v in asked.items() if n in takes})
    if "out" in outputs:
        write_frame(table, outputs["out"], source.paths)
    if what:
        show_frame(table)
        show_notes(table.attrs["notes"])
    else:
        show(future)
    shared.write_documents(future, outputs, plot_kind, age=asked.get("age"))
