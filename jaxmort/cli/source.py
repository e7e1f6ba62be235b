"""The arguments and flags with which every verb names its data."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from jaxmort.data import Data

_AGE = r"\s*(\d+(?:\.\d*)?)?\s*"
_AGES = re.compile(rf"{_AGE}[-\u2013:]{_AGE}|{_AGE}\+")


@dataclass
class Source:
    """What the user asked to read. `paths` holds the files that `load` read, partners included."""

    names: tuple[str, ...]
    ages: tuple[float, float] | None = None
    where: tuple[tuple[str, str], ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    paths: list[Path] = field(default_factory=list)

    def load(self) -> "Data":
        """Read the data, and keep the curves and ages that were asked for."""
        from jaxmort.io.reading import read_with_paths

        data, self.paths = read_with_paths(self.names, **self.options)
        for key, wanted in self.where:
            data = data.sel(**{key: wanted})
        return data.between(*self.ages) if self.ages else data


def _ages(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    match = _AGES.fullmatch(text)
    if not match or not any(match.groups()):
        raise click.BadParameter(f"'{text}' is not a range of ages. Write it like 30-90 or 65+.")
    youngest, oldest = float(match[1] or match[3] or 0), float(match[2] or "inf")
    if youngest > oldest:
        raise click.BadParameter(f"'{text}' ends before it starts. Put the younger age first.")
    return youngest, oldest


def _pairs(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    parts = [text.partition("=") for text in texts]
    for text, (name, equals, _value) in zip(texts, parts, strict=True):
        if not equals or not name.strip():
            raise click.BadParameter(f"'{text}' is not of the form {option.metavar}.")
    return tuple((name.strip(), value.strip()) for name, _equals, value in parts)


_SELECTION = (
    click.argument("data", nargs=-1, required=True, metavar="DATA..."),
    click.option(
        "--ages", metavar="FROM-TO", callback=_ages, help="Keep these ages, both ends included."
    ),
    click.option(
        "--where",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_pairs,
        help="Keep the curves with this key: sex=male, year=1990-2000, year=1990,2000. Repeats.",
    ),
    click.option("--by", metavar="COL,COL", help="The columns that tell the curves apart."),
)


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add DATA... and the reader's flags to a command, which gets them as one `source`."""

    @functools.wraps(command)
    def with_source(**given: Any) -> Any:
        options = {"by": given.pop("by")}
        source = Source(given.pop("data"), given.pop("ages"), given.pop("where"), options)
        return command(source=source, **given)

    for add in reversed(_SELECTION):
        with_source = add(with_source)
    return with_source
