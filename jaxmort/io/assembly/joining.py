"""Pieces with different measures of the same lives, such as deaths and exposures, side by side."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.assembly.causes import shared_among_causes
from jaxmort.io.assembly.nesting import summed_into
from jaxmort.io.assembly.stacking import curves_of, kept_apart, stacked, stacked_keys
from jaxmort.io.log import Log, some
from jaxmort.io.options import Options
from jaxmort.io.sheets import Piece

_SIZES = {"exposure", "at_risk"}


def _layers(pieces: Sequence[Piece]) -> dict[frozenset[str], list[Piece]]:
    layers = defaultdict(list)
    for piece in pieces:
        layers[piece.measures].append(piece)
    return layers


def joined(pieces: list[Piece], options: Options, log: Log) -> list[Piece]:
    """Join a file's measures with each other, and then exposures with another file's deaths."""
    by_file = defaultdict(list)
    for piece in pieces:
        by_file[piece.file].append(piece)
    pieces = []
    for own in by_file.values():
        layers = _layers(own)
        disjoint = sum(map(len, layers)) == len(frozenset().union(*layers))
        several = disjoint and len(layers) > 1
        pieces += [_join_all(list(layers.values()), options, log)] if several else own
    layers = _layers(pieces)
    for sizes in [measures for measures in layers if measures <= _SIZES]:
        partner = next((m for m in map(frozenset, (["deaths"], ["mx"])) if m in layers), None)
        if partner is None:
            others = f" Its other numbers are in {some(list(log.unused_numbers))}."
            raise InputError(
                f"{layers[sizes][0].file} has a population or exposure, but no deaths and no rates "
                "(mx, qx or lx). Give the file of deaths as well, or name their column with "
                "--column deaths=NAME or --column qx=NAME (columns=)."
                + others
                * bool(log.unused_numbers)
            )
        both = _join_all([layers.pop(partner), layers.pop(sizes)], options, log)
        layers[partner | sizes].append(both)
    return [piece for layer in layers.values() for piece in layer]


def _join_all(layers: list[list[Piece]], options: Options, log: Log) -> Piece:
    wholes = [stacked(kept_apart(layer, log)) for layer in layers]
    return reduce(lambda left, right: _join(left, right, options, log), wholes)


def _join(left: Piece, right: Piece, options: Options, log: Log) -> Piece:
    named = options.columns.get("cause")
    if right.measures <= _SIZES:
        left, right = shared_among_causes(left, right, named, log)
    elif left.measures <= _SIZES:
        right, left = shared_among_causes(right, left, named, log)
    for one, other in ((left, right), (right, left)):
        for name in one.keys.keys() - other.keys.keys():
            if len(set(one.keys[name].codes.tolist())) > 1:
                raise InputError(
                    f"The {_listed(one)} in {one.file} have the key '{name}', but the "
                    f"{_listed(other)} in {other.file} do not. Give both the same keys; or, if it "
                    "is the cause of death, name it with --cause (columns=)."
                )
    shared = [name for name in left.keys if name in right.keys]
    aligned = np.array_equal(left.columns["age"], right.columns["age"]) and all(
        left.keys[name].labels == right.keys[name].labels
        and np.array_equal(left.keys[name].codes, right.keys[name].codes)
        for name in shared
    )
    if not aligned:
        keys = stacked_keys(
            [replace(p, keys={k: p.keys[k] for k in shared}) for p in (left, right)]
        )
        n = len(left)
        curve = curves_of(keys, n + len(right))[0]
        left, of_left = summed_into(left, curve[:n], right, curve[n:], options.open_last, log)
        right, of_right = summed_into(right, curve[n:], left, of_left, options.open_last, log)
        left, right = _aligned(left, right, of_left, of_right, log)
    places, widths = (left.locate, right.locate), (left.columns["width"], right.columns["width"])

    def locate(row: int) -> str:
        return " and ".join(dict.fromkeys(place(row) for place in places))

    refuse_rows(
        (widths[0] != widths[1]) & ~np.isnan(widths[0] + widths[1]),
        locate,
        lambda row: (
            f"the classes at age {left.columns['age'][row]:g} differ in width. Give "
            f"{_listed(left)} and {_listed(right)} for the same age classes."
        ),
    )
    columns = right.columns | left.columns | {"width": np.fmax(*widths)}
    return Piece(left.file, left.keys, columns, locate, left.origin)


def _listed(piece: Piece) -> str:
    return ", ".join(sorted(piece.measures))


def _aligned(
    left: Piece, right: Piece, left_curve: np.ndarray, right_curve: np.ndarray, log: Log
) -> tuple[Piece, Piece]:
    """The rows that both pieces have, in the same order."""
    ages = [np.unique(piece.columns["age"]) for piece in (left, right)]
    low, high = max(age[0] for age in ages), min(age[-1] for age in ages)
    distinct = np.union1d(*ages)
    cells = [
        curve * len(distinct) + np.searchsorted(distinct, piece.columns["age"])
        for piece, curve in ((left, left_curve), (right, right_curve))
    ]
    _, *rows = np.intersect1d(cells[0], cells[1], return_indices=True)
    same_ages = np.array_equal(*(age[(age >= low) & (age <= high)] for age in ages))
    if not len(rows[0]) or not same_ages:
        raise InputError(
            f"The {_listed(left)} in {left.file} and the {_listed(right)} in {right.file} do not "
            f"have the same {'keys' if same_ages else 'age classes'}. Give files that belong "
            "together."
        )
    for piece, other, own, kept in zip((left, right), (right, left), cells, rows, strict=True):
        unmatched = np.ones(len(piece), bool)
        unmatched[kept] = False
        repeated = unmatched & np.isin(own, own[kept])
        refuse_rows(
            repeated,
            piece.locate,
            lambda _: (
                "the age is a duplicate of an earlier row. Remove one of the rows, or name the "
                "columns that tell the curves apart with --by (by= in Python)."
            ),
        )
        reason = f"there is no {_listed(other)} for the same keys and age"
        log.leave_out(piece.locate, np.flatnonzero(unmatched), reason)
    return left.take(rows[0]), right.take(rows[1])
