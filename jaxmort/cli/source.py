"""The arguments and flags with which every verb names its data."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort.cli.output import OTHER_INPUTS
from jaxmort.errors import InputError
from jaxmort.storage.files import saved_file

if TYPE_CHECKING:
    from jaxmort.api.fits import Fits
    from jaxmort.api.result import Result
    from jaxmort.data import Data
    from jaxmort.data.keys import Keys
    from jaxmort.io.log import Log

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
    log: "Log | None" = None
    also_keys: tuple[str, ...] = ()
    """Columns that are selected on later."""
    cuts: dict[str, Any] = field(default_factory=dict)
    """The keywords of `split`, if the lives are to be split."""

    def load(self) -> "Data":
        """Read the data, and keep the curves and ages that were asked for."""
        from jaxmort.io.log import Log
        from jaxmort.io.reading import read_with_log

        if saved := saved_file(self.names):
            data, self.log = _saved(saved, self.options), Log([saved])
        else:
            selected = [*(key for key, _ in self.where), *self.also_keys] or None
            data, self.log = read_with_log(self.names, selected=selected, **self.options)
        self.paths = list(dict.fromkeys(self.log.paths))
        return self._chosen(data)

    def fits(self, path: Path) -> "Fits":
        from jaxmort.api.fits import Fits

        if not isinstance(found := self.results(path), Fits):
            raise InputError(
                f"{path} holds surfaces, a forecast or another kind of result. Give it to `jaxmort "
                "table`, `jaxmort surface`, `jaxmort forecast` or jaxmort.load, or add "
                "--model to fit its data again."
            )
        return found

    def with_curves(self, path: Path) -> Any:
        from jaxmort.api.measurable import Measurable

        if not isinstance(found := self.results(path), Measurable):
            raise InputError(f"{path} holds a table of results, and no curves. Use jaxmort.load.")
        return found

    def results(self, path: Path) -> "Result":
        from jaxmort.api.loading import load

        found, self.paths = load(path), [path]
        found = getattr(found, "_result", found)
        for key, wanted in self.where:
            found = found.sel(**as_read(found._keys, key, wanted))
        return found

    def pieces(self) -> "Iterator[Data] | None":
        """As `load`, a batch of curves at a time, if the input is one very large long table."""
        from jaxmort.io.streaming import read_in_pieces

        selected = [key for key, _ in self.where] or None
        pieces = read_in_pieces(self.names, selected=selected, **self.options)
        if pieces is None:
            return None
        self.paths = [Path(self.names[0])]
        return self._each_chosen(pieces)

    def _each_chosen(self, pieces: "Iterator[Data]") -> "Iterator[Data]":
        found, fault = False, None
        for data in pieces:
            try:
                chosen = self._chosen(data, strict=False)
            except InputError as error:  # other pieces may have these curves and ages
                fault = fault or error
            else:
                found = True
                yield chosen
        if fault and not found:
            raise fault

    def _chosen(self, data: "Data", strict: bool = True) -> "Data":
        from jaxmort.data.keys import matching

        for key, wanted in self.where:
            met = matching(data.keys, len(data), as_read(data.keys, key, wanted), strict)
            data = data.take(met.nonzero()[0])
        if self.cuts:
            from jaxmort.lifetable.splitting import split

            data = split(data, **self.cuts)
        return data.between(*self.ages) if self.ages else data


def other_data(name: str, where: Iterable[str]) -> "Data | Fits":
    """What a flag names besides DATA: a table or saved fits. No output may then replace it."""
    source = Source((name,), where=tuple(pair.partition("=")[::2] for pair in where))
    found = source.fits(path) if (path := saved_file(source.names)) else source.load()
    click.get_current_context().meta.setdefault(OTHER_INPUTS, []).extend(source.paths)
    return found


def _saved(path: Path, options: dict[str, Any]) -> "Data":
    from jaxmort.storage.saved.data import saved_data

    if any(value is not None for value in options.values()):
        raise InputError(
            f"{path} holds data that were read already. Leave out the flags that say how to read."
        )
    return saved_data(path)


def as_read(keys: "Keys", key: str, wanted: str) -> dict[str, str]:
    """A condition in the file's own words, such as `Gender=F`, in those of the keys."""
    from jaxmort.io.labels.headings import key_name, sex_of_label

    key = key_name(key) if key_name(key) in keys else key
    if key == "sex" and {"female", "male", "total"} & set(keys.get("sex", ())):
        wanted = ",".join(sex_of_label(label) or label for label in wanted.split(","))
    return {key: wanted}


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


