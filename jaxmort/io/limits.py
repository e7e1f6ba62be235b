"""How much input is read. Each limit is far above real use, and is checked before the work."""

from jaxmort.errors import InputError

MOST = {
    "bytes": 2**30,
    "bytes of XML": 2**26,
    "files": 50_000,
    "rows": 10_000_000,
    "columns": 20_000,
    "cells": 150_000_000,
    "tables": 20_000,
    "classes or lives": 100_000_000,
    "classes in a curve": 50_000,
    "different ages": 50_000,
}


class TooLargeError(InputError):
    """Input past a limit."""


def check(place: str, amount: int, unit: str) -> None:
    if amount > MOST[unit]:
        raise TooLargeError(
            f"{place} has more than {MOST[unit]:,} {unit}, which is the limit. Split it into "
            "smaller parts, or remove what is not needed."
        )


def check_grid(place: str, rows: int, columns: int) -> None:
    check(place, rows, "rows")
    check(place, columns, "columns")
    check(place, rows * columns, "cells")
