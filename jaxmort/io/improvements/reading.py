"""Files, frames and numbers to a `Scale`."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path, PurePath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from jaxmort.choices import labelled_numbers
from jaxmort.data import keys as keying
from jaxmort.data.curves import refuse_rows
from jaxmort.data.scale import Improvements, Scale
from jaxmort.errors import InputError
from jaxmort.inputs import remember
from jaxmort.io.formats.files import Document
from jaxmort.io.improvements.layouts import EVERY_YEAR, of_block, of_xtbml
from jaxmort.io.improvements.units import as_fractions, checked_per
from jaxmort.io.log import Log
from jaxmort.io.options import checked_options
from jaxmort.io.sheets import Block, Piece, Sheet
from jaxmort.io.sources import Reader

_MAY_BE_OF_M = re.compile(r"(?<![a-z])(cmi|m[- ]style|(ln|log) ?\(?(m|mx|mu))(?![a-z])", re.I)
_OF_Q = re.compile(r"(?<![a-z])q([- ]style|x)?(?![a-z])", re.I)
_YEAR_ON = re.compile(r"\s*(\d{4}) ?(\+|(and|&) (later|after|beyond|over))\s*", re.I)
_ROWS_OF_TITLES = 500
_GAPS = "The scale skips some {}. Its values there lie on the line between the nearest."


@dataclass
class _ScaleReader(Reader):
    acts_on: str | None = None

    def _of_sheet(self, sheet: Sheet, document: Document) -> Iterator[Piece]:
        """A last year such as `2037+` would pass for an age, and its header for a row of data."""
        cells = sheet.cells.astype(object)
        for at, cell in np.ndenumerate(cells[:_ROWS_OF_TITLES]):
            if found := _YEAR_ON.fullmatch(str(cell)):
                cells[at] = found[1]
        return super()._of_sheet(replace(sheet, cells=cells), document)

    def _of_block(self, block: Block) -> Iterator[Piece]:
        yield of_block(block, self.options, self.log)
        labels = (label for each in block.labels for label in each)
        said = " ".join([PurePath(block.file).name, block.tab, *block.titles, *labels])
        if _MAY_BE_OF_M.search(said) and not _OF_Q.search(said):
            self.acts_on = "unknown"

    def _of_tree(self, name: str, root: ElementTree.Element) -> Iterator[Piece]:
        yield from of_xtbml(name, root)
        self.acts_on = self.acts_on or "q"


def read_scale(
    given: object, per: float | None = None, sheet: object = None
) -> tuple[Scale, list[Path]]:
    """Also the files that were opened."""
    per = checked_per(per)
    if isinstance(given, Real):
        return _of_one_rate(float(given) / (per or 1)), []
    sources = [_as_table(each) for each in (given if isinstance(given, list | tuple) else [given])]
    if not sources:
        raise InputError("The list of scales is empty. Give a file, a frame or one rate.")
    reader = _ScaleReader(checked_options(sheet=sheet), log := Log())
    pieces = reader.pieces(sources)
    remember(log.paths)
    for file in dict.fromkeys(piece.file for piece in pieces):
        own = [piece for piece in pieces if piece.file == file]
        as_fractions(own, per, is_published=bool(log.paths), log=log)
    keys, members = _gridded(pieces, log)
    named = [os.path.basename(each) for each in sources if isinstance(each, str | os.PathLike)]
    name = f"the scale {' and '.join(named)}" if named else "a given scale"
    notes = tuple(f"Of the scale: {note}" for note in log.notes())
    return Scale(name, keys, members, notes, reader.acts_on), log.paths


def _of_one_rate(rate: float) -> Scale:
    if not abs(rate) <= 0.2:
        raise InputError(f"The improvement is {rate:g}. Give it as a fraction: 0.015 for 1.5%.")
    level = Improvements(np.zeros(1), np.array([EVERY_YEAR]), np.array([[rate]]))
    return Scale(f"{100 * rate:.4g}% a year", {}, (level,))


def _as_table(source: Any) -> Any:
    """A Series or a mapping of numbers is by age."""
    is_series = getattr(source, "ndim", 2) == 1 and hasattr(source, "items")
    is_mapping = isinstance(source, Mapping) and all(isinstance(v, Real) for v in source.values())
    if not is_mapping and not (is_series and source.index.nlevels == 1):
        return source
    ages, values = labelled_numbers("The scale", source, "age", "{60: 0.015, 90: 0.01}")
    return {"age": ages, "improvement": values}


def _gridded(pieces: Sequence[Piece], log: Log) -> tuple[keying.Keys, tuple[Improvements, ...]]:
    def locate(row: int) -> str:
        ends = np.cumsum([len(piece) for piece in pieces])
        at = int(np.searchsorted(ends, row, side="right"))
        return pieces[at].locate(row - ends[at] + len(pieces[at]))

    def labels(piece: Piece, name: str) -> np.ndarray:
        if name not in piece.keys:
            raise InputError(
                f"{piece.locate(0)}: this scale names no {name}, and the others do. Name it in a "
                "column or a heading, or choose the sheets with --scale-sheet (sheet=)."
            )
        return np.array(piece.keys[name].labels, object)[piece.keys[name].codes]

    age, year, value = (
        np.concatenate([piece.columns[name] for piece in pieces])
        for name in ("age", "year", "improvement")
    )
    names = dict.fromkeys(name for piece in pieces for name in piece.keys)
    by_row = {name: np.concatenate([labels(piece, name) for piece in pieces]) for name in names}
    owner, keys = keying.group_rows(by_row, len(age))
    cell, _ = keying.group_rows({"owner": owner, "age": age, "year": year}, len(age))
    refuse_rows(
        np.append(False, cell[1:] <= np.maximum.accumulate(cell)[:-1]),
        locate,
        lambda row: (
            f"this is a second value for {_cell(age[row], year[row])}. Keep one scale for each "
            "sex, or choose the sheets with --scale-sheet (sheet=)."
        ),
    )
    members = []
    for rows in (np.flatnonzero(owner == each) for each in range(owner.max() + 1)):
        (ages, column), (years, line) = (
            np.unique(x[rows], return_inverse=True) for x in (age, year)
        )
        values = np.full((len(years), len(ages)), np.nan)
        values[line, column] = value[rows]
        for at_year, at_age in np.argwhere(np.isnan(values)):
            raise InputError(
                f"{locate(rows[column == at_age][0])}: the scale has no value for "
                f"{_cell(ages[at_age], years[at_year])}. Give one, or 0 for no improvement."
            )
        if len(years) > 1 and years[0] == EVERY_YEAR:
            raise InputError(f"{locate(rows[line == 0][0])}: some values have no year. Name it.")
        for name, each in (("ages", ages), ("years", years)):
            if np.any(np.diff(each) > 1):
                log.note(_GAPS.format(name))
        members.append(Improvements(ages, years, values))
    return keys, tuple(members)


def _cell(age: float, year: float) -> str:
    return f"age {age:g}" + f" in {year:g}" * bool(year != EVERY_YEAR)
