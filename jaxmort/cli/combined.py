"""`jaxmort combined`"""

import click

from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.explaining import Curves, curves_options, over_option, without_option
from jaxmort.cli.output import show, write_frame
from jaxmort.errors import InputError


@click.command("combined")
@curves_options
@over_option
@without_option
@delivery_options(["hazard"], "hazard")
def command(curves: Curves, over: str, without: tuple[str, ...], delivery: Delivery) -> None:
    """Add up the causes of death in DATA: all of them, or all but some.

    For observed data --out writes data, and for fits or forecasts their life tables. Any verb
    takes those data, and `jaxmort table` what --save wrote.
    """
    from jaxmort.api.combined import Combined, combined

    found = combined(curves.load(delivery), over, without=without)
    if isinstance(found, Combined):
        return delivery.deliver(found, {"out": found.to_frame})
    for name in delivery.files.keys() - {"out"}:
        raise InputError(
            f"--{name} is for fitted curves. Add --model, or write the data with --out."
        )
    if "out" in delivery:
        write_frame(found.to_frame(), delivery.files["out"])
    show(found)
