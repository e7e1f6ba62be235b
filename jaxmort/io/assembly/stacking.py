"""Pieces with the same measures, one below another, with keys that keep their curves apart."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from jaxmort.data.curves import offsets_from
from jaxmort.data.keys import group_rows
from jaxmort.io import limits
from jaxmort.io.formats.files import stem_of
from jaxmort.io.log import Log
from jaxmort.io.sheets import Coded, Piece

_UNSTATED = "unstated"


def stacked(pieces: Sequence[Piece]) -> Piece:
    """The rows of all the pieces, with the columns that all have."""
    if len(pieces) == 1:
        return pieces[0]
    offsets = offsets_from(np.array([len(piece) for piece in pieces])).tolist()
    limits.check("The input", offsets[-1], "classes or lives")
    shared = [name for name in pieces[0].columns if all(name in p.columns for p in pieces)]
    columns = {name: np.concatenate([piece.columns[name] for piece in pieces]) for name in shared}
    locators = [piece.locate for piece in pieces]

    def locate(row: int) -> str:
        index = bisect_right(offsets, row) - 1
        return locators[index](row - offsets[index])

    names = [name for name in pieces[0].covariates if all(name in p.covariates for p in pieces)]
    spare = {name: np.concatenate([piece.covariates[name] for piece in pieces]) for name in names}
    return Piece(pieces[0].file, stacked_keys(pieces), columns, locate, covariates=spare)


def stacked_keys(pieces: Sequence[Piece]) -> dict[str, Coded]:
    keys = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.keys):
        index: dict[str, int] = {}
        parts, known = [], None
        for piece in pieces:
            labels = piece.keys.get(name) or Coded.constant(
                piece.origin.get(name) or _UNSTATED, len(piece)
            )
            if labels.labels is not known:  # the pieces of one table share their labels
                known = labels.labels
                own = np.array([index.setdefault(label, len(index)) for label in known], np.int32)
            parts.append(own.repeat(len(piece)) if len(own) == 1 else own[labels.codes])
        keys[name] = Coded(list(index), np.concatenate(parts))
    return keys


def curves_of(keys: dict[str, Coded], n_rows: int) -> tuple[np.ndarray, dict[str, Coded]]:
    """Each row's curve, and each curve's keys."""
    curve, codes = group_rows({name: labels.codes for name, labels in keys.items()}, n_rows)
    return curve, {name: Coded(keys[name].labels, codes[name]) for name in keys}


def kept_apart(pieces: list[Piece], log: Log) -> list[Piece]:
    """Where pieces have the same keys and ages, the title, sheet or file becomes a key."""
    clashes = _clashes(pieces)
    for name, labels in _origins(pieces) if clashes else ():
        if len(set(labels)) == 1 or not all(labels) or any(name in p.keys for p in pieces):
            continue
        keyed = [
            replace(piece, keys={name: Coded.constant(label, len(piece)), **piece.keys})
            for piece, label in zip(pieces, labels, strict=True)
        ]
        if (fewer := _clashes(keyed)) < clashes:
            log.note(f"Tables that cover the same ages are told apart by the key '{name}'.")
            pieces, clashes = keyed, fewer
        if not clashes:
            break
    return pieces


def _origins(pieces: list[Piece]) -> Iterator[tuple[str, list[str]]]:
    places = ("sheet", "section")
    for name in pieces[0].origin:
        if name and name not in places:
            yield name, [piece.origin.get(name, "") for piece in pieces]
    files = {piece.file for piece in pieces}
    shorteners: tuple[Callable[[str], str], ...] = (stem_of, lambda f: PurePath(f).name, str)
    short = next(one for one in shorteners if len(set(map(one, files))) == len(files))
    yield "file", [short(piece.file) for piece in pieces]
    for name in places:
        yield name, [piece.origin.get(name, "") for piece in pieces]


def _clashes(pieces: list[Piece]) -> int:
    """How many times a curve starts again in another piece at an age that it has already."""
    fixed = [
        name
        for name in pieces[0].keys
        if all(name in piece.keys and len(piece.keys[name].labels) == 1 for piece in pieces)
    ]
    if len({tuple(piece.keys[name].labels[0] for name in fixed) for piece in pieces}) == len(
        pieces
    ):
        return 0
    lengths = [len(piece) for piece in pieces]
    curve = curves_of(stacked_keys(pieces), sum(lengths))[0]
    owner = np.repeat(np.arange(len(pieces)), lengths)
    first_owner = np.empty(curve.max() + 1, int)
    first_owner[curve[::-1]] = owner[::-1]
    shared = np.zeros(len(first_owner), bool)
    shared[curve[owner != first_owner[curve]]] = True
    if not shared.any():
        return 0
    rows = shared[curve]
    age = np.concatenate([piece.columns.get("age", np.zeros(len(piece))) for piece in pieces])
    curve, age, owner = curve[rows], age[rows], owner[rows]
    order = np.lexsort((owner, age, curve))
    same_cell = (np.diff(curve[order]) == 0) & (np.diff(age[order]) == 0)
    return int(np.count_nonzero(same_cell & (np.diff(owner[order]) != 0)))
