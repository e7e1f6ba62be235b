"""The measures that `--show` offers in any verb, and their flags."""

import functools
from typing import NamedTuple

import click

from jaxmort import choices
from jaxmort.cli.delivery import Command
from jaxmort.cli.fit_options import ages_listed, parsed_by


class Shown(NamedTuple):
    function: str
    """The name of the function of `jaxmort`, and of the method of any result."""
    flags: tuple[str, ...]
    needed: str | None = None


_PAID = ("at", "interest", "term", "timing")
MEASURES = {
    "expectancy": Shown("life_expectancy", ("at",)),
    "survival": Shown("survival_probability", ("at", "years"), "years"),
    "annuity": Shown("annuity", (*_PAID, "frequency", "deferred", "growth"), "interest"),
    "assurance": Shown("assurance", _PAID, "interest"),
    "mode": Shown("modal_age", ()),
}
KEYWORDS = {"at": "age", "confidence": "level"}
"""The flags whose arguments have other names."""

_OPTIONS = (
    click.option(
        "--at",
        metavar="FROM-TO|AGE,AGE",
        callback=parsed_by(ages_listed),
        help="The ages at which values are taken.",
    ),
    click.option("--interest", type=float, help="annuity, assurance: a yearly rate, 0.03 for 3%."),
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
    click.option(
        "--cohort", is_flag=True, default=None, help="Follow each life through a forecast's years."
    ),
    click.option("--confidence", type=float, help="The level of intervals.  [default: 0.95]"),
)


def measure_options(command: Command) -> Command:
    return functools.reduce(lambda inner, add: add(inner), reversed(_OPTIONS), command)
