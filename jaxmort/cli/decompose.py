"""`jaxmort decompose`"""

from typing import TYPE_CHECKING

import click

from jaxmort.choices import FINDINGS_PLOTS
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.explaining import Sides, deliver, sides_options
from jaxmort.cli.fit_options import classes_listed, parsed_by
from jaxmort.cli.running import progress_bar

if TYPE_CHECKING:
    from jaxmort.lifetable.classes import ClassChoice


@click.command("decompose")
@sides_options
@click.option("--over", metavar="KEY", help="Split by the causes in this key too.")
@click.option(
    "--classes",
    metavar="complete|abridged|WIDTH|AGE,AGE",
    callback=parsed_by(classes_listed),
    help="The age classes.  [default: those that the sides share]",
)
@delivery_options(FINDINGS_PLOTS["decomposition"], "bars")
def command(sides: Sides, over: str | None, classes: "ClassChoice", delivery: Delivery) -> None:
    """What each age, or each age and cause, adds to a difference.

    The sides are given as for `jaxmort contrast`.
    """
    a, b, measure, keywords = sides.arguments(delivery, over)

    from jaxmort.api.explaining import decompose

    with progress_bar() as progress:
        found = decompose(a, b, measure, over=over, classes=classes, progress=progress, **keywords)
    deliver(found, delivery)
