"""`jaxmort experience`"""

from typing import TYPE_CHECKING

import click

from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.fit_options import classes_listed, parsed_by
from jaxmort.cli.source import Source, data_options, other_data

if TYPE_CHECKING:
    from jaxmort.lifetable.classes import ClassChoice


@click.command("experience")
@data_options
@click.option("--standard", required=True, metavar="DATA", help="A table, or a saved fit.")
@click.option(
    "--standard-where", metavar="KEY=VALUE", multiple=True, help="Choose among its curves."
)
@click.option(
    "--classes",
    metavar="WIDTH|AGE,AGE",
    default="5",
    show_default=True,
    callback=parsed_by(classes_listed),
    help="The age bands.",
)
@click.option("--confidence", default=0.95, show_default=True, help="The level of intervals.")
@delivery_options(["ratios"], "ratios")
def command(
    source: Source,
    standard: str,
    standard_where: tuple[str, ...],
    classes: "ClassChoice",
    confidence: float,
    delivery: Delivery,
) -> None:
    """Set the deaths in DATA beside those that a standard expects.

    There is a table by age band, by calendar year and by each key of --by, by lives and by any
    --amounts. A workbook in --out has them as sheets.
    """
    from jaxmort.api.experience import experience

    data, against = source.load(), other_data(standard, standard_where)
    delivery.guard(source.paths)
    study = experience(data, against, classes=classes, level=confidence)
    delivery.deliver(study, {"out": lambda: study})
