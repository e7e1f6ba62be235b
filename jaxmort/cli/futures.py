"""What the verbs that make a forecast show of it."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from jaxmort import choices
from jaxmort.cli.delivery import Command, Delivery, delivery_options, with_options
from jaxmort.cli.fit_options import flag
from jaxmort.cli.measures import KEYWORDS, MEASURES, Shown, measure_options
from jaxmort.cli.output import show_frame, show_notes
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.api.forecasts import Forecast

_SHOWN = {
    "rates": Shown("to_frame", ("confidence",)),
    "table": Shown("life_table", ("born",)),
    "improvements": Shown("improvements", ()),
    **{
        n: each._replace(flags=(*each.flags, "confidence", "cohort"))
        for n, each in MEASURES.items()
    },
    # Here --years names those that are fitted.
    "survival": Shown("survival_probability", ("at", "term", "confidence", "cohort"), "term"),
}
_EXAMPLES = {"interest": "0.03", "term": "10"}
_FLAGS = {name for each in _SHOWN.values() for name in each.flags}


@dataclass(frozen=True)
class Showing:
    what: str | None
    keywords: dict[str, object]
    ages: object
    delivery: Delivery

    def deliver(self, future: "Forecast") -> None:
        @functools.cache
        def table() -> "pd.DataFrame":
            return getattr(future, _SHOWN[self.what or "rates"].function)(**self.keywords)

        def show_table() -> None:
            show_frame(table())
            show_notes(table().attrs["notes"])

        shown = show_table if self.what else None
        self.delivery.deliver(future, {"out": table}, shown, {"age": self.ages})


def showing_options(command: Command) -> Command:
    """`--show`, its flags and the output files, which the command gets as one `showing`."""

    @functools.wraps(command)
    def with_showing(what: str | None, delivery: Delivery, **given: Any) -> None:
        flags = {name: given.pop(name) for name in _FLAGS}
        keywords = _keywords(what or "rates", flags, "plot" in delivery)
        command(showing=Showing(what, keywords, flags["at"], delivery), **given)

    return with_options(
        with_showing,
        click.option(
            "--show",
            "what",
            type=click.Choice(list(_SHOWN)),
            metavar="WHAT",
            help=f"{', '.join(_SHOWN)}. Survival is over --term years.  [default: rates]",
        ),
        click.option("--born", type=int, metavar="YEAR", help="table: that of this generation."),
        measure_options,
        delivery_options(choices.FORECAST_PLOTS, choices.FORECAST_PLOTS[0]),
    )


def _keywords(what: str, flags: dict[str, object], plotted: bool) -> dict[str, object]:
    shown, given = _SHOWN[what], {name: value for name, value in flags.items() if value is not None}
    for name in given.keys() - {*shown.flags, *["at"] * plotted}:
        raise InputError(f"{flag(name)} does not apply to --show {what}.")
    if shown.needed and shown.needed not in given:
        needed = flag(shown.needed)
        raise InputError(f"--show {what} needs {needed}, as in {needed} {_EXAMPLES[shown.needed]}.")
    renamed = KEYWORDS | {"born": "cohort"} | ({"term": "years"} if what == "survival" else {})
    return {
        renamed.get(name, name): given[name] for name in shown.flags if name in given
    } | shown.named
