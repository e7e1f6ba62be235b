"""The flags that say for whom a fit's curves and measures are shown."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import click

from jaxmort.cli.fit_options import assignments
from jaxmort.errors import InputError


class Given(NamedTuple):
    values: dict[str, str]
    entering: float | None

    def __bool__(self) -> bool:
        return bool(self.values) or self.entering is not None

    def applied_to(self, curves: Any, /, **more: str) -> Any:
        if not (self or more):
            return curves
        if not hasattr(curves, "given"):
            raise InputError(
                "--given and --entering are for a fit with covariates. Add --model and "
                "--covariates."
            )
        if self.entering is None:
            return curves.given(**self.values | more)
        return curves.entering(self.entering, **self.values | more)


def given_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as one `given`."""

    @assignments("--given", "NAME=VALUE", str, "The covariates of curves and measures.")
    @click.option(
        "--entering",
        type=float,
        metavar="AGE",
        help="They are those at this age, from which year and since_entry move on.",
    )
    @functools.wraps(command)
    def with_given(given: dict[str, str] | None, entering: float | None, **others: Any) -> Any:
        return command(given=Given(given or {}, entering), **others)

    return with_given
