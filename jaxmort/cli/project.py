"""`jaxmort project`"""

from dataclasses import replace
from typing import Any

import click

from jaxmort import choices
from jaxmort.cli.explaining import Curves, curves_options, keywords_of
from jaxmort.cli.futures import Showing, showing_options
from jaxmort.cli.given import Given, given_options
from jaxmort.cli.measures import ends_options, uncertainty_option
from jaxmort.cli.source import as_read
from jaxmort.errors import InputError


@click.command("project")
@curves_options
@click.option("--base-year", type=int, help="The year that the base is for.  [default: its own]")
@click.option("--horizon", type=int, help="The number of years after that.  [default: 60]")
@click.option(
    "--acts-on",
    type=click.Choice(choices.ACTS_ON),
    help="Whether the scale has falls in q, or in ln m.  [default: q]",
)
@click.option("--multiple", type=float, help="Of the base: 0.95 for 95%.  [default: 1]")
@click.option("--scale-per", type=float, help="The scale's unit: 1, or 100 for per cent.")
@click.option("--scale-sheet", metavar="NAME,NAME", help="The scale's worksheets.")
@click.option(
    "--scale-where", metavar="KEY=VALUE", multiple=True, help="Choose among the scale's curves."
)
@click.option("--paths", type=int, help="As for `jaxmort forecast`.")
@click.option("--seed", type=int, help="That of the paths.  [default: 0]")
@given_options
@uncertainty_option
@ends_options
@showing_options
def command(
    curves: Curves,
    scale_per: float | None,
    scale_sheet: str | None,
    scale_where: tuple[str, ...],
    given: Given,
    showing: Showing,
    **flags: Any,
) -> None:
    """Carry a base on by an improvement scale. DATA is BASE SCALE...

    BASE is a table, data to fit with --model, or a saved result. SCALE is one or more files, such
    as one for each sex, or one rate such as 0.015.
    """
    base, *named = curves.source.names
    if not named:
        raise InputError("Give a base and then a scale, as in: jaxmort project base.csv scale.csv")

    from jaxmort.api.project import project
    from jaxmort.io.improvements.reading import read_scale
    from jaxmort.io.numbers import is_number

    is_rate = len(named) == 1 and is_number(named[0])
    rates = float(named[0].rstrip("%")) / (100 if "%" in named[0] else 1) if is_rate else named
    scale, paths = read_scale(rates, scale_per, scale_sheet)
    showing.delivery.guard(paths)
    where = dict[str, object]()
    for key, _, value in (pair.partition("=") for pair in scale_where):
        where |= as_read(scale.keys, key, value)
    loaded = replace(curves, source=replace(curves.source, names=(base,))).load(showing.delivery)
    future = project(given.applied_to(loaded), scale, where=where, **keywords_of(flags))
    showing.deliver(future)
