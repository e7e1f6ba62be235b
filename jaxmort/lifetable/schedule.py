"""The arithmetic of a life table, for curves that share their age classes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import keys as keying

Ages = Float[np.ndarray, " ages"]
Matrix = Float[np.ndarray, "curves ages"]
Curves = Int[np.ndarray, " curves"]
Part = tuple[Curves, Mapping[str, np.ndarray]]
"""Some curves, and columns that broadcast to (curves, ages). The first has an entry per age."""


class Schedule(NamedTuple):
    """Each class runs to the next age, and the last is open."""

    curves: Curves
    age: Ages
    q: Matrix
    lived: Matrix
    """The years lived in the class by each life that enters it."""
    mu: Matrix

    def regrouped(self, starts: Ages) -> "Schedule":
        """Wider classes that begin at these of the present ages."""
        first = np.searchsorted(self.age, starts - AGE_TOLERANCE)
        q, lived, ends = self.q[:, first], self.lived[:, first], np.append(first[1:], len(self.age))
        for column in np.flatnonzero(ends - first != 1):
            rows = slice(first[column], ends[column])
            alive = survivors(self.q[:, rows])
            q[:, column] = _total(alive, self.q[:, rows])
            lived[:, column] = _total(alive, self.lived[:, rows])
        q[:, -1] = np.where(np.isnan(self.q[:, first[-1] :]).all(axis=1), np.nan, 1)
        return Schedule(self.curves, starts, np.minimum(q, 1), lived, self.mu[:, first])

    def part(self, radix: float) -> Part:
        q, lived = self.q, self.lived
        alive = radix * survivors(q)
        alive[np.isnan(q).all(axis=1)] = np.nan
        # Backwards, so that a missing rate spoils the expectation only at younger ages.
        expectation = lived.copy()
        for row in range(len(self.age) - 2, -1, -1):
            later = (1 - q[:, row]) * expectation[:, row + 1]
            expectation[:, row] += np.where(q[:, row] == 1, 0, later)
        width = np.append(np.diff(self.age), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Where hardly anyone dies, the quotient would be rounding error.
            ax = np.where(q < 1e-9, width / 2, (lived - width * (1 - q)) / q)
            columns = {"age": self.age, "mx": q / lived, "qx": q, "ax": ax, "lx": alive}
        for name, each in (("dx", q), ("Lx", lived), ("Tx", expectation)):
            columns[name] = np.where(alive == 0, 0, alive * each)
        return self.curves, columns | {"ex": expectation, "mu": self.mu}


def survivors(q: Matrix) -> Matrix:
    """The share that reaches each class. It stays 0 once all have died, whatever follows."""
    alive = np.cumprod(np.column_stack([np.ones(len(q)), 1 - q[:, :-1]]), axis=1)
    return np.where(np.logical_or.accumulate(alive == 0, axis=1), 0.0, alive)


def _total(alive: Matrix, each: Matrix) -> Float[np.ndarray, " curves"]:
    return np.sum(np.where(alive == 0, 0, alive * each), axis=1)


def long_frame(keys: keying.Keys, parts: Sequence[Part], notes: Iterable[str] = ()) -> pd.DataFrame:
    """One row per curve and age, in the curves' order. The notes go into `attrs["notes"]`."""
    shapes = [
        (len(curves), np.shape(next(iter(columns.values())))[-1]) for curves, columns in parts
    ]
    spread = [
        {name: np.broadcast_to(array, shape).ravel() for name, array in columns.items()}
        for (_, columns), shape in zip(parts, shapes, strict=True)
    ]
    curve = np.concatenate([np.repeat(p[0], s[1]) for p, s in zip(parts, shapes, strict=True)])
    order = np.argsort(curve, kind="stable")
    columns = {name: np.concatenate([part[name] for part in spread])[order] for name in spread[0]}
    keying.check_unused(keys, columns)
    frame = pd.DataFrame({**keying.take(keys, curve[order]), **columns})
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame
