"""`jaxmort surface`"""

from pathlib import Path
from typing import Any

import click

from jaxmort.choices import SURFACE_PLOTS
from jaxmort.cli import surface_options as shared
from jaxmort.cli.output import file_option, out_option, show, show_notes, write_frame
from jaxmort.cli.running import exit_on_failures, progress_bar
from jaxmort.cli.source import Source, data_options


@click.command("surface")
@data_options
@click.option("--model", help="A surface from `jaxmort models`.  [default: lee-carter]")
@shared.surface_options
@out_option
@file_option("--terms", "Write the terms over age, year and cohort")
@file_option("--residuals", "Write each cell's fitted rate and residual")
@shared.picture_options(SURFACE_PLOTS)
def command(
    source: Source,
    model: str | None,
    options: dict[str, Any],
    plot_kind: str | None,
    **files: Path | None,
) -> None:
    """Fit a model over age and year to each population in DATA."""
    surfaces, data = shared.loaded(source, model, options)
    outputs = shared.checked_outputs(files, source, plot_kind)

    from jaxmort.api.surfaces import Surfaces, fit_surface

    if not isinstance(surfaces, Surfaces):
        with progress_bar() as progress:
            surfaces = fit_surface(data, model or "lee-carter", progress=progress, **options)
    tables = {"out": surfaces.to_frame, "terms": surfaces.terms, "residuals": surfaces.residuals}
    for name in filter(outputs.__contains__, tables):
        table = tables[name]()
        write_frame(table, outputs[name], source.paths)
        show_notes(table.attrs.get("notes", ()))
    show(surfaces)
    shared.write_documents(surfaces, outputs, plot_kind)
    exit_on_failures(surfaces.to_frame())
