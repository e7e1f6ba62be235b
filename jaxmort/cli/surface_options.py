"""The flags that `surface`, `forecast` and `backtest` share."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import click

from jaxmort import choices
from jaxmort.cli.delivery import Command
from jaxmort.cli.fit_options import flag, numbers, parsed_by, rate_or_rates
from jaxmort.cli.source import Source
from jaxmort.errors import InputError
from jaxmort.storage.files import saved_file


def _years(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\s*(\d{4})?\s*[-\u2013:]\s*(\d{4})?\s*", text)):
        raise click.BadParameter(f"'{text}' is not a range of years. Write it like 1961-2011.")
    return int(found[1] or 0), int(found[2] or 9999)


_OPTIONS = {
    "years": {"metavar": "FROM-TO", "callback": parsed_by(_years), "help": "Fit these years."},
    "skip_years": {"metavar": "YEARS", "help": "Give these no weight: 1918,2020-2021."},
    "clip_cohorts": {"type": int, "help": "Give so many cohorts at each end no weight."},
    "link": {
        "type": click.Choice(choices.LINKS),
        "help": "Model ln m, or logit q.  [default: log]",
    },
    "smoothing": {
        "metavar": "AGE,YEAR",
        "callback": parsed_by(numbers),
        "help": "p-spline: the two penalties.  [default: by BIC]",
    },
    "group_over": {"metavar": "KEY,KEY", "help": "li-lee: the keys of a group's members."},
    "device": {"type": click.Choice(choices.DEVICES), "help": "Where to compute.  [default: auto]"},
}
_OF_FORECASTS = {
    "jump_off": {
        "type": click.Choice(choices.JUMP_OFFS),
        "help": "Where to start.  [default: smoothed for trend, and else fitted]",
    },
    "long_term_rate": {
        "metavar": "RATE|AGE:RATE,...",
        "callback": parsed_by(rate_or_rates),
        "help": "The yearly fall in q to move to: 0.015, or 60:0.015,90:0.01.",
    },
    "shock_half_life": {
        "type": float,
        "metavar": "YEARS",
        "help": "That of the excess, if the data end in a shock.  [default: 3 for trend]",
    },
    "paths": {"type": int, "help": "The sample paths.  [default: 1000, and more where needed]"},
    "seed": {"type": int, "help": "That of the paths.  [default: 0]"},
}


def _gathered(argument: str, options: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Adds flags to a command, which gets those that were given as one dictionary."""

    def add(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> Any:
            own = {name: value for name in options if (value := given.pop(name)) is not None}
            return command(**{argument: own}, **given)

        for name, settings in reversed(list(options.items())):
            with_flags = click.option(flag(name), **settings)(with_flags)  # type: ignore[assignment]
        return with_flags

    return add


surface_options = _gathered("options", _OPTIONS)
forecast_options = _gathered("settings", _OF_FORECASTS)


def loaded(source: Source, model: str | None, options: dict[str, Any]) -> tuple[Any, Any]:
    """What a saved file holds, if it is to be used as it is; and the data, at all their ages."""
    if source.ages:
        options["ages"] = source.ages
    if (path := saved_file(source.names)) is None or model is not None:
        data = (whole := replace(source, ages=None)).load()
        source.paths = whole.paths
        return None, data
    if options:
        raise InputError(
            f"{path} is fitted already, so {flag(*options)} does not apply. Leave it out, or add "
            "--model to fit the saved data again."
        )
    return (saved := source.with_curves(path)), saved.data
