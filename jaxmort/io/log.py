"""The record of a reading: what was opened, understood, assumed and left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxmort.data.curves import UNUSED, Locate, Note
from jaxmort.errors import InputError

_LISTED = 8


class NoTableError(InputError):
    """Input that holds no mortality data at all. In a folder or a workbook it is passed over."""


@dataclass
class Log:
    paths: list[Path] = field(default_factory=list)
    understood: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    """Each statement, with the files or sheets of which it holds."""
    used: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    """Each role, with the names of the columns that fill it."""
    unused: dict[str, None] = field(default_factory=dict)
    unused_numbers: dict[str, None] = field(default_factory=dict)
    key_columns: list[int] = field(default_factory=list)
    """Those of the last table that was read."""
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """See `Block`."""
    assumed: dict[str, None] = field(default_factory=dict)
    reminders: dict[str, None] = field(default_factory=dict)
    """Assumptions that are usually right. They follow the notes on faults."""
    skipped: dict[str, str] = field(default_factory=dict)
    """Whole files and sheets that were passed over, with the reason."""
    omitted: dict[str, list[tuple[Locate, np.ndarray]]] = field(
        default_factory=lambda: defaultdict(list)
    )

    def understand(self, place: str, statement: str) -> None:
        self.understood[statement][place] = None

    def use(self, role: str, name: str) -> None:
        self.used[role][quoted(name)] = None

    def ignore(self, name: str, numeric: bool) -> None:
        self.unused[quoted(name)] = None
        if numeric:
            self.unused_numbers[quoted(name)] = None

    def column_names(self) -> list[str]:
        return [name for names in (*self.used.values(), self.unused) for name in names]

    def note(self, text: str) -> None:
        self.assumed[text] = None

    def remind(self, text: str) -> None:
        self.reminders[text] = None

    def leave_out(self, locate: Locate, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            self.omitted[reason].append((locate, rows))

    def left_out(self, reason: str, most: int | None = None) -> list[str]:
        """The places of the rows that were left out for this reason."""
        places: dict[str, None] = {}
        for locate, rows in self.omitted[reason]:
            places.update(dict.fromkeys(locate(row) for row in rows[:most].tolist()))
            if most and len(places) >= most:
                break
        return list(places)[:most]

    def notes(self) -> list[str]:
        """What a user should know even without asking what was understood."""
        notes = list(self.assumed)
        for reason in self.omitted:
            places = self.left_out(reason, _LISTED + 1)
            more = "; `jaxmort read` lists the others" if len(places) > _LISTED else ""
            text = f"Left out, since {reason}: {joined_places(places[:_LISTED])}{more}."
            notes.append(Note.on(reason.concerns, text) if isinstance(reason, Note) else text)
        if self.unused_numbers:
            notes.append(f"{UNUSED}{some(list(self.unused_numbers))}.")
        if self.skipped:
            places = list(self.skipped)
            more = f" and {len(places) - 4:,} more" if len(places) > 4 else ""
            notes.append(
                f"Passed over: {joined_places(places[:4])}{more}. `jaxmort read` says why."
            )
        return [*notes, *self.reminders]


def joined_places(places: Sequence[str]) -> str:
    """Rows of one file as `a.csv, line 3, 8, 9`."""
    parts, last = [], None
    for place in places:
        found = re.fullmatch(r"(.*?, (?:line|row|sheet|table)) ('[^']*'|\d+)", place)
        prefix, number = found.groups() if found else (place, "")
        parts.append(f", {number}" if prefix == last else f"; {place}")
        last = prefix
    return "".join(parts)[2:]


def some(items: Sequence[str], most: int = 12, joint: str = ", ") -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return joint.join(items[:most]) + more


def quoted(cell: object) -> str:
    """A cell in a message: on one line, short, and with nothing that a terminal would act on."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(str(cell)[:200].split()))
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"
