"""`jaxmort incidence`"""

from typing import Any

import click

from jaxmort.choices import FINDINGS_PLOTS
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.explaining import (
    Curves,
    curves_options,
    deliver,
    keywords_of,
    over_option,
    without_option,
)
from jaxmort.cli.fit_options import ages_listed, parsed_by
from jaxmort.cli.measures import cohort_option, confidence_option, ends_options, uncertainty_option
from jaxmort.cli.running import progress_bar


@click.command("incidence")
@curves_options
@over_option
@without_option
@click.option(
    "--at",
    "by_ages",
    metavar="FROM-TO|AGE,AGE",
    callback=parsed_by(ages_listed),
    help="The ages; inf is the whole of life.  [default: the classes' edges, or the deaths]",
)
@click.option(
    "--since", type=float, metavar="AGE", help="Where the lives start.  [default: the youngest age]"
)
@cohort_option
@confidence_option
@uncertainty_option
@ends_options
@delivery_options(FINDINGS_PLOTS["incidence"], "stacked")
def command(
    curves: Curves,
    over: str,
    without: tuple[str, ...],
    by_ages: list[float] | None,
    delivery: Delivery,
    **flags: Any,
) -> None:
    """The chance of dying of each cause in DATA by each age, while the others act too."""
    from jaxmort.api.combined import combined
    from jaxmort.api.explaining import incidence

    loaded = curves.load(delivery)
    loaded = combined(loaded, over, without=without) if without else loaded
    with progress_bar() as progress:
        found = incidence(loaded, by_ages, over=over, progress=progress, **keywords_of(flags))
    deliver(found, delivery)
