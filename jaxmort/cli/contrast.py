"""`jaxmort contrast`"""

import click

from jaxmort.choices import FINDINGS_PLOTS
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.explaining import Sides, deliver, sides_options
from jaxmort.cli.running import progress_bar


@click.command("contrast")
@sides_options
@delivery_options(FINDINGS_PLOTS["contrast"], "years, if there are any")
def command(sides: Sides, delivery: Delivery) -> None:
    """The difference in a measure, B less A, with its interval and p.

    \b
    The sides are data or saved results:
      jaxmort contrast A B
      jaxmort contrast DATA --between sex=male,female
      jaxmort contrast DATA --without cancer    what removing that cause would gain
    """  # fmt: skip
    a, b, measure, keywords = sides.arguments(delivery)

    from jaxmort.api.explaining import contrast

    with progress_bar() as progress:
        found = contrast(a, b, measure, progress=progress, **keywords)
    deliver(found, delivery)
