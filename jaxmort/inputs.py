"""The files that this process has read data from, so that no output replaces one."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_read: set[tuple[int, int, int]] = set()


def remember(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            _read.add(_identity(path))


def was_read(path: Path) -> bool:
    """By any of its names, and unchanged since."""
    return path.exists() and _identity(path) in _read


def _identity(path: Path) -> tuple[int, int, int]:
    facts = path.stat()
    return facts.st_dev, facts.st_ino, facts.st_mtime_ns
