"""The rates of some of a standard's curves, and what they give in other classes than their own."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import exprel

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.lifetable.observed import with_q
from jaxmort.lifetable.rates import ratio
from jaxmort.lifetable.schedule import Ages, Matrix, survivors

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

PerUnit = Float[np.ndarray, " units"]
Which = Int[np.ndarray, " units"]

_NEGLIGIBLE = 0.05
"""The share of an open class's lives that may outlive the standard's rates."""


class StandardRates(NamedTuple):
    """NaN where it has none. The last class may be open."""

    edges: Float[np.ndarray, " classes+1"]
    hazard: Matrix
    """Taken as level within each class."""
    m: Matrix
    q: Matrix
    lived: Matrix
    exposure: Matrix | None = None

    @classmethod
    def of_table(cls, table: Data, curve: int) -> "StandardRates":
        for rates, q, lived in with_q(table.take(np.array([curve]))):
            m = np.where(np.isnan(rates.m), ratio(q, lived), rates.m)
            hazard = m if table.traits.central else _level_hazard(q, rates.width)
            if np.isinf(rates.width[-1]):
                m[:, -1] = hazard[:, -1] = np.fmax(rates.m[:, -1], ratio(1.0, rates.ax[:, -1]))
                q[:, -1], lived[:, -1] = 1, ratio(1.0, m[:, -1])
            edges = np.append(rates.age, rates.age[-1] + rates.width[-1])
            counted = table.traits.counted and table.traits.central
            return cls(edges, hazard, m, q, lived, rates.exposure if counted else None)
        raise InputError(f"The standard has no classes for {keying.label(table.keys, curve)}.")

    @classmethod
    def of_fits(cls, fits: "FitState", edges: Ages) -> "StandardRates":
        """As the likelihood has them: mean hazards, but deaths over time lived in the first."""
        from jaxmort.lifetable.fitted import schedule_at

        schedule, width = schedule_at(fits, edges), np.diff(edges)
        q, hazard = schedule.q[:, :-1], _level_hazard(schedule.q[:, :-1], width)
        lived = np.where(edges[:-1] == 0, schedule.lived[:, :-1], width * exprel(-hazard * width))
        return cls(edges, hazard, ratio(q, lived), q, lived)

    def hazard_at(self, which: Which, ages: PerUnit) -> PerUnit:
        padded = np.pad(self.hazard, ((0, 0), (1, 1)), constant_values=np.nan)
        return padded[which, np.searchsorted(self.edges, ages + AGE_TOLERANCE)]

    def rate_in(
        self, which: Which, start: float, end: float, central: bool, growth: PerUnit
    ) -> PerUnit:
        """m or q in one class. The ages within it are those of a population with this growth."""
        too_old = np.isfinite(end) and end > self.edges[-1] + AGE_TOLERANCE
        if not self.edges[0] - AGE_TOLERANCE <= start < self.edges[-1] - AGE_TOLERANCE or too_old:
            return np.full(len(which), np.nan)
        own, edges = self._classes_between(start, end)
        width, hazard = np.diff(edges), self.hazard[:, own][which]
        whole = np.isclose(width, np.diff(self.edges)[own])
        q = np.where(whole, self.q[:, own][which], -np.expm1(-hazard * np.minimum(width, 1e9)))
        lived = np.where(whole, self.lived[:, own][which], ratio(q, hazard))
        lived = np.where(hazard == 0, width, lived)
        if not central:
            return 1 - np.prod(1 - q, axis=1) if np.isfinite(end) else np.full(len(which), np.nan)
        if len(own) == 1:
            return self.m[which, own[0]] if whole[0] else hazard[:, 0]
        if np.isinf(end) and np.isinf(edges[-1]) and self.exposure is not None and whole.all():
            exposure = np.where(np.isfinite(self.m), self.exposure, 0)[:, own]
            deaths = np.sum(np.nan_to_num(self.m[:, own]) * exposure, axis=1)
            return ratio(deaths, exposure.sum(axis=1))[which]
        known = np.logical_and.accumulate(np.isfinite(q + lived), axis=1)
        q, lived = np.where(known, q, 0), np.where(known, lived, 0)
        since = edges[:-1] - start + np.where(np.isinf(width), lived, width / 2)
        weight = survivors(q) * np.exp(-growth[:, None] * since)
        complete = np.prod(1 - q, axis=1) < _NEGLIGIBLE if np.isinf(end) else known[:, -1]
        return np.where(complete, ratio(np.sum(weight * q, 1), np.sum(weight * lived, 1)), np.nan)

    def _classes_between(self, start: float, end: float) -> tuple[np.ndarray, Ages]:
        """Their positions, and their edges cut to these ages."""
        first = int(np.searchsorted(self.edges, start + AGE_TOLERANCE)) - 1
        last = min(int(np.searchsorted(self.edges, end - AGE_TOLERANCE)), len(self.edges) - 1)
        return np.arange(first, last), np.clip(self.edges[first : last + 1], start, end)


def _level_hazard(q: Matrix, width: Ages) -> Matrix:
    return -np.log1p(-np.where(q < 1, q, np.nan)) / width
