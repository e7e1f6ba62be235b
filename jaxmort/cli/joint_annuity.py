"""`jaxmort joint-annuity`"""

from typing import Any

import click

from jaxmort.choices import FINDINGS_PLOTS
from jaxmort.cli.delivery import Delivery, delivery_options
from jaxmort.cli.explaining import Curves, TwoCurves, curves_options, deliver, keywords_of
from jaxmort.cli.fit_options import flag
from jaxmort.cli.given import Given, given_options
from jaxmort.cli.measures import ends_options, measure_options, uncertainty_option
from jaxmort.cli.running import progress_bar
from jaxmort.errors import InputError


@click.command("joint-annuity")
@curves_options
@click.option("--between", metavar="KEY=A,B", help="The two lives' values of a key or a covariate.")
@click.option("--first-alone", type=float, help="Paid while only the first lives.  [default: 0]")
@click.option("--second-alone", type=float, help="Paid while only the second does.  [default: 0]")
@given_options
@measure_options
@uncertainty_option
@ends_options
@delivery_options(FINDINGS_PLOTS["annuity"], "years, if there are any")
def command(
    curves: Curves,
    between: str | None,
    given: Given,
    at: list[float] | None,
    until: float | None,
    delivery: Delivery,
    **flags: Any,
) -> None:
    """The value of 1 a year while two lives both live, and of any shares of it after.

    \b
    The lives' curves are data or saved results:
      jaxmort joint-annuity A B --at 65,62 --interest 0.03
      jaxmort joint-annuity DATA --between sex=male,female --at 65,62 --interest 0.03
    """  # fmt: skip
    if until is not None:
        raise InputError(f"{flag('until')} does not apply to an annuity. Give --term.")
    if at is None or len(at) != 2 or flags["interest"] is None:
        raise InputError("Give the two ages and the interest, as in --at 65,62 --interest 0.03.")
    a, b = TwoCurves(curves, between, given).load(delivery)

    from jaxmort.api.joint import joint_annuity

    with progress_bar() as progress:
        found = joint_annuity(a, b, at, progress=progress, **keywords_of(flags))
    deliver(found, delivery)
