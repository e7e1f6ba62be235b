"""Which columns of a design the units of one fit can tell apart."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxmort.data.design import Design
from jaxmort.data.episodes import unsplit_rows
from jaxmort.engine.job import Job

_CHUNK = 16_384
_ALIASED = 1e-9
_ENTANGLED = 400
"""The factor on a coefficient's variance from which its column nearly follows from others."""


class Columns(NamedTuple):
    mean: Float[np.ndarray, " columns"]
    covariance: Float[np.ndarray, "columns columns"]
    reach: Float[np.ndarray, " columns"]
    """From the least value to the greatest."""
    acts_on: np.ndarray

    @classmethod
    def of(cls, job: Job, curve: int, among_deaths: bool = False) -> "Columns":
        assert job.design
        design, (deaths, size) = job.design, _sizes(job, job.design, curve)
        weight = deaths if among_deaths else size
        units, weight = design.units_of(curve)[weight > 0], weight[weight > 0] / weight.sum()
        origin = design.matrix[units[0]]
        first, second, low, high = 0 * origin, np.outer(0 * origin, origin), 0 * origin, 0 * origin
        for part in np.array_split(np.arange(len(units)), -(-len(units) // _CHUNK)):
            rows = np.array([each[units[part]] for each in design.matrix.T])
            rows = rows.reshape(-1, len(part)) - origin[:, None]
            first, second = first + rows @ weight[part], second + (rows * weight[part]) @ rows.T
            low, high = np.minimum(low, rows.min(axis=1)), np.maximum(high, rows.max(axis=1))
        acts_on = np.array([each.acts_on for each in design.columns])
        return cls(origin + first, second - np.outer(first, first), high - low, acts_on)

    def relations(self) -> Float[np.ndarray, "columns columns"]:
        """For a column that is a constant plus earlier ones of its formula, the combination that
        does not vary. For any other, zeros."""
        found, kept = np.zeros_like(self.covariance), list[int]()
        for column, variance in enumerate(np.diag(self.covariance)):
            earlier = [each for each in kept if self.acts_on[each] == self.acts_on[column]]
            shared = self.covariance[earlier, column]
            slopes = np.linalg.solve(self.covariance[np.ix_(earlier, earlier)], shared)
            if self.reach[column] and variance - slopes @ shared > _ALIASED * variance:
                kept.append(column)
            else:
                found[column, earlier], found[column, column] = -slopes, 1
        return found

    @property
    def aliased(self) -> Bool[np.ndarray, " columns"]:
        return np.diag(self.relations()) != 0

    @property
    def own_reach(self) -> Float[np.ndarray, " columns"]:
        """That of what only this column has. With `sex * year`, the coefficient of `sex` holds at
        year 0, so it may be thousands of times its effect in the data."""
        reach, aliased = np.where(self.reach > 0, self.reach, 1.0), self.aliased
        for acts_on in np.unique(self.acts_on):
            (own,) = np.nonzero((self.acts_on == acts_on) & ~aliased)
            spread = np.sqrt(np.diag(self.covariance)[own])
            correlation = self.covariance[np.ix_(own, own)] / np.outer(spread, spread)
            inflation = np.diag(np.linalg.inv(correlation))
            reach[own] /= np.sqrt(np.where(inflation > _ENTANGLED, inflation, 1.0))
        return reach

    def estimable(self, row: Float[np.ndarray, " columns"]) -> bool:
        relations, apart = self.relations(), row - self.mean
        return bool(np.all(np.abs(relations @ apart) <= 1e-6 * (1 + abs(relations) @ abs(apart))))


def means_of(job: Job, curve: int) -> dict[str, float]:
    """Those of the numeric covariates, over the units of one fit."""
    assert job.design
    units, weight = job.design.units_of(curve), _sizes(job, job.design, curve)[1]
    values = {name: job.design.frame[name].to_numpy()[units] for name in job.design.numeric}
    return {name: float(np.average(each, weights=weight)) for name, each in values.items()}


def _sizes(job: Job, design: Design, curve: int) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's deaths, and its weight in the average: its lives, or its exposure."""
    if design.tables is None:
        rows = slice(*job.data.offsets[curve : curve + 2])
        weight = job.data.columns["weight"][rows]
        weight = weight * job.data.columns["amounts"][rows] if job.data.by_amounts else weight
        life = unsplit_rows({name: each[rows] for name, each in job.data.columns.items()})
        return weight * job.data.columns["died"][rows], weight / np.bincount(life)[life]
    tables = design.tables.take(design.units_of(curve))
    deaths, size = (
        tables.columns["deaths"],
        tables.columns["exposure" if job.kind.central else "at_risk"],
    )
    known = np.isfinite(deaths) & (size > 0)
    return tuple(  # type: ignore[return-value]
        np.bincount(tables.curve_of_row, np.where(known, each, 0), len(tables))
        for each in (deaths, size)
    )
