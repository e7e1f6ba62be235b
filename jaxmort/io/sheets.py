"""The shapes that input takes on its way in: sheets of cells, blocks with a header, pieces."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmort.data.curves import Locate
from jaxmort.io.labels.vocabulary import UNIT
from jaxmort.io.log import NoTableError, quoted, some


def text_of(cell: Any) -> str:
    """A cell as it would be typed: trimmed, and 2019 for a spreadsheet's 2019.0."""
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).removesuffix(".0")
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def is_text(cells: np.ndarray) -> bool:
    return cells.dtype.kind in "OU"


class Coded(NamedTuple):
    """A column as its distinct labels and each row's number among them."""

    labels: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray) -> "Coded":
        cells = cells.ravel()
        heads = np.flatnonzero(np.append(True, cells[1:] != cells[:-1])[: len(cells)])
        if is_text(cells):
            items = cells[heads].tolist()
            index = {item: code for code, item in enumerate(dict.fromkeys(items))}
            labels, codes = list(index), np.fromiter(map(index.__getitem__, items), np.intp)
        else:
            distinct = np.unique(cells[heads])
            codes = np.searchsorted(distinct, cells[heads])
            labels = distinct.tolist()
        return cls(labels, np.repeat(codes, np.diff(heads, append=len(cells)))).mapped(text_of)

    @classmethod
    def constant(cls, label: str, n_rows: int) -> "Coded":
        return cls([label], np.broadcast_to(np.intp(0), n_rows))

    def mapped(self, rename: Callable[[Any], str]) -> "Coded":
        index: dict[str, int] = {}
        new = [index.setdefault(rename(label), len(index)) for label in self.labels]
        merged = len(index) < len(new)
        return Coded(list(index), np.array(new, np.intp)[self.codes] if merged else self.codes)

    def where(self, test: Callable[[str], Any]) -> np.ndarray:
        return np.array([bool(test(label)) for label in self.labels], bool)[self.codes]

    def take(self, rows: np.ndarray | slice) -> "Coded":
        return Coded(self.labels, self.codes[rows])