def _units(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    """`months` is the unit of every time, and `duration=days` that of one."""
    units: dict[str, str] = {}
    for text in sorted(texts, key=lambda text: "=" in text):
        role, _equals, unit = text.rpartition("=")
        units |= dict.fromkeys([role] if role else ("entry", "exit", "duration", "upper"), unit)
    return units or None


_LIFE_COLUMNS = {
    "entry": "the age at entry",
    "exit": "the age at death or censoring",
    "duration": "the time from entry to exit",
    "upper": "the age by which a death after --exit had happened",
    "died": "1 for a death",
    "censored": "1 for a censored life",
    "weight": "the number of lives in a row",
    "amounts": "what each life counts for: a pension, a sum assured or a sampling weight",
    "birth": "the date of birth",
    "cause": "the cause of death, which becomes a key. A table may name it too",
}
_READING = (
    "by", "values", "per", "time_unit", "died_if", "sheet", "header", "encoding", "separator",
    "decimal", "skip", "open_last", "completed", "width", "date_order", "study_start", "study_end",
)  # fmt: skip
_FLAGS = (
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
    click.option(
        "--column",
        metavar="ROLE=NAME",
        multiple=True,
        callback=_pairs,
        help="The column (a name, a number or none) for age, width, deaths, exposure, at_risk, "
        "mx, qx, lx, ax or indicator. Repeats.",
    ),
    click.option("--values", metavar="MEASURE", help="What a matrix holds: qx, mx, deaths, ..."),
    click.option(
        "--per", type=float, help="The rates are per this many, or the exposures in such units."
    ),
    click.option("--width", type=float, help="The width of each class whose label gives none."),
    click.option(
        "--open-last", is_flag=True, default=None, help="The last age stands for all older ones."
    ),
    *(
        click.option(f"--{role}", f"{role}_column", metavar="COL", help=f"Lifetimes: {meaning}.")
        for role, meaning in _LIFE_COLUMNS.items()
    ),
    click.option(
        "--completed", is_flag=True, default=None, help="Lifetimes: exit is in completed years."
    ),
    click.option("--date-order", metavar="dmy|mdy", help="Lifetimes: how to read 03/04/1950."),
    click.option("--study-start", metavar="DATE", help="Lifetimes: nobody is observed before."),
    click.option("--study-end", metavar="DATE", help="Lifetimes: those alive then are censored."),
    click.option(
        "--split-by-year", is_flag=True, help="Lifetimes: cut at New Year, for the covariate year."
    ),
    click.option(
        "--durations",
        metavar="TIME,TIME",
        callback=lambda _, __, text: None if text is None else text.split(","),
        help="Lifetimes: cut at these times after entry, for the covariate since_entry.",
    ),
    click.option("--died-if", metavar="VALUE", help="Lifetimes: the values that mark a death."),
    click.option(
        "--time-unit",
        metavar="[ROLE=]UNIT",
        multiple=True,
        callback=_units,
        help="Convert times to years from months, weeks, days or hours; duration=days converts "
        "one column. Repeats.",
    ),
    click.option("--sheet", metavar="NAME,NAME", help="The worksheets or XTbML tables to read."),
    click.option("--header", type=int, metavar="LINE", help="The header's last line, from 1."),
    click.option("--skip", metavar="LINES", help="Leave out these lines: 7,20-25."),
    click.option("--encoding", metavar="NAME", help="A text file's encoding, such as cp1250."),
    click.option("--separator", metavar="MARK", help="Between cells: a character, tab or space."),
    click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,"),
)


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add DATA... and the reader's flags to a command, which gets them as one `source`."""

    @functools.wraps(command)
    def with_source(**given: Any) -> Any:
        lives = {role: given.pop(f"{role}_column") for role in _LIFE_COLUMNS}
        columns = dict(given.pop("column")) | {role: name for role, name in lives.items() if name}
        options = {name: given.pop(name) for name in _READING} | {"columns": columns or None}
        source = Source(given.pop("data"), given.pop("ages"), given.pop("where"), options)
        cuts = {"by_year": given.pop("split_by_year"), "durations": given.pop("durations")}
        source.cuts = cuts if any(cuts.values()) else {}
        return command(source=source, **given)

    for add in reversed(_FLAGS):
        with_source = add(with_source)
    return with_source
