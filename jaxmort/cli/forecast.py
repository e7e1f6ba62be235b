"""`jaxmort forecast`"""

from typing import Any

import click

from jaxmort.cli.futures import Showing, showing_options
from jaxmort.cli.running import progress_bar
from jaxmort.cli.source import Source, data_options
from jaxmort.cli.surface_options import forecast_options, loaded, surface_options


@click.command("forecast")
@data_options
@click.option("--horizon", type=int, help="The number of years.  [default: 20]")
@click.option("--model", help="A surface, or a law to fit year by year.  [default: trend]")
@surface_options
@forecast_options
@showing_options
def command(
    source: Source,
    horizon: int | None,
    model: str | None,
    options: dict[str, Any],
    settings: dict[str, Any],
    showing: Showing,
) -> None:
    """Forecast the mortality of each population in DATA.

    DATA may also be saved surfaces, a saved forecast, or the saved fits of a law.
    """
    saved, data = loaded(source, model, options)
    showing.delivery.guard(source.paths)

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
    showing.deliver(future)
