"""Which curve of one side is set against which of the other."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxmort.data import keys as keying
from jaxmort.data.variables import usual_spelling
from jaxmort.errors import InputError

_PART_OF_WHOLE = (
    "One side's {} is the total. If it holds the other side's deaths, the two are correlated, and "
    "the intervals are too wide."
)


class Pairs(NamedTuple):
    keys: keying.Keys
    curves: Int[np.ndarray, "2 pairs"]
    sides: tuple[str, str]
    """What tells them apart, such as `sex=male`."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, a: keying.Keys, in_a: int, b: keying.Keys, in_b: int) -> "Pairs":
        """A key with one value on a side is dropped there. The keys that both keep are matched."""
        varied = [{n: key for n, key in keys.items() if np.any(key != key[0])} for keys in (a, b)]
        shared = [name for name in varied[0] if name in varied[1]]
        own = [[name for name in keys if name not in shared] for keys in varied]
        if all(own):
            raise InputError(
                f"The sides cannot be matched: one has a curve for each {own[0][0]}, and the other "
                f"for each {own[1][0]}. Select one value of either, with --where (sel in Python)."
            )
        left = pd.DataFrame({name: _spelt(a[name]) for name in shared} | {"#a": np.arange(in_a)})
        right = pd.DataFrame({name: _spelt(b[name]) for name in shared} | {"#b": np.arange(in_b)})
        matched = left.merge(right, on=shared) if shared else left.merge(right, how="cross")
        matched = matched.sort_values("#b" if own[1] else "#a")
        if not len(matched):
            name = next((n for n in shared if not left[n].isin(right[n]).any()), shared[0])
            raise InputError(
                f"No curves of the two sides have the same {', '.join(shared)}: one has {name}="
                f"{keying.listing(a[name])}, and the other {keying.listing(b[name])}. Select one "
                f"{name} on a side, with --where (sel in Python)."
            )
        curves = matched[["#a", "#b"]].to_numpy().T
        side = 1 if own[1] else 0
        keys = keying.take(varied[side], curves[side])
        notes = [_unmatched(*each) for each in zip("ab", (a, b), (in_a, in_b), curves, strict=True)]
        sides = _told_apart(a, b, varied[0]), _told_apart(b, a, varied[1])
        totals = [name for name in a if name in b and _is_total(a[name]) != _is_total(b[name])]
        notes += [_PART_OF_WHOLE.format(name) for name in totals]
        return cls(keys, curves, sides, tuple(filter(None, notes)))


def _is_total(key: np.ndarray) -> bool:
    return bool(np.all(key == key[0])) and str(key[0]).casefold() in ("total", "all")


def _spelt(key: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(key)
    texts = [usual_spelling(str(value).removesuffix(".0")) for value in distinct]
    # Labels that differ only in spelling on one side are different curves there.
    return np.array(texts if len(set(texts)) == len(texts) else list(map(str, distinct)))[codes]


def _unmatched(side: str, keys: keying.Keys, count: int, used: np.ndarray) -> str:
    if not len(left_out := np.setdiff1d(np.arange(count), used)):
        return ""
    first = keying.label(keys, left_out[0])
    return f"{len(left_out):,} curve(s) of {side} are left out with no partner, first {first}."


def _told_apart(keys: keying.Keys, others: keying.Keys, varied: keying.Keys) -> str:
    single = {name: key for name, key in keys.items() if name not in varied}
    own = {n: key for n, key in single.items() if n not in others or np.any(others[n] != key[0])}
    return keying.label(own, 0) if own else ""
