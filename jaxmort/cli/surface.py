"""`jaxmort surface`"""

from typing import Any

import click

from jaxmort.choices import SURFACE_PLOTS
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.running import progress_bar
from jaxmort.cli.source import Source, data_options
from jaxmort.cli.surface_options import loaded, surface_options


@click.command("surface")
@data_options
@click.option("--model", help="A surface from `jaxmort models`.  [default: lee-carter]")
@surface_options
@delivery_options(
    SURFACE_PLOTS,
    SURFACE_PLOTS[0],
    terms="Write the terms over age, year and cohort",
    residuals="Write each cell's fitted rate and residual",
)
def command(source: Source, model: str | None, options: dict[str, Any], delivery: Delivery) -> None:
    """Fit a model over age and year to each population in DATA."""
    surfaces, data = loaded(source, model, options)
    delivery.guard(source.paths)

    from jaxmort.api.surfaces import Surfaces, fit_surface

    if not isinstance(surfaces, Surfaces):
        with progress_bar() as progress:
            surfaces = fit_surface(data, model or "lee-carter", progress=progress, **options)
    tables = {"out": surfaces.to_frame, "terms": surfaces.terms, "residuals": surfaces.residuals}
    delivery.deliver(surfaces, tables)
