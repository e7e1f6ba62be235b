"""Containers from arrays that are already in memory."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data import Data, build_lifetimes, build_table
from jaxmort.errors import InputError


def from_arrays(
    age: ArrayLike | None = None,
    *,
    deaths: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    at_risk: ArrayLike | None = None,
    mx: ArrayLike | None = None,
    qx: ArrayLike | None = None,
    lx: ArrayLike | None = None,
    ax: ArrayLike | None = None,
    width: ArrayLike | None = None,
    exit: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    died: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    keys: Mapping[str, ArrayLike] | None = None,
) -> Data:
    """Mortality data from arrays: `age` with deaths or rates, or `exit` for lifetimes.

    The last axis runs over ages (or lives), and any axes before it over curves. Arrays broadcast.
    NaN is a missing value, and an infinite `width` is an open class.

    With 1-D arrays, each of `keys` has one entry per row. Otherwise it broadcasts against the
    leading axes; without keys, the curves are numbered from 0 under the key `curve`.
    """
    by_age = _numbers(
        age=age, width=width, deaths=deaths, exposure=exposure, at_risk=at_risk,
        mx=mx, qx=qx, lx=lx, ax=ax,
    )  # fmt: skip
    lives = _numbers(exit=exit, entry=entry, died=died, upper=upper, weight=weight)
    if by_age and lives:
        raise InputError(
            f"{', '.join(by_age)} describe age classes, but {', '.join(lives)} describe "
            "individual lives. Give one kind or the other."
        )
    given = by_age or lives
    if "age" not in given and "exit" not in given:
        raise InputError("Give age with deaths or rates, or give exit for individual lifetimes.")
    shape = _common_shape(given)
    rows = {name: np.broadcast_to(array, shape).flatten() for name, array in given.items()}
    row_keys = _row_keys(keys or {}, shape)

    def locate(row: int) -> str:
        return f"index {[int(index) for index in np.unravel_index(row, shape)]}"

    if lives:
        return build_lifetimes(**rows, keys=row_keys, locate=locate)
    return build_table(rows["age"], rows, width=rows.get("width"), keys=row_keys, locate=locate)


def _numbers(**arrays: ArrayLike | None) -> dict[str, np.ndarray]:
    numbers = {}
    for name, array in arrays.items():
        if array is None:
            continue
        try:
            if np.iscomplexobj(array):
                raise TypeError("they are complex")
            masked = isinstance(array, np.ma.MaskedArray)
            values = np.ma.filled(np.ma.asarray(array, float), np.nan) if masked else array
            numbers[name] = np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be a regular array of real numbers ({error}). For labels such as "
                "'85+', or curves of different lengths, pass a data frame to read()."
            ) from None
    return numbers


def _common_shape(arrays: Mapping[str, np.ndarray]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes((1,), *(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"The shapes do not agree: {shapes}. Put ages (or lives) on the last axis and curves "
            "before it; transpose an age-by-year matrix."
        ) from None


def _row_keys(keys: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    leading = shape[:-1]
    if leading and not keys:
        keys = {"curve": np.arange(np.prod(leading)).reshape(leading)}
    row_keys = {}
    for name, values in keys.items():
        try:
            spread = np.broadcast_to(values, leading or shape).ravel()
        except ValueError:
            raise InputError(
                f"The key '{name}' does not broadcast to the shape {leading or shape}. "
                f"Give it one entry per {'curve' if leading else 'row'}."
            ) from None
        row_keys[name] = np.repeat(spread, shape[-1] if leading else 1)
    labels = zip(*(column[:: shape[-1] or 1].tolist() for column in row_keys.values()), strict=True)
    if leading and shape[-1] and len(set(labels)) < np.prod(leading):
        raise InputError("Two curves have the same keys. Add a key that tells them apart.")
    return row_keys
