"""Newton's method for hundreds of parameters under linear constraints.

Derivatives come from a kernel, but systems this large are solved on the host, by LAPACK.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import LinAlgError, cho_factor, cho_solve, lapack, solve_triangular

Vector = Float[np.ndarray, " theta"]
Square = Float[np.ndarray, "theta theta"]
Rows = Float[np.ndarray, "constraints theta"]

_PROMISED, _SLOW, _MOST_STEPS = 1e-7, 8, 150
_RIDGE, _FLAT = 1e-13, 1e-11
"""Beside a diagonal of ones."""


class Local(NamedTuple):
    value: float
    gradient: Vector
    hessian: Square
    information: Square
    predicted: np.ndarray


class Problem(NamedTuple):
    """The predictions are linear in the other parameters once the `shaping` ones are known."""

    at: Callable[[Vector, np.ndarray | None], Local]
    """Given earlier predictions and not None, the loss is its quadratic form about those."""
    constraints: Callable[[Vector], Rows]
    """They apply to steps."""
    shaping: Bool[np.ndarray, " theta"]


class Optimum(NamedTuple):
    theta: Vector
    local: Local
    converged: bool


def relaxed(problem: Problem, theta: Vector, about: np.ndarray | None) -> Vector:
    """With the linear parameters at their best for the quadratic loss."""
    local, free = problem.at(theta, about), ~problem.shaping
    rows = problem.constraints(theta)
    rows = rows[~rows[:, ~free].any(axis=1)][:, free]
    moved = theta.copy()
    moved[free] += _step(local.information[free][:, free], local.gradient[free], rows)
    return moved


def minimised(problem: Problem, theta: Vector, valley: bool = False) -> Optimum:
    """In a `valley` the linear parameters are solved for after each step, which straightens it."""
    here, damping = problem.at(theta, None), 0.0
    damped = problem.shaping | (not valley)
    for count in range(_MOST_STEPS):
        if not np.isfinite(here.value):
            break
        rows, added = problem.constraints(theta), damping * damped * np.diag(here.information)
        step = _step(here.hessian + np.diag(added), here.gradient, rows)
        if np.isnan(step).any():
            step = _step(here.information + np.diag(added), here.gradient, rows)
        promised = -here.gradient @ step / 2
        if promised < _PROMISED and not damping:
            return Optimum(theta, here, True)
        trial = theta + step
        if (valley or count > _SLOW) and np.isfinite(promised):
            trial = relaxed(problem, trial, here.predicted)
        there = problem.at(trial, None)
        if there.value < here.value:
            theta, here, damping = trial, there, damping / 10 * (damping > 1e-5)
        elif promised < 100 * _PROMISED and not damping:  # rounding hides what is left
            return Optimum(theta, here, True)
        elif (damping := max(10 * damping, 1e-4)) > 1e8:
            break
    return Optimum(theta, here, False)


def covariance_root(information: Square, rows: Rows) -> tuple[Square, int]:
    """R, where R R' is the inverse within the constraints; and the number of directions that the
    information and the constraints leave open, along which R is 0."""
    matrix, rows, scale = _balanced(information, rows)
    # Pivots are a last resort: rounding decides their order, and with it what a seed draws.
    (factor, failed), order, rank = lapack.dpotrf(matrix), np.arange(len(matrix)) + 1, len(matrix)
    if failed or np.diag(factor).min() ** 2 < 1e3 * _FLAT:
        factor, order, rank, _ = lapack.dpstrf(matrix, tol=_FLAT)
    root = np.zeros_like(matrix)
    root[order[:rank] - 1, :rank] = solve_triangular(factor[:rank, :rank], np.eye(rank))
    along = np.linalg.qr((rows @ root).T)[0]
    return scale[:, None] * (root - root @ along @ along.T), len(matrix) - rank


def _balanced(matrix: Square, rows: Rows) -> tuple[Square, Rows, Vector]:
    """On a unit diagonal, and with curvature along the constraints, which changes no solution."""
    diagonal = np.diag(matrix)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    rows = np.linalg.qr((rows * scale).T)[0].T
    return matrix * scale * scale[:, None] + rows.T @ rows, rows, scale


def _step(matrix: Square, gradient: Vector, rows: Rows) -> Vector:
    """NaN unless the matrix is positive definite."""
    try:
        matrix, rows, scale = _balanced(matrix, rows)
        matrix[np.diag_indices_from(matrix)] += _RIDGE
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        solved = cho_solve(factor, np.vstack([-gradient * scale, rows]).T, check_finite=False)
        free, along = solved[:, 0], solved[:, 1:]
        return scale * (free - along @ np.linalg.solve(rows @ along, rows @ free))
    except LinAlgError:
        return np.full(len(gradient), np.nan)
