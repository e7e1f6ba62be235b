"""Whether a scale is in fractions or in per cent."""

from collections.abc import Sequence

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.log import Log
from jaxmort.io.sheets import Piece

_UNITS = (1, 100, 1000)
_MOST_AS_FRACTION = 0.06
"""Of a typical value. No published scale has most ages improve faster."""
_NEARLY_ALL = 0.9
_ASK = "Give --scale-per (per=): 1 for fractions, or 100 for per cent."
_RISES = "Nearly all its values are negative, which makes mortality rise."


def checked_per(per: float | None) -> float | None:
    if per is not None and (isinstance(per, str) or abs(per) not in _UNITS):
        raise InputError(f"The scale's unit is {per!r}. {_ASK}")
    return per


def as_fractions(pieces: Sequence[Piece], per: float | None, is_published: bool, log: Log) -> None:
    """Those of one file. Their column `per` is the stated unit, 0 for cells with the sign %."""
    values, stated = (
        np.concatenate([p.columns[n] for p in pieces]) for n in ("improvement", "per")
    )
    file, bare = pieces[0].file, stated != 0
    if per is None and np.mean(values < 0) > _NEARLY_ALL * np.mean(np.abs(values) > 0):
        if is_published:
            raise InputError(
                f"{file}: {_RISES} If they are changes and not falls, give --scale-per -1 (per=), "
                "or -100 for per cent. If it does rise, give 1 or 100."
            )
        log.note(f"{_RISES} If they are changes and not falls, give per=-1.")
    unit = per or _plain_unit(file, values[bare], stated[bare], log)
    for piece in pieces:
        found = piece.columns["improvement"] / np.where(piece.columns["per"], unit, np.sign(unit))
        refuse_rows(
            np.abs(found) >= 1,
            piece.locate,
            lambda _: f"mortality would change by 100% or more in a year. {_ASK}",
        )
        piece.columns["improvement"] = found


def _plain_unit(file: str, values: np.ndarray, stated: np.ndarray, log: Log) -> float:
    if not len(sizes := np.abs(values[np.abs(values) > 0])):
        return 1.0
    typical, said = np.median(sizes), np.fmax.reduce(stated)
    if np.isfinite(said):
        # A workbook shows 1.5% where it holds 0.015.
        if typical > _MOST_AS_FRACTION:
            return float(said)
        raise InputError(
            f"{file} speaks of values per {said:g}, but a typical one is {typical:.3g}. {_ASK}"
        )
    if typical <= _MOST_AS_FRACTION:
        return 1.0
    like_factors = 0.93 < typical < 1.03 and np.all(np.abs(sizes - 1) < 0.15)
    if sizes.max() > 1 and typical <= 100 * _MOST_AS_FRACTION and not like_factors:
        log.note("Its values are taken as per cent. --scale-per (per=) gives the unit.")
        return 100.0
    remedy = " If they are factors on the year before, give 1 less each." * bool(like_factors)
    raise InputError(
        f"{file} does not say its unit, and a typical value is {typical:.3g}. {_ASK}{remedy}"
    )
