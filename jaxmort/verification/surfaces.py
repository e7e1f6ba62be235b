"""Checks of a fitted surface. Its parameters are many, so derivatives are checked along a few
random directions."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from jaxmort.engine.status import FIRST_OPTIMAL
from jaxmort.solve.newton import Problem, Vector
from jaxmort.surfaces.fitted import Fitted
from jaxmort.verification.outcome import Measured
from jaxmort.verification.richardson import STEPS, extrapolated

_DIRECTIONS = 3


def surface_checks(fit: Fitted) -> Iterator[Measured]:
    yield Measured("fit reaches an optimum", "optimum", float(fit.status < FIRST_OPTIMAL), 0.5)
    for problem, theta in fit.solved:
        random, at_best = np.random.default_rng(0), problem.at(theta, None)
        scale = 1 / np.sqrt(np.diag(at_best.information) + 1)
        for place, point in (
            ("optimum", theta),
            ("nearby", theta + scale * random.normal(size=len(theta))),
        ):
            errors = [_errors(problem, point, scale, random) for _ in range(_DIRECTIONS)]
            for name, error in zip(("gradient", "Hessian"), np.max(errors, axis=0), strict=True):
                yield Measured(name, place, error, 1e-6)
        yield Measured(
            "a second solver gains nothing", "optimum", _gain(problem, theta, scale), 1e-3
        )
    if fit.solved and not fit.smooth:
        # The search's own loss, against that from the reported terms and SciPy's densities.
        problem, theta = fit.solved[-1]
        apart = 2 * problem.at(theta, None).value / fit.measures()["deviance"] - 1
        yield Measured("deviance of the terms", "optimum", abs(apart), 1e-7)


def _errors(
    problem: Problem, theta: Vector, scale: Vector, random: np.random.Generator
) -> tuple[float, float]:
    step, here = scale * random.normal(size=len(theta)), problem.at(theta, None)
    near = [problem.at(theta + share * step, None) for share in STEPS[:7]]
    slope = extrapolated(np.array([here.value]), np.array([[each.value] for each in near]))[0]
    bend = extrapolated(here.gradient * scale, np.array([each.gradient * scale for each in near]))
    return (
        abs(slope - here.gradient @ step) / (step @ here.information @ step),
        np.abs(bend - scale * (here.hessian @ step)).max() / np.abs(bend).max(),
    )


def _gain(problem: Problem, theta: Vector, scale: Vector) -> float:
    rows = problem.constraints(theta) * scale
    moves = scale[:, None] * (null_space(rows) if len(rows) else np.eye(len(theta)))

    def loss(along: Vector) -> tuple[float, Vector]:
        local = problem.at(theta + moves @ along, None)
        return local.value, local.gradient @ moves

    found = minimize(
        loss,
        np.zeros(moves.shape[1]),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 50, "ftol": 0},
    )
    return problem.at(theta, None).value - found.fun
