"""Many curves with the same classes, checked without sorting them or repeating their keys."""

import math
from collections.abc import Mapping

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.data.curves import Locate
from jaxmort.data.table import (
    MEASURES,
    Table,
    build_table,
    check_values,
    kind_of,
    unexposed_deaths,
)


def build_grid(
    arrays: Mapping[str, np.ndarray], shape: tuple[int, ...], keys: keying.Keys, locate: Locate
) -> Table | None:
    """What `build_table` would give for arrays whose last axis is age, and one key per curve.

    None where the curves differ in their ages, or a fault needs `build_table` to name it.
    """
    n_curves, n_ages = math.prod(shape[:-1]), shape[-1]
    classes = {name: arrays[name] for name in ("age", "width") if name in arrays}
    if not n_curves or not n_ages or any(math.prod(a.shape[:-1]) > 1 for a in classes.values()):
        return None
    first = {name: np.broadcast_to(a, shape)[(0,) * (len(shape) - 1)] for name, a in arrays.items()}
    if not np.all(np.diff(first["age"]) > 0) or any(_is_unfit(n, k) for n, k in keys.items()):
        return None
    model = build_table(first["age"], first, width=first.get("width"), locate=locate)
    measures = {name: _flat(arrays[name], shape) for name in MEASURES if name in arrays}
    check_values(measures, locate)
    by_curve = {name: column.reshape(n_curves, n_ages) for name, column in measures.items()}
    if "lx" in measures and np.any(by_curve["lx"][:, 1:] > by_curve["lx"][:, :-1]):
        return None
    if model.kind == "cohort":
        if np.isnan(measures["deaths"]).any():
            return None
        measures["at_risk"] = np.empty(n_curves * n_ages)
        backwards = measures["at_risk"].reshape(n_curves, n_ages)[:, ::-1]
        np.cumsum(by_curve["deaths"][:, ::-1], axis=1, out=backwards)
    columns = {name: _tiled(model.columns[name], n_curves) for name in ("age", "width")} | measures
    notes = list(model.notes)
    if kind_of(measures) == "exposure":
        own = unexposed_deaths(dict(model.columns), locate)
        notes = [note for note in notes if note not in own] + unexposed_deaths(columns, locate)
    return Table(model.kind, keys, np.arange(n_curves + 1) * n_ages, columns, tuple(notes))


def _is_unfit(name: str, key: np.ndarray) -> bool:
    return name in ("age", "width", *MEASURES) or (key.dtype.kind == "f" and np.isnan(key).any())


def _flat(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.broadcast_to(array, shape)
    return spread.flatten() if array.flags.writeable else spread.reshape(-1)


def _tiled(row: np.ndarray, times: int) -> np.ndarray:
    if np.all(row == row[0]):
        return np.broadcast_to(row[0], len(row) * times)
    return np.tile(row, times)
