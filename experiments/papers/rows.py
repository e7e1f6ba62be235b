"""A printed figure beside ours."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

PRINTED: dict[str, Any] = tomllib.loads(Path(__file__).with_name("printed.toml").read_text("utf-8"))
AGREES = "agrees"


class Row(NamedTuple):
    table: str
    quantity: str
    printed: float
    ours: float
    reason: str


def compared(
    table: str, quantity: str, printed: float, ours: float, reason: str, within: float = 0.0
) -> Row:
    """`reason` stands only if the two differ by more than the rounding, `within`."""
    return Row(table, quantity, printed, ours, AGREES if abs(printed - ours) <= within else reason)
