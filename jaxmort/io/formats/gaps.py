"""An xlsx workbook with its vast empty stretches closed up, and no cell lost."""

import io
import re
import zipfile
from collections.abc import Iterable
from string import ascii_uppercase

import numpy as np

from jaxmort.io import limits

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,9})["'](?=[^<>/]{0,200}>)""")
_ROOMY = 1_000_000  # cells: laying out so many takes a tenth of a second
_WIDEST_GAP = 20


def without_gaps(name: str, archive: zipfile.ZipFile) -> tuple[bytes, np.ndarray] | None:
    """The new workbook, and the number that each of its rows had. None if it is small as it is."""
    sheets = [m for m in archive.namelist() if "worksheets/" in m and m.endswith(".xml")]
    used = [_used(archive.read(sheet)) for sheet in sheets]
    rows, columns = (_closed_up(n for each in used for n in each[axis]) for axis in (0, 1))
    saved = 0
    for last_row, last_column in ((max(down), max(across)) for down, across in used):
        limits.check_grid(name, rows[last_row], columns[last_column])
        saved += last_row * last_column - rows[last_row] * columns[last_column]
    if saved < _ROOMY:
        return None

    def moved(cell: re.Match[bytes]) -> bytes:
        return f' r="{_letters(columns[_number(cell[1])])}{rows[int(cell[2])]}"'.encode()

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as closed:
        for member in archive.namelist():
            text = archive.read(member)
            closed.writestr(member, _FILLED_CELL.sub(moved, text) if member in sheets else text)
    places = np.arange(1, max(rows.values()) + 1)
    return content.getvalue(), np.interp(places, [*rows.values()], [*rows]).round().astype(int)


def _used(sheet: bytes) -> tuple[set[int], set[int]]:
    rows, letters = {1}, {b"A"}
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        rows.add(int(cell[2]))
    return rows, set(map(_number, letters))


def _closed_up(numbers: Iterable[int]) -> dict[int, int]:
    old = sorted(set(numbers))
    new = np.minimum(np.diff(old, prepend=0), _WIDEST_GAP).cumsum()
    return dict(zip(old, new.tolist(), strict=True))


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _letters(number: int) -> str:
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest else "") + ascii_uppercase[last]
