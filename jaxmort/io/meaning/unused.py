"""The columns that a reading leaves aside."""

from collections.abc import Collection, Iterator

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io.log import Log
from jaxmort.io.numbers import mostly_numbers, numbers
from jaxmort.io.sheets import Block

_HUGE = 1e100  # in place of infinity, so that differences are numbers


def name_unused(block: Block, used: Collection[int | None], log: Log) -> None:
    """An unnamed first column numbers the rows, and an unnamed one of text holds remarks."""
    taken = {block.name(column) for column in used if column is not None}
    for column, cells in enumerate(block.columns):
        if column not in used:
            numeric = mostly_numbers(cells[:2000])
            if any(block.labels[column]) or (numeric and column):
                repeats = block.name(column) in taken and any(
                    np.array_equal(cells, block.columns[i]) for i in used if i is not None
                )
                log.ignore(block.name(column), numeric and not repeats)


def numeric_among(block: Block, columns: Collection[int]) -> Iterator[tuple[int, np.ndarray]]:
    """Those of the columns that hold only numbers, with the numbers."""
    for column in columns:
        try:
            if mostly_numbers(block.columns[column][:2000]):
                values = numbers(block.columns[column], block.decimal, "", block.locate)
                yield column, np.where(np.isinf(values), np.sign(values) * _HUGE, values)
        except InputError:
            continue
