"""Automatic derivatives against finite differences, and forward mode against reverse.

An error is a share of the change over a step that moves the predictions by a few percent, so one
tolerance serves parameters and data of any size.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from jaxmort.verification.outcome import Measured
from jaxmort.verification.richardson import STEPS, extrapolated
from jaxmort.verification.subject import Probe, Subject, Vector

_DIFFERENCES = 1e-6
_MODES = 1e-9
_MOVE = 0.05
_FEW_STEPS = 7
"""Tried first, as they nearly always settle it."""
# A change below this share of a quantity is judged against that share, as rounding hides it.
_FAINT = 1e-3


def derivative_checks(subject: Subject) -> Iterator[Measured]:
    here, moving = subject.probe(), np.array(subject.moving or subject.estimated)
    steps = natural_steps(subject, here)
    # Beside a pole the step is so short that the rounding of the parameter itself shows.
    tolerance = max(_DIFFERENCES, 1e-11 * np.max(np.abs(subject.theta / steps)[moving]))
    errors = np.array([_errors(subject, here, steps, index) for index in moving])
    is_knot = np.isin(moving, subject.model.knot_positions)
    if not is_knot.all():
        names = ("gradient", "Hessian", "B")[: 3 if len(here.expected) else 2]
        for name, column in zip(names, errors[~is_knot].T, strict=False):
            yield Measured(name, subject.at, column.max(), tolerance)
    if is_knot.any():
        yield Measured("knot derivatives", subject.at, errors[is_knot].max(), tolerance)
    apart = np.abs(here.gradient - here.reverse_gradient) * steps / _gradient_scale(here, steps)
    yield Measured("forward and reverse mode", subject.at, apart[subject.estimated].max(), _MODES)


def natural_steps(subject: Subject, here: Probe) -> Vector:
    """For each parameter, a change that moves no prediction by more than a few percent."""
    count, least = len(subject.cells.size), 1 / np.maximum(np.abs(subject.theta), 1)
    if not len(here.predicted):
        # Terms that are already added up still tell how far the typical one moves.
        deaths = np.sum(subject.cells.deaths * subject.cells.weight)
        return _MOVE / np.maximum(np.sqrt(np.diag(here.curvature) / deaths), least)
    predicted = here.predicted[:count]
    precision = np.nan_to_num(here.term_curvature[:count] * predicted**2)
    telling = precision > 1e-9 * precision.max()
    rates = np.abs(here.jacobian[:, :count][:, telling] / predicted[None, telling])
    fastest = np.nan_to_num(rates).max(axis=1, initial=0)
    return _MOVE / np.maximum(fastest, least)


def _gradient_scale(here: Probe, steps: Vector) -> Vector:
    """At an optimum the gradient is 0, and its size at one standard error stands in."""
    usual = np.maximum(np.abs(here.gradient), np.sqrt(np.diag(here.curvature) * here.unit))
    return usual * steps + _FAINT * (np.abs(here.value) + here.unit)


def _errors(subject: Subject, here: Probe, steps: Vector, index: int) -> np.ndarray:
    """Of the gradient, the Hessian and B. At a corner, either side's derivative is right."""
    rooms = np.array([bound[index] - subject.theta[index] for bound in subject.box])
    errors = np.full(3, np.nan)
    for count, side in product((_FEW_STEPS, len(STEPS)), np.argsort(-np.abs(rooms))):
        if not np.all(errors <= _DIFFERENCES / 10):
            step = (-1, 1)[side] * min(steps[index], abs(rooms[side]) / 2 or np.inf)
            found = _errors_along(subject, here, steps, index, step * STEPS[:count])
            # On a bound, the solver needs the first derivatives from inside.
            errors = np.fmin(errors, found if rooms[side] else [np.nan, found[1], np.nan])
    return errors


def _errors_along(
    subject: Subject, here: Probe, steps: Vector, index: int, shifts: np.ndarray
) -> np.ndarray:
    thetas = np.repeat(subject.theta[None], len(shifts), axis=0)
    thetas[:, index] += shifts
    near, estimated = subject.probes(thetas), subject.estimated
    size = np.abs(here.value) + here.unit

    def error(
        at_zero: np.ndarray, at_steps: np.ndarray, claimed: np.ndarray, least: float
    ) -> float:
        found = extrapolated(at_zero, at_steps) * steps[index] / shifts[0]
        return np.abs(claimed * steps[index] - found).max() / max(np.abs(found).max(), least)

    gradient = error(
        here.value[None],
        near.value[:, None],
        here.gradient[index],
        _gradient_scale(here, steps)[index],
    )
    hessian = error(
        (here.gradient * steps)[estimated],
        (near.gradient * steps[None])[:, estimated],
        (here.hessian[:, index] * steps)[estimated],
        _FAINT * size,
    )
    if not len(here.expected):
        return np.array([gradient, hessian, 0.0])
    spread = np.sqrt(np.abs(here.expected) + 1e-12 * np.abs(here.expected).max())
    b = error(
        here.expected / spread,
        near.expected / spread[None],
        here.b[:, index] / spread,
        _FAINT * spread.max(),
    )
    return np.array([gradient, hessian, b])
