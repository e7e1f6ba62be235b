"""The measures that `--show` offers in any verb, and their flags."""

from typing import NamedTuple

import click

from jaxmort import choices
from jaxmort.cli.delivery import Command, with_options
from jaxmort.cli.fit_options import ages_listed, parsed_by, rate_or_rates


class Shown(NamedTuple):
    function: str
    """The name of the function of `jaxmort`, and of the method of any result."""
    flags: tuple[str, ...]
    needed: str | None = None
    measure: str | None = None
    """Which, where the function has several."""

    @property
    def named(self) -> dict[str, str]:
        return {"measure": self.measure} if self.measure else {}


_PAID = ("at", "interest", "term", "timing")
MEASURES = {
    "expectancy": Shown("life_expectancy", ("at", "until")),
    "survival": Shown("survival_probability", ("at", "years"), "years"),
    "annuity": Shown("annuity", (*_PAID, "frequency", "deferred", "growth"), "interest"),
    "assurance": Shown("assurance", _PAID, "interest"),
    "mode": Shown("modal_age", ()),
    **{name: Shown("inequality", ("at",), measure=name) for name in choices.INEQUALITIES},
}
KEYWORDS = {"at": "age", "confidence": "level"}
"""The flags whose arguments have other names."""

cohort_option = click.option(
    "--cohort", is_flag=True, default=None, help="Follow each life through a forecast's years."
)
confidence_option = click.option(
    "--confidence", type=float, help="The level of intervals.  [default: 0.95]"
)
uncertainty_option = click.option(
    "--uncertainty", metavar="FORM", help="As for `jaxmort fit`.  [default: auto]"
)
years_option = click.option(
    "--years", type=float, help="survival: the length of time to be survived."
)
_OPTIONS = (
    click.option(
        "--at",
        metavar="FROM-TO|AGE,AGE",
        callback=parsed_by(ages_listed),
        help="The ages at which values are taken.",
    ),
    click.option("--until", type=float, metavar="AGE", help="expectancy: only up to this age."),
    click.option(
        "--interest",
        metavar="RATE|TERM:RATE,...",
        callback=parsed_by(rate_or_rates),
        help="annuity, assurance: a yearly rate, 0.03 for 3%; or spot rates, 1:0.03,10:0.04.",
    ),
    click.option(
        "--term", type=float, help="annuity, assurance: the most years.  [default: for life]"
    ),
    click.option(
        "--timing",
        type=click.Choice((*choices.TIMINGS, "year-end")),
        help="annuity, assurance: when it is paid.  [default: due; year-end]",
    ),
    click.option("--frequency", type=int, help="annuity: payments in a year.  [default: 1]"),
    click.option("--deferred", type=float, help="annuity: years until it starts.  [default: 0]"),
    click.option("--growth", type=float, help="annuity: a yearly rise, 0.02 for 2%.  [default: 0]"),
    cohort_option,
    confidence_option,
)


def _a0(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        choices.check_choice("a0 rule", text, choices.A0_RULES)
        return text


_OF_ENDS = (
    click.option(
        "--a0",
        metavar="|".join((*choices.A0_RULES, "SHARE")),
        callback=parsed_by(_a0),
        help="The rule for infants; half for animals.  [default: the data's ax, or "
        "andreev-kingkade]",
    ),
    click.option(
        "--close",
        metavar="LAW|hmd|growth",
        help="Close the table by this law, as the HMD does, or allowing for growth; not by 1/m.",
    ),
    click.option(
        "--close-from", type=float, metavar="AGE", help="Fit that law from here.  [default: 80]"
    ),
    click.option("--close-to", type=float, metavar="AGE", help="Fit it up to here."),
    click.option("--replace-from", type=float, metavar="AGE", help="Take its rates from here on."),
)


def ends_options(command: Command) -> Command:
    """Those for the two ends of an observed table."""
    return with_options(command, *_OF_ENDS)


def measure_options(command: Command) -> Command:
    return with_options(command, *_OPTIONS)