@dataclass
class Sheet:
    """A rectangle of cells, each text or a number, as a text file or a worksheet holds them."""

    file: str
    cells: np.ndarray
    lines: np.ndarray
    """Each row's number as an editor shows it."""
    tab: str = ""
    separator: str = ""
    tail: list[np.ndarray] = field(default_factory=list)
    """The rows below `cells`, as a column each, where a long text is regular."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def place(self) -> str:
        return f"{self.file}, sheet {quoted(self.tab)}" if self.tab else self.file

    def row(self, index: int) -> list[str]:
        if index >= len(self.cells):
            return [text_of(column.item(index - len(self.cells))) for column in self.tail]
        return [text_of(cell) for cell in self.cells[index].tolist()]

    def column(self, column: int, rows: np.ndarray) -> np.ndarray:
        """The cells in these rows, which are in order."""
        cells, first = self.cells[:, column], 0
        if self.tail and len(rows) and rows[0] >= len(cells):
            cells, first = self.tail[column], len(cells)
        elif self.tail and len(rows) and rows[-1] >= len(cells):
            cells = np.concatenate([cells, self.tail[column]])
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            return cells[rows[0] - first : rows[-1] - first + 1]
        return cells[rows - first]

    def take(self, rows: np.ndarray) -> Self:
        top, rest = rows[rows < len(self.cells)], rows[rows >= len(self.cells)] - len(self.cells)
        tail = [column[rest] for column in self.tail]
        return replace(self, cells=self.cells[top], lines=self.lines[rows], tail=tail)

    def locator(self, rows: np.ndarray) -> Locate:
        lines, prefix = self.lines[rows], f"{self.place}, {'row' if self.tab else 'line'}"
        return lambda row: f"{prefix} {lines[row]}"


@dataclass
class Block:
    """Rows of data under one header. A column's labels run from the header's top to its foot."""

    file: str
    place: str
    labels: list[tuple[str, ...]]
    columns: list[np.ndarray]
    locate: Locate
    titles: list[str] = field(default_factory=list)
    section: list[str] = field(default_factory=list)
    """The titles just above these rows, where a sheet has several runs of rows."""
    footer: list[str] = field(default_factory=list)
    tab: str = ""
    separator: str = ""
    decimal: str = "."
    measure: str = ""
    """What the values are, and `keys` whose they are, where the publisher's format settles it."""
    keys: dict[str, str] = field(default_factory=dict)
    beside: list[tuple[str, ...]] = field(default_factory=list)
    """The labels of the whole header, where this is one of several tables side by side."""
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """In order, by the name of each column that a data frame holds as a category."""
    parsed: dict[Any, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.columns[0])

    def name(self, column: int) -> str:
        return " ".join(filter(None, self.labels[column])) or f"column {column + 1}"

    def foot(self, column: int) -> str:
        """The lowest of the column's labels that is more than a unit."""
        labels = [label for label in reversed(self.labels[column]) if label]
        return next((one for one in labels if not UNIT.fullmatch(one)), "".join(labels[-1:]))

    def coded(self, column: int) -> Coded:
        if column not in self.parsed:
            self.parsed[column] = Coded.of(self.columns[column])
        return self.parsed[column]

    def names_given(self) -> list[int]:
        return [column for column, labels in enumerate(self.labels) if any(labels)]

    def names(self, columns: Sequence[int] | None = None) -> str:
        """For a message. A column that has values but no name is given by its number."""
        filled = (i for i, cells in enumerate(self.columns) if self.foot(i) or np.any(cells != ""))
        listed = (quoted(self.name(i)) if self.foot(i) else self.name(i) for i in columns or filled)
        return some(list(listed), 20)

    def handle(self, column: int) -> str:
        """What a flag can call the column: its name if that is one word of its own, or a number."""
        foot = self.foot(column)
        return foot if foot.isidentifier() and self.matches(foot) == [column] else str(column + 1)

    def matches(self, name: str) -> list[int]:
        """The columns of this name, by exact spelling first; failing that, by number from 1."""
        for fold in (text_of, lambda text: text_of(text).casefold()):
            found = [
                column
                for column, labels in enumerate(self.labels)
                if fold(name) in map(fold, (*labels, self.name(column)))
            ]
            if found:
                return found
        numbered = name.isdecimal() and 1 <= int(name) <= len(self.columns)
        return [int(name) - 1] if numbered else []

    def find(self, name: str) -> list[int]:
        found = self.matches(name)
        if not found:
            raise NoTableError(
                f"{self.place} has no column {quoted(name)}. Choose from: {self.names()}."
            )
        return found

    def take(self, rows: np.ndarray) -> Self:
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, locate=among(self.locate, rows))


@dataclass
class Piece:
    """Rows that are understood: `columns` has ages and measures, or the times of lives."""

    file: str
    keys: dict[str, Coded]
    columns: dict[str, np.ndarray]
    locate: Locate
    origin: dict[str, str] = field(default_factory=dict)
    """Labels, such as the sheet's name, that become keys if nothing else tells curves apart."""
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    is_select: bool = False
    """Whether these are the select rates that go with a table's ultimate ones."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def measures(self) -> frozenset[str]:
        return frozenset(self.columns) - {"age", "width"}

    def take(self, rows: np.ndarray) -> "Piece":
        keys = {name: labels.take(rows) for name, labels in self.keys.items()}
        columns = {name: column[rows] for name, column in self.columns.items()}
        spare = {name: column[rows] for name, column in self.covariates.items()}
        return Piece(self.file, keys, columns, among(self.locate, rows), self.origin, spare)


def among(locate: Locate, rows: np.ndarray) -> Locate:
    return lambda row: locate(int(rows[row]))
