"""`jaxmort forecast`"""

from functools import cache
from typing import TYPE_CHECKING, Any

import click

from jaxmort import choices
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.fit_options import flag
from jaxmort.cli.measures import KEYWORDS, MEASURES, Shown, measure_options
from jaxmort.cli.output import show_frame, show_notes
from jaxmort.cli.running import progress_bar
from jaxmort.cli.source import Source, data_options
from jaxmort.cli.surface_options import forecast_options, loaded, surface_options
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = {
    "rates": Shown("to_frame", ("confidence",)),
    "table": Shown("life_table", ()),
    **{
        n: each._replace(flags=(*each.flags, "confidence", "cohort"))
        for n, each in MEASURES.items()
    },
    # Here --years names those that are fitted.
    "survival": Shown("survival_probability", ("at", "term", "confidence", "cohort"), "term"),
}
_EXAMPLES = {"interest": "0.03", "term": "10"}


@click.command("forecast")
@data_options
@click.option("--horizon", type=int, help="The number of years.  [default: 20]")
@click.option("--model", help="A surface, or a law to fit year by year.  [default: trend]")
@surface_options
@forecast_options
@click.option(
    "--show",
    "what",
    type=click.Choice(list(_SHOWN)),
    metavar="WHAT",
    help=f"{', '.join(_SHOWN)}. Survival is over --term years.  [default: rates]",
)
@measure_options
@delivery_options(choices.FORECAST_PLOTS, choices.FORECAST_PLOTS[0])
def command(
    source: Source,
    horizon: int | None,
    model: str | None,
    options: dict[str, Any],
    settings: dict[str, Any],
    what: str | None,
    delivery: Delivery,
    **flags: object,
) -> None:
    """Forecast the mortality of each population in DATA.

    DATA may also be saved surfaces, a saved forecast, or the saved fits of a law.
    """
    keywords = _keywords(what or "rates", flags, "plot" in delivery)
    saved, data = loaded(source, model, options)
    delivery.guard(source.paths)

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

    @cache
    def table() -> "pd.DataFrame":
        return getattr(future, _SHOWN[what or "rates"].function)(**keywords)

    def show_table() -> None:
        show_frame(table())
        show_notes(table().attrs["notes"])

    delivery.deliver(future, {"out": table}, show_table if what else None, {"age": flags["at"]})


def _keywords(what: str, flags: dict[str, object], plotted: bool) -> dict[str, object]:
    shown, given = _SHOWN[what], {name: value for name, value in flags.items() if value is not None}
    for name in given.keys() - {*shown.flags, *["at"] * plotted}:
        raise InputError(f"{flag(name)} does not apply to --show {what}.")
    if shown.needed and shown.needed not in given:
        needed = flag(shown.needed)
        raise InputError(f"--show {what} needs {needed}, as in {needed} {_EXAMPLES[shown.needed]}.")
    renamed = KEYWORDS | ({"term": "years"} if what == "survival" else {})
    return {
        renamed.get(name, name): given[name] for name in shown.flags if name in given
    } | shown.named
