"""A table's observed rates as matrices, one for each set of curves with the same classes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.lifetable.schedule import Ages, Curves, Matrix
from jaxmort.old_age import may_be_human


class Rates(NamedTuple):
    """What the data do not give is NaN, and so are the classes that fill gaps between ages."""

    curves: Curves
    age: Ages
    width: Ages
    m: Matrix
    q: Matrix
    ax: Matrix
    deaths: Matrix
    exposure: Matrix
    at_risk: Matrix
    doubt: Matrix | None = None
    """See `Closed`."""

    def may_be_human(self) -> np.ndarray:
        """For each curve, whether its hazard rises as human ones do."""
        span = np.minimum(self.width, 10)
        counted = np.isfinite(self.deaths + np.fmax(self.exposure, self.at_risk))
        # A rate has no sample size, so it counts as that of a small town.
        lived = np.where(counted, np.fmax(self.exposure, self.at_risk * span), 1000 * span)
        deaths = np.where(counted, self.deaths, 1000 * np.where(self.m >= 0, self.m * span, self.q))
        known, offsets = np.isfinite(deaths), np.arange(len(deaths) + 1) * len(self.age)
        rows = np.broadcast_arrays(self.age, self.width, np.nan_to_num(deaths), known * lived)
        age, width, deaths, lived = map(np.ravel, rows)
        return may_be_human(age, width, deaths, lived, offsets)


def rates_of(data: Data) -> Iterator[Rates]:
    age, width = data.columns["age"], data.columns["width"]
    alike: dict[bytes, list[int]] = defaultdict(list)
    for curve, rows in enumerate(map(slice, data.offsets[:-1], data.offsets[1:])):
        if rows.stop > rows.start:
            alike[age[rows].tobytes() + width[rows].tobytes()].append(curve)
    return (_rates(data, np.array(members)) for members in alike.values())


def _rates(data: Data, curves: Curves) -> Rates:
    rows = data.offsets[curves, None] + np.arange(np.diff(data.offsets)[curves[0]])
    given, widths = (data.columns[name][rows[0]] for name in ("age", "width"))
    ends = (given + widths)[:-1]
    age = np.union1d(given, ends[ends < given[1:] - AGE_TOLERANCE])
    width = np.append(np.diff(age), widths[-1])

    def matrix(name: str) -> Matrix:
        values = np.full((len(curves), len(age)), np.nan)
        if name in data.columns:
            values[:, np.searchsorted(age, given)] = data.columns[name][rows]
        return values

    deaths, exposure, at_risk = matrix("deaths"), matrix("exposure"), matrix("at_risk")
    if not data.traits.counted:
        alive, m, q = matrix("lx"), matrix("mx"), matrix("qx")
        following = np.column_stack([alive[:, 1:], np.full(len(curves), np.nan)])
        q = np.where(np.isnan(q) & np.isnan(m), ratio(alive - following, alive), q)
    else:
        m = ratio(deaths, exposure)
        q = np.where(data.traits.central, np.nan, ratio(deaths, at_risk))
    doubt = matrix("doubt") if "doubt" in data.columns else None
    return Rates(curves, age, width, m, q, matrix("ax"), deaths, exposure, at_risk, doubt)


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


class Remarks:
    """Gathers the curves to which each note applies, so that a batch gets each note once."""

    def __init__(self, keys: keying.Keys) -> None:
        self._keys = keys
        self._found: dict[str, list[tuple[int, float]]] = defaultdict(list)

    def add(self, text: str, curves: Curves, ages: np.ndarray | float) -> None:
        """`text` may hold `{age}`."""
        at = np.broadcast_to(ages, curves.shape)
        self._found[text] += zip(curves.tolist(), at.tolist(), strict=True)

    def __iter__(self) -> Iterator[str]:
        for text, found in self._found.items():
            if found:
                curve, age = min(found)
                others = f" (and {len(found) - 1:,} more)" if len(found) > 1 else ""
                place = f"For {keying.label(self._keys, curve)}{others}: " if self._keys else ""
                yield place + text.replace("{age}", f"{age:g}")
