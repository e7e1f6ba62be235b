"""The optimum against those that Optax, jaxopt and SciPy reach from a point nearby.

Their loops run in Python on the objective that is already compiled, so a model costs them nothing
to compile. They share none of the default solver's code.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import jax
import numpy as np
from scipy import optimize

from jaxmort.tracing import own_settings
from jaxmort.verification.derivatives import natural_steps
from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject

Function = Callable[[Any], tuple[Any, np.ndarray]]

_TOLERANCE = 1e-4
_DISTANCES = (1.0, 0.1, 0.01)
_MOST_STEPS = 60
_SMALL_GRADIENT = 1e-4
_PADDED = 32


def optimum_checks(subject: Subject) -> Iterator[Measured]:
    """The error is the difference in the objective: for a likelihood, in its log."""
    ours = subject.probe()
    tolerance = _TOLERANCE + 1e-9 * abs(ours.value / ours.unit)
    for name, descend in (("Optax", _optax), ("jaxopt", _jaxopt), ("SciPy", _scipy)):
        difference = np.nan
        # A solver that stalls above the optimum says nothing against it, so it starts again closer.
        for distance in _DISTANCES if np.isfinite(ours.curvature).all() else ():
            function, start = _unconstrained(subject, distance)
            difference = function(descend(function, start))[0]
            if difference <= tolerance:
                break
        yield Measured(f"optimum against {name}", subject.at, abs(difference), tolerance)


def _unconstrained(subject: Subject, distance: float) -> tuple[Function, np.ndarray]:
    """The objective less ours, in standard errors, and a start that far from our optimum.

    A parameter on a bound is a square away from it, so it is free to leave.
    """
    here, (lower, upper), estimated = subject.probe(), subject.box, subject.estimated
    inward = 1.0 * (subject.theta <= lower)[estimated] - (subject.theta >= upper)[estimated]
    held, size = inward != 0, -(-len(estimated) // _PADDED) * _PADDED
    room = np.minimum(subject.theta - lower, upper - subject.theta)[estimated]
    steps = natural_steps(subject, here)[estimated]
    curvature = here.curvature[np.ix_(estimated, estimated)] / here.unit
    slope = np.abs(here.gradient[estimated]) / here.unit
    ridge = np.where(held, 1 / steps, 1 / np.clip(room, 1e-3 * steps, 10 * steps)) ** 2
    matrix = np.where(held[:, None] | held[None], 0.0, curvature) + np.diag(ridge)
    matrix += np.diag(held * (np.diag(curvature) + (2 * slope) ** 2) + 1e-12 * np.diag(curvature))
    axes = np.linalg.inv(np.linalg.cholesky(matrix)).T

    def function(padded: Any) -> tuple[Any, np.ndarray]:
        z, wanted = np.asarray(padded)[: len(estimated)], subject.theta.copy()
        wanted[estimated] += axes @ np.where(held, inward * z**2, z)
        theta = np.clip(wanted, lower, upper)
        there = subject.probe(theta)
        gradient = (there.reverse_gradient * (theta == wanted))[estimated] @ axes
        gradient *= np.where(held, 2 * inward * z, 1.0) / here.unit
        if not np.isfinite(there.value + gradient.sum()):
            return np.float64(1e10), np.zeros(size)
        return (there.value - here.value) / here.unit, np.pad(gradient, (0, size - len(z)))

    direction = np.random.default_rng(0).choice([-1.0, 1.0], len(estimated)) / len(estimated) ** 0.5
    return function, np.pad(distance * direction, (0, size - len(estimated)))


def _scipy(function: Function, start: np.ndarray) -> np.ndarray:
    options = {"maxiter": _MOST_STEPS, "gtol": _SMALL_GRADIENT}
    return optimize.minimize(function, start, jac=True, method="BFGS", options=options).x


def _optax(function: Function, start: np.ndarray) -> np.ndarray:
    """Optax's line searches trace the function, so its L-BFGS directions are halved here."""
    begin, update = _optax_lbfgs()
    with own_settings():
        point, state, (value, gradient) = start, begin(start), function(start)
        for _ in range(_MOST_STEPS):
            direction, state = update(gradient, state, point)
            direction = np.asarray(direction) * -np.sign(np.asarray(direction) @ gradient)
            trials = ((t, function(t)) for t in (point + direction / 2**i for i in range(20)))
            better = next((trial for trial in trials if trial[1][0] < value), None)
            if better is None or np.linalg.norm(gradient) < _SMALL_GRADIENT:
                break
            point, (value, gradient) = better
    return point


@cache
def _optax_lbfgs() -> tuple[Callable[..., Any], Callable[..., Any]]:
    import optax

    directions = optax.scale_by_lbfgs()
    return jax.jit(directions.init), jax.jit(directions.update)


def _jaxopt(function: Function, start: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        from jaxopt import BFGS

    with own_settings():
        solver = BFGS(
            lambda z: jax.device_put(function(z)),
            value_and_grad=True,
            maxiter=_MOST_STEPS,
            tol=_SMALL_GRADIENT,
            linesearch="backtracking",
            implicit_diff=False,
            jit=False,
        )
        return np.asarray(solver.run(jax.device_put(start)).params)
