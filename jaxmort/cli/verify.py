"""`jaxmort verify`"""

import sys
from dataclasses import replace
from pathlib import Path

import click

from jaxmort.cli.fit_options import FitOptions, fit_options
from jaxmort.cli.output import out_option, show, write_frame
from jaxmort.cli.running import progress_bar
from jaxmort.cli.source import Source, data_options
from jaxmort.errors import InputError
from jaxmort.storage.files import refuse_overwriting


@click.command("verify")
@data_options
@click.option(
    "--model", multiple=True, help="A name from `jaxmort models`. Repeats.  [default: all]"
)
@fit_options
@out_option
def command(source: Source, model: tuple[str, ...], options: FitOptions, out: Path | None) -> None:
    """Check derivatives, integrals and optima against independent computations.

    It checks every built-in model, or those named, on DATA or on a bundled curve. The table shows
    the worst case of each check, and --out FILE.json gets them all. A failure exits with 1.
    """
    if not source.names and (source.where or any(source.options.values())):
        raise InputError("A flag for reading or selecting data was given, but no DATA. Name them.")
    reading = replace(source, ages=None)
    data = reading.load() if source.names else None
    if out:
        refuse_overwriting(out, reading.paths)

    from jaxmort.surfaces.catalogue import surface_named
    from jaxmort.verification import verify

    surfaces = [name for name in model if name != "p-spline" and surface_named(name)]
    models = [*options.models(*(name for name in model if name not in surfaces)), *surfaces] or None
    with progress_bar() as progress:
        result = verify(data, models, ages=source.ages, progress=progress, **options.keywords)
    show(result)
    if out:
        write_frame(result.to_frame(), out, reading.paths)
    if not result.passed:
        sys.exit(1)


for parameter in command.params:
    if parameter.name == "data":
        parameter.required, parameter.metavar = False, "[DATA]..."
