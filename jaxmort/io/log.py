"""The record of a reading: what was opened, understood, assumed and left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxmort.data.curves import Locate
from jaxmort.errors import InputError


class NoTableError(InputError):
    """Input that holds no mortality data at all. In a folder or a workbook it is passed over."""


@dataclass
class Log:
    paths: list[Path] = field(default_factory=list)
    understood: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    """Each statement, with the files or sheets of which it holds."""
    assumed: dict[str, None] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    """Whole files and sheets that were passed over, with the reason."""
    omitted: dict[str, list[tuple[Locate, np.ndarray]]] = field(
        default_factory=lambda: defaultdict(list)
    )

    def understand(self, place: str, statement: str) -> None:
        self.understood[statement][place] = None

    def note(self, text: str) -> None:
        self.assumed[text] = None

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

    def count(self, reason: str) -> int:
        return sum(len(rows) for _, rows in self.omitted[reason])

    def notes(self) -> list[str]:
        """What a user should know even without asking what was understood."""
        notes = list(self.assumed)
        for reason in self.omitted:
            first = self.left_out(reason, 1)[0]
            notes.append(f"{self.count(reason):,} row(s) left out: {reason}. The first: {first}.")
        if self.skipped:
            notes.append(
                f"{len(self.skipped):,} file(s) or sheet(s) are passed over: "
                f"{some(list(self.skipped), 3, '; ')}. `jaxmort read` says why."
            )
        return notes


def some(items: Sequence[str], most: int = 12, joint: str = ", ") -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return joint.join(items[:most]) + more


def quoted(cell: object) -> str:
    """A cell in a message: on one line, short, and with nothing that a terminal would act on."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(str(cell)[:200].split()))
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"
