"""`jaxmort fit`"""

import math
from typing import TYPE_CHECKING, Any

import click

from jaxmort import choices
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.fit_options import FitOptions, ages_listed, fit_options, parsed_by
from jaxmort.cli.given import Given, given_options
from jaxmort.cli.output import show
from jaxmort.cli.placement import Place, placement_options
from jaxmort.cli.running import progress_bar
from jaxmort.cli.saved import saved_fits
from jaxmort.cli.source import Source, data_options
from jaxmort.cli.streamed import fit_in_pieces, restart_option
from jaxmort.collector import paused
from jaxmort.errors import InputError
from jaxmort.report.plots import PLOTS
from jaxmort.storage.files import STREAMED

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.api.fits import Fits


@click.command("fit")
@data_options
@click.option("--model", help="A name from `jaxmort models`.  [default: spline]")
@fit_options
@placement_options
@restart_option
@delivery_options(
    PLOTS,
    "overview",
    trace="Write the spline's fit at each number of knots",
    ratios="Write the covariates' hazard ratios",
    term_tests="Write the likelihood-ratio and Wald tests of their terms",
    proportionality="Write the tests of whether their ratios change with age",
    predict="Write hazard, survival, distribution and density with bands",
    intervals="Write confidence intervals for the parameters",
    posterior="Write a summary of a law's posterior, drawn by NUTS",
)
@given_options
@click.option("--groups", metavar="COL,COL", help="The covariates of --plot-kind groups.")
@click.option(
    "--at",
    metavar="FROM-TO|AGE,AGE",
    callback=parsed_by(ages_listed),
    help="The ages of --predict.  [default: the fitted ages]",
)
@click.option(
    "--interval-method",
    type=click.Choice(choices.INTERVALS),
    default="delta",
    show_default=True,
)
@click.option(
    "--uncertainty",
    type=click.Choice(choices.UNCERTAINTIES),
    default="auto",
    show_default=True,
    help="The form of bands and intervals: auto is selection for free knots, and else scaled.",
)
@click.option(
    "--confidence",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The level of bands and intervals.",
)
@click.option(
    "--prior",
    "priors",
    metavar="NAME=DIST",
    multiple=True,
    help="posterior: c=norm:1.1,0.02. Repeats.",
)
@click.option("--draws", type=int, help="posterior: those of all chains.  [default: 2000]")
def command(
    source: Source,
    priors: tuple[str, ...],
    draws: int | None,
    model: str | None,
    options: FitOptions,
    at: list[float] | None,
    given: Given,
    groups: str | None,
    interval_method: str,
    uncertainty: str,
    confidence: float,
    place: Place,
    restart: bool,
    delivery: Delivery,
) -> None:
    """Fit a model to every curve in DATA.

    DATA is files, a folder, or bundled data such as example:denmark. It may also be a file that
    --save wrote, whose fits are used as they are unless --model is given.
    """
    outputs = delivery.files
    if at is not None and "predict" not in outputs:
        raise InputError("--at gives the ages for --predict. Add --predict FILE.")
    if groups and delivery.plot_kind != "groups":
        raise InputError("--groups names the groups of a plot. Add --plot FILE --plot-kind groups.")
    if (priors or draws) and "posterior" not in outputs:
        raise InputError("--prior and --draws are for --posterior. Add --posterior FILE.")
    fits = saved_fits(source, model, options)
    only_rows = outputs.keys() == {"out"} and outputs["out"].suffix.lower() in STREAMED
    pieces = source.pieces() if only_rows and fits is None and not options.pools else None
    data = pieces or (source.load() if fits is None else fits.data)

    with paused():
        from jaxmort.api.fit import fit
        from jaxmort.api.streaming import is_long

    (chosen,) = options.models(model or "spline")
    delivery.guard(source.paths)
    if fits is None:
        with place.keywords() as where:
            keywords = options.keywords | where
            if only_rows and is_long(data, chosen, options.keywords):
                return fit_in_pieces(data, source.paths, chosen, outputs["out"], restart, keywords)
            with progress_bar() as progress:
                fits = fit(data, chosen, progress=progress, **keywords)
    saved, fits = fits, given.applied_to(fits)
    bands: dict[str, Any] = {"level": confidence, "uncertainty": uncertainty}
    tables = {
        "out": fits.to_frame,
        "trace": fits.trace,
        "ratios": lambda: fits.hazard_ratios(level=confidence),
        "term_tests": fits.term_tests,
        "proportionality": fits.proportionality_test,
        "predict": lambda: fits.predict(at or _fitted_ages(fits.to_frame()), **bands),
        "posterior": lambda: _posterior(fits, priors, draws, **bands),
        "intervals": lambda: fits.intervals(method=interval_method, **bands),
    }
    drawing = bands | {"by": groups and groups.split(",")}
    delivery.deliver(fits, tables, for_plot=drawing, for_report=bands, saved=saved)


def _posterior(
    fits: "Fits", priors: tuple[str, ...], draws: int | None, level: float, uncertainty: str
) -> "pd.DataFrame":
    with progress_bar() as progress:
        posterior = fits.posterior(
            priors=dict(each.rpartition("=")[::2] for each in priors),
            draws=draws or 2000,
            uncertainty="plain" if uncertainty == "auto" else uncertainty,
            progress=progress,
        )
    show(f"{posterior}\n")
    return posterior.to_frame(level=level)


def _fitted_ages(frame: "pd.DataFrame") -> list[float]:
    """Whole ages where they are about as many as a life has years, and otherwise 101 even steps."""
    first, last = frame["age_min"].min(), frame["age_max"].max()
    if 10 <= last - first <= 200:
        return list(range(math.ceil(first), math.floor(last) + 1))
    return [first + (last - first) * step / 100 for step in range(101)] if last > first else [0]
