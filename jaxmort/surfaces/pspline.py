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
from jaxmort.inference.criteria import criteria, parameters_lost
from jaxmort.models.base import AnyArray
from jaxmort.solve.newton import Optimum, Problem, Square, covariance_root, minimised, relaxed
from jaxmort.surfaces.fitted import Fitted, Series, SurfaceModel, TensorErrors
from jaxmort.surfaces.grid import Grid, Plane
from jaxmort.surfaces.likelihood import Counts, Tensor, problem_of

_YEARS_IN_A_SPAN, _MOST_SPANS = 5, 30
_POWERS = (-4.0, 7.0)
_STRIDES = (2.0, 1.0, 0.5, 0.25)
_RECENT = 20
"""The years over which the improvement that forecasts extend is averaged."""


class _Smoothed(NamedTuple):
    powers: tuple[float, ...]
    """Those of ten in the smoothing, in age and in year."""
    bic: float
    effective: float
    problem: Problem
    found: Optimum
    root: Square


class _Smoother(NamedTuple):
    bases: Tensor
    counts: Counts
    roughness_in_age: Square
    roughness_in_year: Square

    @classmethod
    def of(cls, bases: Tensor, counts: Counts) -> "_Smoother":
        ages, years = (np.eye(basis.shape[1]) for basis in bases)
        in_age, in_year = (np.diff(identity, 2, axis=0) for identity in (ages, years))
        roughness = np.kron(in_age.T @ in_age, years), np.kron(ages, in_year.T @ in_year)
        return cls(bases, counts, *roughness)

    def fit(self, powers: tuple[float, ...], near: Plane) -> _Smoothed:
        """From a start `near` these log rates."""
        penalty = 10 ** powers[0] * self.roughness_in_age + 10 ** powers[1] * self.roughness_in_year
        problem = problem_of(self.bases, self.counts, "log", penalty)
        found = minimised(problem, relaxed(problem, np.zeros(len(penalty)), near))
        root, _ = covariance_root(found.local.information, problem.constraints(found.theta))
        effective = len(root) - parameters_lost(root, penalty)
        deviance = 2 * found.local.value - found.theta @ penalty @ found.theta
        bic = criteria(-deviance / 2, effective, float(np.sum(self.counts.weight > 0)))["bic"]
        return _Smoothed(powers, bic, effective, problem, found, root)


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
        bases = Tensor(_basis(grid.middle), _basis(grid.time))
        smoother = _Smoother.of(bases, Counts.of(grid, "log"))
        powers = (0.0, 2.0) if self.smoothing is None else tuple(np.log10(self.smoothing))
        best = smoother.fit(powers, smoother.counts.crude("log"))
        if self.smoothing is None:
            best = _least_bic(smoother, best)
        by_age, by_year = (10**power for power in best.powers)
        return Fitted(
            grid,
            "log",
            Status.converged if best.found.converged else Status.not_converged,
            f"The smoothing is {by_age:.3g} in age and {by_year:.3g} in year.",
            best.effective,
            best.found.local.predicted,
            _level_and_improvement(grid, bases, best),
            smooth=True,
            solved=((best.problem, best.found.theta),),
            tensor=TensorErrors(np.asarray(bases.by_age), np.asarray(bases.by_year), best.root),
        )


def _least_bic(smoother: _Smoother, best: _Smoothed) -> _Smoothed:
    """A compass search in the powers of ten."""
    tried = {best.powers}
    for stride in _STRIDES:
        while untried := [each for each in _beside(best.powers, stride) if each not in tried]:
            tried.add(untried[0])
            other = smoother.fit(untried[0], best.found.local.predicted)
            best = other if other.bic < best.bic else best
    return best


def _level_and_improvement(grid: Grid, bases: Tensor, best: _Smoothed) -> tuple[Series, Series]:
    """By age: ln m in the last year, and its mean yearly change over the recent ones."""
    seen = grid.time[grid.seen]
    since = np.searchsorted(grid.time, min(max(seen[-1] - _RECENT, seen[0]), seen[-2]))
    now = bases.by_year[np.searchsorted(grid.time, seen[-1])]
    change = (now - bases.by_year[since]) / (seen[-1] - grid.time[since])

    def series(name: str, in_time: AnyArray, known: float) -> Series:
        rows, multiplier = np.kron(bases.by_age, in_time[None]), np.full(len(grid.age), known)
        return Series(name, "age", grid.age, rows @ best.found.theta, rows @ best.root, multiplier)

    return series("a", now, 1.0), series("r", change, 0.0)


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
