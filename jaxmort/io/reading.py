"""The `read` verb: any mix of sources to one container."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, cast

from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.inputs import remember
from jaxmort.io.assembly.containers import container_of
from jaxmort.io.log import Log
from jaxmort.io.options import checked_options
from jaxmort.io.sources import Reader

Names = str | Sequence[str]


def read(
    *sources: object,
    by: Names | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    values: Names | None = None,
    per: float | None = None,
    time_unit: str | Mapping[str, str] | None = None,
    died_if: object = None,
    sheet: Names | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip: str | int | Sequence[int] | None = None,
    open_last: bool = False,
    completed: bool = False,
    width: float | None = None,
    date_order: str | None = None,
    study_start: str | date | None = None,
    study_end: str | date | None = None,
) -> Data:
    """Read mortality data from files, folders, archives, data frames or `example:` names.

    The layout and the columns are recognised, and what was assumed or left out is in the result's
    `notes`. Each argument overrides a guess.

    Args:
        by: The columns that tell curves apart. Lifetimes are pooled without it.
        columns: A column's name, or its number from 1, for each role; None switches a role off.
            Tables have `age`, `width`, `upper`, `deaths`, `exposure`, `at_risk`, `mx`, `qx`, `lx`,
            `ax` and `indicator`; lifetimes have `entry`, `exit`, `duration`, `upper`, `died`,
            `censored`, `weight`, `amounts` and `birth`. Their other columns are kept as covariates.
            In either, `cause` becomes the key of that name. Each life is then in every cause's
            curve, where a death of another cause censors it.
        values: The measure in a matrix that does not name it, or the measures to keep.
        per: The scale of the rates, such as 1000; or that of the exposures, if there are no rates.
        time_unit: The unit to convert to years from (`"months"`), or one for each role
            (`{"duration": "days"}`).
        died_if: The value or values that mark a death, where that is not 1; or the causes.
        sheet: The worksheets or XTbML tables to read, by name or by number from 1.
        header: The number of the header's last line, from 1.
        encoding, separator, decimal: How a text file is written.
        skip: The lines of a file to leave out, from 1, such as `"7,20-25"`.
        open_last: Whether the last age of each curve stands for all older ages too.
        completed: Whether lifetimes end at ages in completed years. Half a year is then added.
        width: The width of each class whose label gives none.
        date_order: `"dmy"` or `"mdy"`, for dates such as 03/04/1950.
        study_start, study_end: The first and last day on which dated lives are observed. A life
            with no date of exit is censored as that last day ends.

    Returns:
        Data: their `kind`, `keys`, `columns` and `notes`, with `sel(**keys)`,
        `between(youngest, oldest)` and `to_frame()`.
    """
    return read_with_log(
        sources, by=by, columns=columns, values=values, per=per, time_unit=time_unit,
        died_if=died_if, sheet=sheet, header=header, encoding=encoding, separator=separator,
        decimal=decimal, skip=skip, open_last=open_last or None, completed=completed or None,
        width=width, date_order=date_order, study_start=study_start, study_end=study_end,
    )[0]  # fmt: skip


def read_with_paths(sources: Sequence[object], **options: Any) -> tuple[Data, list[Path]]:
    """The data, and every file that was opened for them."""
    data, log = read_with_log(sources, **options)
    return data, log.paths


def read_with_log(sources: Sequence[object], **given: Any) -> tuple[Data, Log]:
    log = Log()
    sources = [one for s in sources for one in (s if isinstance(s, list | tuple) else [s])]
    if any(isinstance(source, Data) for source in sources):
        if len(sources) > 1 or any(value is not None for value in given.values()):
            raise InputError("These data have been read already. Pass them alone, with no options.")
        return cast(Data, sources[0]), log
    if not sources:
        raise InputError("There is nothing to read. Give a file, or try 'example:denmark'.")
    options = checked_options(**given)
    data = container_of(Reader(options, log).pieces(sources), options, log)
    remember(log.paths)
    return data, log
