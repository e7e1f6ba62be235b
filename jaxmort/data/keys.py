"""The key columns that tell curves apart: grouping rows by them, and selecting on them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.errors import InputError

Keys = Mapping[str, np.ndarray]
"""Column name to its values, one per row or one per curve."""

_RANGE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)\s*")


def group_rows(row_keys: Keys, n_rows: int) -> tuple[Int[np.ndarray, " rows"], Keys]:
    """Number each row's curve, in order of first appearance, and give the curves' keys."""
    # Only the first row of each run of equal keys is looked at: files keep a curve's rows together.
    starts_run = np.zeros(n_rows, dtype=bool)
    starts_run[:1] = True
    for column in row_keys.values():
        starts_run[1:] |= column[1:] != column[:-1]
    heads = np.flatnonzero(starts_run)
    combined = np.zeros(len(heads), dtype=np.int64)
    first_runs = combined[:1]
    for column in row_keys.values():
        codes = _codes(column[heads])
        combined = combined * (codes.max(initial=0) + 1) + codes
        _, first_runs, combined = np.unique(combined, return_index=True, return_inverse=True)
    order = np.argsort(first_runs)
    curve = np.repeat(np.argsort(order)[combined], np.diff(heads, append=n_rows))
    return curve, take(row_keys, heads[first_runs[order]])


def _codes(column: np.ndarray) -> Int[np.ndarray, " rows"]:
    if column.dtype != object:
        return np.unique(column, return_inverse=True)[1]
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(item, len(numbers)) for item in column.tolist()], np.int64)


def take(keys: Keys, index: np.ndarray) -> Keys:
    return {name: column[index] for name, column in keys.items()}


def check_unused(keys: Keys, results: Iterable[str]) -> None:
    for name in keys.keys() & results:
        raise InputError(f"The key column '{name}' has the name of a result column. Rename it.")


def label(keys: Keys, curve: int) -> str:
    """A curve's name in messages, such as `sex=female, year=1974`."""
    return ", ".join(f"{name}={column[curve]}" for name, column in keys.items()) or "the curve"


def matching(
    keys: Keys, n_curves: int, where: Mapping[str, Any], strict: bool = True
) -> Bool[np.ndarray, " curves"]:
    """Which curves meet every condition.

    A condition is a value, a list of values, or text such as `"1990-2000"` or `"male,female"`.
    Case is ignored. A value that no curve has is an error if `strict`: it is usually a slip.
    """
    chosen = np.ones(n_curves, dtype=bool)
    for name, wanted in where.items():
        chosen &= _meets(name, keys[_key_named(keys, name)], wanted, strict)
    if not chosen.any():
        asked = ", ".join(f"{name}={wanted}" for name, wanted in where.items())
        raise InputError(f"No curve has {asked} together. Loosen one of the conditions.")
    return chosen


def partners(keys: Keys, count: int, standards: Keys, flag: str) -> Int[np.ndarray, " curves"]:
    """Each curve's standard, by the keys that tell the standards apart."""
    telling = {name: each for name, each in standards.items() if len(set(each.tolist())) > 1}
    for name in telling.keys() - keys.keys():
        raise InputError(
            f"The standard has a curve for each {name}, and the data have no such key. Choose one, "
            f"with {flag} {name}=... (sel in Python)."
        )
    if not telling:
        return np.zeros(count, int)
    group, distinct = group_rows({name: keys[name] for name in telling}, count)
    size, found = len(next(iter(telling.values()))), []
    for each in range(group.max() + 1):
        try:
            met = matching(telling, size, {name: [distinct[name][each]] for name in telling})
        except InputError as error:
            which = label(keys, int(np.argmax(group == each)))
            raise InputError(f"The standard has no curve for {which}. {error}") from None
        found.append(np.argmax(met))
    return np.array(found)[group]


def _key_named(keys: Keys, name: str) -> str:
    known = name if name in keys else {key.casefold(): key for key in keys}.get(name.casefold())
    if known is None:
        have = f"The keys are: {', '.join(keys)}." if keys else "These data have no key columns."
        raise InputError(f"Cannot select on '{name}'. {have}")
    return known


def _meets(name: str, column: np.ndarray, wanted: Any, strict: bool) -> Bool[np.ndarray, " curves"]:
    _, first, codes = np.unique(_codes(column), return_index=True, return_inverse=True)
    texts = np.array([_canonical(value) for value in column[first].tolist()])
    if isinstance(wanted, str):
        # A label may itself hold a comma or a dash: "Korea, Republic of", "2022-2024".
        items: list[Any] = [wanted] if _canonical(wanted) in texts else wanted.split(",")
    else:
        items = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    met = np.zeros(len(texts), dtype=bool)
    for item in items:
        found = texts == _canonical(item)
        span = _RANGE.fullmatch(item) if isinstance(item, str) else None
        if span and not found.any():
            numbers = np.array([_number(text) for text in texts])
            found = (numbers >= float(span[1])) & (numbers <= float(span[2]))
        if strict and not found.any() and not isinstance(wanted, range):
            raise InputError(f"No curve has {name}={item}. Choose from: {listing(column)}.")
        met |= found
    return met[codes]


def listing(column: np.ndarray, most: int = 12) -> str:
    """A key's distinct values, shortened in the middle when there are many."""
    values = [str(value) for value in dict.fromkeys(column.tolist())]
    if len(values) > most:
        values = [*values[:3], "...", f"{values[-1]} ({len(values)} values)"]
    return ", ".join(values)


def _canonical(value: Any) -> str:
    text = str(value).strip().casefold()
    return text.removesuffix(".0")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def male_share(keys: Keys, count: int) -> Float[np.ndarray, " curves"]:
    """The weight of the male rule for infants. Both count alike where the sex is not given."""
    if "sex" not in keys:
        return np.full(count, 0.5)
    sex = np.char.lower(np.asarray(keys["sex"], str))
    return np.select([sex == "male", sex == "female"], [1.0, 0.0], 0.5)
