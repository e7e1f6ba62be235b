"""A table for one year, projected by a given improvement scale."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.data.scale import Improvements
from jaxmort.engine.status import Status
from jaxmort.lifetable.rates import Rates
from jaxmort.lifetable.schedule import Ages, Matrix
from jaxmort.lifetable.separation import separated
from jaxmort.surfaces.fitted import Fitted, Series
from jaxmort.surfaces.forecasts.closing import LAST_AGE, Whole
from jaxmort.surfaces.forecasts.predictor import ByAge, Predictor
from jaxmort.surfaces.forecasts.projection import LOG_RATES, Projection
from jaxmort.surfaces.forecasts.surface import OPEN_AGE
from jaxmort.surfaces.grid import Grid

_SHORTEST = 1e-6
"""Of a year, for the life of those who die in it."""


class BaseTable(NamedTuple):
    """By single age, up to `LAST_AGE`."""

    age: Ages
    q: Ages
    lived: Ages
    root: Float[np.ndarray, "ages draws"]
    """That of the errors of ln m."""
    source: int
    """The same for tables that share their errors."""

    @property
    def shown(self) -> np.ndarray:
        return self.age <= OPEN_AGE

    def as_surface(self, year: int) -> Fitted:
        age, m = self.age[self.shown], (self.q / self.lived)[self.shown, None]
        ones, logs = np.ones(len(age)), _logs(m)
        grid = Grid(age, ones, np.array([float(year)]), np.ones(1), m, ones[:, None], ones[:, None])
        level = Series("a", "age", age, logs[:, 0], self.root[self.shown], ones)
        return Fitted(grid, "log", Status.converged, "", 0.0, logs, (level,))


class Scaling(NamedTuple):
    acts_on: str
    """`q` falls by a share of itself; under `m`, ln m falls by the improvement."""
    multiple: float
    """Of the same rate."""

    def multiplied(self, base: BaseTable, male: float) -> BaseTable:
        (q,), (lived,) = self._times(base, np.full((1, len(base.age)), self.multiple), male)
        return base._replace(q=q, lived=lived)

    def projection(
        self, base: BaseTable, scale: Improvements, year: int, horizon: int, male: float
    ) -> Projection:
        years = year + 1 + np.arange(horizon + int(LAST_AGE - base.age[0]))
        falls = np.vstack([0 * base.age, scale.at(years, base.age)])
        factors = np.cumprod(1 - falls if self.acts_on == "q" else np.exp(-falls), axis=0)
        q, lived = self._times(base, factors, male)
        central = _logs(q / lived)[1:, base.shown]
        q[:, -1], lived[:, -1] = 1, lived[:, -1] / np.maximum(q[:, -1], 1e-3)
        classes = central.shape[1]
        source = np.minimum(np.arange(len(base.age)), classes - 1)
        errors = ByAge(str(base.source), base.root[base.shown], np.ones((len(years), 1)))
        return Projection(
            years,
            horizon,
            Predictor(central, (errors,) if base.root.size else ()),
            modelled=np.ones(classes, bool),
            filling=np.eye(classes),
            offset=np.zeros_like(central),
            tables=Whole(base.age, q[1:], lived[1:], source, np.ones_like(q[1:])),
            q_before=q[0],
        )

    def _times(self, base: BaseTable, factors: Matrix, male: float) -> tuple[Matrix, Matrix]:
        """q and the time lived. A table's limiting age stays, and so does its own ax, but for the
        change that the usual rules give it."""
        on_q, ended = self.acts_on == "q", np.logical_or.accumulate(base.q >= 1)
        rates = np.vstack([np.ones(len(ended)), np.where(ended, 1, factors)])
        rates = np.minimum(rates * base.q, 1) if on_q else rates * base.q / base.lived
        unknown = np.full(rates.shape, np.nan)
        m, q = (unknown, rates) if on_q else (rates, unknown)
        given = Rates(np.arange(len(rates)), base.age, np.ones(len(ended)), m, q, *[unknown] * 4)
        usual = _ax(*separated(given, "andreev-kingkade", np.full(len(rates), male)))
        ax = np.clip(_ax(base.q, base.lived) + usual[1:] - usual[0], _SHORTEST, 1)
        q = rates[1:] if on_q else np.minimum(rates[1:] / (1 + (1 - ax) * rates[1:]), 1)
        return q, 1 - (1 - ax) * q


def errors_of_base(projection: Projection) -> tuple[int, Float[np.ndarray, "ages draws"]]:
    """Their source, and their root."""
    (errors,) = projection.predictor.noise
    return int(errors.stream), errors.root


def _ax(q: np.ndarray, lived: np.ndarray) -> np.ndarray:
    """Where hardly anyone dies, the quotient would be rounding error."""
    return np.where(q > 1e-9, 1 - (1 - lived) / np.maximum(q, 1e-9), 0.5)


def _logs(m: np.ndarray) -> np.ndarray:
    return np.log(np.clip(m, *np.exp(LOG_RATES)))
