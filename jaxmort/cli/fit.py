"""`jaxmort fit`"""

import math
import re
from pathlib import Path

import click

from jaxmort.cli.fit_options import FitOptions, fit_options, numbers, parsed_by
from jaxmort.cli.output import file_option, out_option, refuse_overwriting, write_frame
from jaxmort.cli.running import exit_on_failures, keep_compiled_code, progress_bar
from jaxmort.cli.source import Source, data_options
from jaxmort.errors import InputError


def _ages(text: str) -> list[float]:
    whole = re.fullmatch(r"(\d{1,5})-(\d{1,5})", text)
    return list(range(int(whole[1]), int(whole[2]) + 1)) if whole else numbers(text)


@click.command("fit")
@data_options
@click.option("--model", default="spline", show_default=True, help="A name from `jaxmort models`.")
@fit_options
@out_option
@file_option("--trace", "Write the spline's fit at each number of knots")
@file_option("--predict", "Write hazard, survival, distribution and density with bands")
@click.option(
    "--at",
    metavar="FROM-TO|AGE,AGE",
    callback=parsed_by(_ages),
    help="The ages of --predict.  [default: the fitted ages]",
)
@file_option("--intervals", "Write confidence intervals for the parameters")
@click.option(
    "--interval-method",
    type=click.Choice(["delta", "profile", "bootstrap"]),
    default="delta",
    show_default=True,
)
@click.option(
    "--uncertainty",
    type=click.Choice(["scaled", "plain", "expected", "observed", "sandwich"]),
    default="scaled",
    show_default=True,
    help="The covariance behind bands and intervals.",
)
@click.option(
    "--confidence",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The level of bands and intervals.",
)
def command(
    source: Source,
    model: str,
    options: FitOptions,
    at: list[float] | None,
    interval_method: str,
    uncertainty: str,
    confidence: float,
    **files: Path | None,
) -> None:
    """Fit a model to every curve in DATA.

    DATA is files, a folder, or bundled data such as example:denmark.
    """
    outputs = {name: path for name, path in files.items() if path}
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise InputError("Two outputs name the same file. Give each a name of its own.")
    if at is not None and "predict" not in outputs:
        raise InputError("--at gives the ages for --predict. Add --predict FILE.")
    data = source.load()
    for path in outputs.values():
        refuse_overwriting(path, source.paths)

    from jaxmort.fitting import fit

    keep_compiled_code()
    with progress_bar() as progress:
        fits = fit(data, *options.models(model), progress=progress, **options.keywords)
    frame = fits.to_frame()
    bands = {"level": confidence, "uncertainty": uncertainty}
    tables = {
        "out": lambda: frame,
        "trace": fits.trace,
        "predict": lambda: fits.predict(
            at or _spanning(frame["age_min"].min(), frame["age_max"].max()), **bands
        ),
        "intervals": lambda: fits.intervals(method=interval_method, **bands),
    }
    for name, table in tables.items():
        if name in outputs:
            write_frame(table(), outputs[name], source.paths)
    click.echo(fits)
    exit_on_failures(frame)


def _spanning(first: float, last: float) -> list[float]:
    """Whole ages where they are about as many as a life has years, and otherwise 101 even steps."""
    if 10 <= last - first <= 200:
        return list(range(math.ceil(first), math.floor(last) + 1))
    return [first + (last - first) * step / 100 for step in range(101)] if last > first else [0]
