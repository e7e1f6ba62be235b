"""Containers from arrays that are already in memory."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data import Data, build_lifetimes, build_table
from jaxmort.data.all_causes import with_all_causes
from jaxmort.data.grid import build_grid
from jaxmort.data.keys import group_rows
from jaxmort.errors import InputError
from jaxmort.io.formats.frames import levels_of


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
    amounts: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    keys: Mapping[str, ArrayLike] | None = None,
) -> Data:
    """Mortality data from arrays: `age` with deaths or rates, or `exit` for lifetimes.

    The last axis runs over ages (or lives), and any axes before it over curves. Arrays broadcast.
    NaN is a missing value, and an infinite `width` is an open class.

    With 1-D arrays, each of `keys` has one entry per row. Otherwise it broadcasts against the
    leading axes; without keys, the curves are numbered from 0 under the key `curve`. The
    `covariates` of lifetimes have one entry per life.

    Each array is copied once, so that later changes to it do not reach the data. Where all curves
    have the same ages, a read-only float64 array (a memory map, say) is not copied at all.

    Returns:
        Data, as `read` returns them.
    """
    by_age = _numbers(
        age=age, width=width, deaths=deaths, exposure=exposure, at_risk=at_risk,
        mx=mx, qx=qx, lx=lx, ax=ax,
    )  # fmt: skip
    lives = _numbers(exit=exit, entry=entry, died=died, upper=upper, weight=weight, amounts=amounts)
    if by_age and lives:
        raise InputError(
            f"{', '.join(by_age)} describe age classes, but {', '.join(lives)} describe "
            "individual lives. Give one kind or the other."
        )
    given = by_age or lives
    if "age" not in given and "exit" not in given:
        raise InputError("Give age with deaths or rates, or give exit for individual lifetimes.")
    if by_age and covariates:
        raise InputError("The covariates of a table are its keys. Give them as keys=.")
    shape = _common_shape(given)
    labels = _keys(keys or {}, shape)
    named = {**(keys or {}), **(covariates or {})}
    levels = {name: order for name, column in named.items() if (order := levels_of(column))}

    def locate(row: int) -> str:
        return f"index {[int(index) for index in np.unravel_index(row, shape)]}"

    if len(shape) > 1 and by_age and (grid := build_grid(by_age, shape, labels, locate)):
        return with_all_causes(replace(grid, levels=levels) if levels else grid)
    rows = {name: np.broadcast_to(array, shape).ravel() for name, array in given.items()}
    curve = np.arange(np.prod(shape[:-1])).repeat(shape[-1]) if len(shape) > 1 else None
    if lives:
        spare = {name: _per_life(name, each, shape) for name, each in (covariates or {}).items()}
        data: Data = build_lifetimes(
            **rows, covariates=spare, keys=labels, curve=curve, locate=locate
        )
    else:
        width = rows.get("width")
        data = build_table(rows["age"], rows, width=width, keys=labels, curve=curve, locate=locate)
    return with_all_causes(replace(data, levels=levels) if levels else data)


def _per_life(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape).reshape(-1)
    except ValueError:
        raise InputError(f"The covariate '{name}' needs one entry per life: {shape}.") from None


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


def _keys(keys: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """One entry per curve; or one per row, where the arrays have one axis."""
    leading = shape[:-1]
    if leading and not keys:
        keys = {"curve": np.arange(np.prod(leading)).reshape(leading)}
    spread = {}
    for name, values in keys.items():
        try:
            spread[name] = np.broadcast_to(values, leading or shape).flatten()
        except ValueError:
            raise InputError(
                f"The key '{name}' does not broadcast to the shape {leading or shape}. "
                f"Give it one entry per {'curve' if leading else 'row'}."
            ) from None
    n_curves = math.prod(leading)
    if n_curves > 1 and group_rows(spread, n_curves)[0][-1] < n_curves - 1:
        raise InputError("Two curves have the same keys. Add a key that tells them apart.")
    return spread
