"""A table too large to hold, as one container of whole curves after another."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from jaxmort.data import Data
from jaxmort.data.curves import ALL_DEATHS
from jaxmort.data.keys import label
from jaxmort.errors import InputError
from jaxmort.inputs import remember
from jaxmort.io import limits
from jaxmort.io.assembly.containers import container_of
from jaxmort.io.formats import chunks
from jaxmort.io.log import Log, NoTableError
from jaxmort.io.meaning.lifetimes import holds_lifetimes
from jaxmort.io.meaning.tables import table_pieces
from jaxmort.io.numbers import decimal_mark, mostly_numbers, shown_mark
from jaxmort.io.options import Options, checked_options
from jaxmort.io.sheets import Block, is_text

_CHUNKS_FOR_KEYS = 8
_SORT = (
    "A file this large is read in pieces, so each curve's rows must be together. Sort it by its "
    "keys; or, if another column tells the curves apart, name all the keys with --by (by=)."
)


def read_in_pieces(names: Sequence[Any], **given: Any) -> Iterator[Data] | None:
    """The curves of one very large long table, in file order; None for any other input."""
    path = Path(names[0]) if len(names) == 1 and isinstance(names[0], str | Path) else None
    if not path or not path.is_file():
        return None
    n_rows, options = chunks.rows_in(path), checked_options(**given)
    if options.skip or n_rows <= min(chunks.LONG_ROWS, chunks.LARGE_ROWS):
        return None
    if n_rows > chunks.LARGE_ROWS:
        return _pieces(path, n_rows, options, _CHUNKS_FOR_KEYS)
    # Such a file can still be read whole, so it is if anything is amiss with its pieces.
    with suppress(InputError):
        pieces = _pieces(path, n_rows, options, 1)
        return pieces and iter(list(pieces))
    return None


def _pieces(
    path: Path, n_rows: int, options: Options, chunks_for_keys: int
) -> Iterator[Data] | None:
    log = Log()
    with closing(chunks.chunks_of(path, options, log, chunks_for_keys)) as blocks:
        first = next(blocks, None)
    if first is None or holds_lifetimes(first, options):
        return None
    options = replace(options, decimal=options.decimal or _decimal_mark(path, first, options))
    try:
        pieces = list(table_pieces(first, options, log))
    except NoTableError:
        return None
    if len(pieces) > 1 or not log.key_columns:
        return None
    if _interleaved(first, log.key_columns):
        if n_rows <= limits.MOST["rows"]:
            return None
        raise InputError(f"{path}: the rows of different curves are mixed. {_SORT}")
    by = tuple(first.foot(column) or str(column + 1) for column in log.key_columns)
    fixed = replace(options, by=by)
    remember([path])
    return _checked(_whole_curves(chunks.chunks_of(path, options, log), log.key_columns), fixed)


def _decimal_mark(path: Path, first: Block, options: Options) -> str:
    """The mark is a fact of the whole file, so any block may be the one that shows it."""
    texts = [i for i, cells in enumerate(first.columns) if is_text(cells) and mostly_numbers(cells)]
    later = chunks.chunks_of(path, options, Log()) if texts else ()
    doubtful = None
    for block in chain([first], later):
        mark, doubts = shown_mark(block, texts)
        if mark:
            return mark
        doubtful = doubtful or (block if doubts else None)
    return decimal_mark(doubtful, texts) if doubtful else "."


def _run_starts(block: Block, keys: list[int]) -> np.ndarray:
    changes = [block.columns[key][1:] != block.columns[key][:-1] for key in keys]
    return np.flatnonzero(np.append(True, np.any(changes, axis=0)))


def _interleaved(block: Block, keys: list[int]) -> bool:
    starts = _run_starts(block, keys)
    labels = zip(*(block.columns[key][starts].tolist() for key in keys), strict=True)
    return len(set(labels)) < len(starts)


def _whole_curves(blocks: Iterator[Block], keys: list[int]) -> Iterator[Block]:
    """The last curve of each block waits for the next block, which may hold the rest of it."""
    waiting = None
    for block in blocks:
        block = _appended(waiting, block) if waiting else block
        cut = int(_run_starts(block, keys)[-1])
        limits.check(block.place, len(block) - cut, "classes in a curve")
        # Places as text, so that the waiting rows do not keep every earlier block alive.
        places = [block.locate(row) for row in range(cut, len(block))]
        columns = [column[cut:].copy() for column in block.columns]
        waiting = replace(block, columns=columns, locate=places.__getitem__)
        if cut:
            yield replace(block, columns=[column[:cut] for column in block.columns])
    if waiting:
        yield waiting


def _appended(top: Block, rest: Block) -> Block:
    columns = [np.concatenate(pair) for pair in zip(top.columns, rest.columns, strict=False)]
    n_top, above, below = len(top), top.locate, rest.locate
    return replace(
        top, columns=columns, locate=lambda row: above(row) if row < n_top else below(row - n_top)
    )


def _checked(blocks: Iterator[Block], options: Options) -> Iterator[Data]:
    """Each block's curves, once they are known to be new and of the same form as the first."""
    seen, model = np.zeros(0, np.int64), None
    for block in blocks:
        log = Log()
        pieces = list(table_pieces(block, options, log))
        data = container_of(pieces, options, log)
        # The other causes of a curve may lie in another block.
        data = replace(
            data, columns={n: each for n, each in data.columns.items() if n != ALL_DEATHS}
        )
        model = model or data.take(np.zeros(1, int))
        data = _like(model, data, block)
        labels = zip(*(column.tolist() for column in data.keys.values()), strict=True)
        hashes = np.array([hash(repr(keys)) for keys in labels], np.int64)
        if (again := np.flatnonzero(np.isin(hashes, seen))).size:
            raise InputError(
                f"{block.locate(0)} onwards: {label(data.keys, int(again[0]))} has come before. "
                + _SORT
            )
        seen = np.append(seen, hashes)
        yield data


def _like(model: Data, data: Data, block: Block) -> Data:
    keys = dict(data.keys)
    for name, column in model.keys.items():
        if name in keys and column.dtype == object:
            keys[name] = keys[name].astype(str).astype(object)
        elif name in keys and np.can_cast(keys[name].dtype, column.dtype):
            keys[name] = keys[name].astype(column.dtype)
    forms = [
        (one.kind, list(one.columns), {name: column.dtype for name, column in own.items()})
        for one, own in ((model, model.keys), (data, keys))
    ]
    if forms[0] != forms[1]:
        raise InputError(
            f"{block.locate(0)} onwards: the measures, or the types of the keys, differ from those "
            "of the first rows. Write each column one way throughout, or split the file there."
        )
    return replace(data, keys=keys)
