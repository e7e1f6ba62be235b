"""Currie, Durban and Eilers' P-spline in age and year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline

from jaxmort.data import keys as keying
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.solve.newton import Optimum, Problem, Square, covariance_root, minimised, relaxed
from jaxmort.surfaces.fitted import Fitted, Series, SurfaceModel
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.likelihood import Counts, Tensor, problem_of

_YEARS_IN_A_SPAN, _MOST_SPANS = 5, 30
_POWERS = (-4.0, 7.0)
_RECENT = 20
"""The years over which the improvement that forecasts extend is averaged."""


class _Smoothed(NamedTuple):
    bic: float
    effective: float
    problem: Problem
    found: Optimum
    root: Square


@dataclass(frozen=True)
class PSplineSurface(SurfaceModel):
    smoothing: tuple[float, float] | None = None

    name = "p-spline"
    formula = "ln m = sum of c_ij B_i(x) B_j(t), with second differences of c penalised"
    takes = ("smoothing",)

    def __post_init__(self) -> None:
        given = np.array((1, 1) if self.smoothing is None else self.smoothing)
        if (
            given.shape != (2,)
            or given.dtype.kind not in "if"
            or not np.all((given > 0) & (given < 1e12))
        ):
            raise InputError("smoothing needs two positive numbers, for age and for year.")

    def fit(self, grids: Sequence[Grid], keys: keying.Keys) -> list[Fitted]:
        return [self._fitted(grid) for grid in grids]

    def _fitted(self, grid: Grid) -> Fitted:
        bases, counts = Tensor(_basis(grid.middle), _basis(grid.time)), Counts.of(grid, "log")
        ages, years = (np.eye(each.shape[1]) for each in bases)
        by_age, by_year = (
            np.diff(each, 2, axis=0).T @ np.diff(each, 2, axis=0) for each in (ages, years)
        )
        rough = np.kron(by_age, years), np.kron(ages, by_year)
        free, price = np.zeros((0, len(rough[0]))), np.log(np.count_nonzero(grid.weight))

        def smoothed(powers: tuple[float, ...], near: np.ndarray) -> _Smoothed:
            penalty = 10 ** powers[0] * rough[0] + 10 ** powers[1] * rough[1]
            problem = problem_of(bases, counts, "log", penalty, lambda _: free)
            found = minimised(problem, relaxed(problem, np.zeros(len(penalty)), near))
            root = covariance_root(found.local.information, free)[0]
            effective = len(root) - np.sum(root * (penalty @ root))
            deviance = 2 * found.local.value - found.theta @ penalty @ found.theta
            return _Smoothed(deviance + price * effective, effective, problem, found, root)

        at = (0.0, 2.0) if self.smoothing is None else tuple(np.log10(self.smoothing))
        best, tried = smoothed(at, np.asarray(counts.crude("log"))), {at}
        for stride in (2.0, 1.0, 0.5, 0.25) * (self.smoothing is None):
            while near := [p for p in _beside(at, stride) if p not in tried]:
                tried.add(near[0])
                if (other := smoothed(near[0], best.found.local.predicted)).bic < best.bic:
                    at, best = near[0], other
        first, last = grid.time[grid.seen][[0, -1]]
        since = np.searchsorted(
            grid.time, min(max(last - _RECENT, first), grid.time[grid.seen][-2])
        )
        now = bases.by_year[np.searchsorted(grid.time, last)]
        change = (now - bases.by_year[since]) / (last - grid.time[since])
        series = tuple(
            Series(
                name, "age", grid.age, rows @ best.found.theta, rows @ best.root, 0 * grid.age + k
            )
            for name, k, along in (("a", 1, now), ("r", 0, change))
            for rows in [np.kron(bases.by_age, along[None])]
        )
        status = Status.converged if best.found.converged else Status.not_converged
        message = f"The smoothing is {10 ** at[0]:.3g} in age and {10 ** at[1]:.3g} in year."
        eta, solved = best.found.local.predicted, ((best.problem, best.found.theta),)
        return Fitted(grid, "log", status, message, best.effective, eta, series, True, solved)


def _beside(at: tuple[float, ...], stride: float) -> list[tuple[float, ...]]:
    moves = ((-stride, 0), (stride, 0), (0, stride), (0, -stride))
    points = [(at[0] + one, at[1] + other) for one, other in moves]
    return [point for point in points if _POWERS[0] <= min(point) and max(point) <= _POWERS[1]]


def _basis(x: Float[np.ndarray, " x"]) -> Float[np.ndarray, "x splines"]:
    """Cubic, on equal spans over the range widened by 1% at each end."""
    reach = x[-1] - x[0]
    spans = int(np.clip((reach + 1) // _YEARS_IN_A_SPAN, 1, _MOST_SPANS))
    knots = x[0] - 0.01 * reach + 1.02 * reach / spans * np.arange(-3, spans + 4)
    return BSpline.design_matrix(x, knots, 3).toarray()
