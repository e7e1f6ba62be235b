"""A fitted surface as plain numbers, from which all else is worked out without its model."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.data import keys as keying
from jaxmort.engine.status import Status
from jaxmort.inference.criteria import criteria
from jaxmort.lifetable.rates import ratio
from jaxmort.solve.newton import Problem, Vector
from jaxmort.surfaces.grid import ByAge, Grid, Plane
from jaxmort.surfaces.likelihood import Counts, cell_by_cell, rates_of


class Series(NamedTuple):
    """A term's values `at` some ages, times or cohorts."""

    name: str
    over: str
    at: Float[np.ndarray, " levels"]
    value: Float[np.ndarray, " levels"]
    root: Float[np.ndarray, "levels draws"]
    """Times standard normal draws, which a surface's series share, it gives their errors."""
    known: ByAge
    """What multiplies it at each age: 0 if it only multiplies another series."""
    times: str = ""
    """The series over age that also multiplies it."""
    reverts: bool = False


class TensorErrors(NamedTuple):
    """Those of coefficients on the products of a basis in age and one in time."""

    by_age: Float[np.ndarray, "ages a"]
    by_year: Float[np.ndarray, "years b"]
    root: Float[np.ndarray, "a*b draws"]


class Fitted(NamedTuple):
    grid: Grid
    link: str
    status: Status
    message: str
    n_params: float
    eta: Plane
    """The predictor: minus infinity where nobody dies, and NaN where the model says nothing."""
    series: tuple[Series, ...] = ()
    smooth: bool = False
    """Whether it is projected along its yearly improvement `r`, and not by random walks."""
    solved: tuple[tuple[Problem, Vector], ...] = ()
    """For checks. It is not saved."""
    tensor: TensorErrors | None = None
    shocks: tuple[int, ...] = ()
    """Their years, whether or not they were left out."""

    @classmethod
    def failure(cls, grid: Grid, link: str, status: Status, message: str) -> "Fitted":
        return cls(grid, link, status, message, np.nan, np.full(grid.deaths.shape, np.nan))

    @property
    def rates(self) -> Plane:
        return rates_of(self.eta, self.grid.width[:, None], self.link)

    def has(self, name: str) -> bool:
        return any(each.name == name for each in self.series)

    def named(self, name: str) -> Series:
        return next(each for each in self.series if each.name == name)

    def measures(self) -> dict[str, float]:
        weight = np.asarray(Counts.of(self.grid, self.link).weight)
        used, (_, deviances, logliks) = weight > 0, cell_by_cell(self.grid, self.link, self.eta)
        deviance, loglik = (
            weight[used] @ each[used] if self.series else np.nan for each in (deviances, logliks)
        )
        free = weight.sum() - self.n_params
        return {
            "deviance": deviance,
            "loglik": loglik,
            **criteria(loglik, self.n_params, max(used.sum(), 1)),
            "dispersion": deviance / free if free > 0 else np.nan,
            "n_cells": used.sum(),
        }

    def pearson(self) -> dict[str, float]:
        """Their ratio is the dispersion as fits of single curves give it."""
        deaths, size, weight, _ = map(np.asarray, Counts.of(self.grid, self.link))
        expected = cell_by_cell(self.grid, self.link, self.eta)[0]
        variance = expected if self.link == "log" else expected * (1 - ratio(expected, size))
        used = (weight > 0) & (variance > 0)
        statistic = weight[used] @ ((deaths - expected)[used] ** 2 / variance[used])
        return {
            "pearson": statistic if self.series else np.nan,
            "pearson_df": weight.sum() - self.n_params,
        }

    @property
    def widening(self) -> float:
        """The factor on standard errors for any overdispersion."""
        return float(np.sqrt(np.fmax(self.measures()["dispersion"], 1)))


class SurfaceModel:
    """What `fit_surface` asks of a model."""

    name: str
    formula: str
    jump_off: ClassVar[str] = "fitted"
    least_years: ClassVar[int] = 5
    skips_shocks: ClassVar[bool] = False
    takes: ClassVar[tuple[str, ...]] = ()
    """The options of `fit_surface` that are fields of this model."""

    def groups(self, keys: keying.Keys, count: int) -> np.ndarray:
        """A number for each surface. Those that share one are fitted together."""
        return np.arange(count)

    def fit(self, grids: Sequence[Grid], keys: keying.Keys) -> list[Fitted]:
        raise NotImplementedError
