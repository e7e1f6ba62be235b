"""A spline's basis against SciPy's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import interpolate

from jaxmort.models.bspline import BSpline
from jaxmort.models.pspline import EvenSpline
from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject


def knot_vector(subject: Subject) -> tuple[np.ndarray, int]:
    """The knots and the degree as SciPy takes them. A law has no knots."""
    model = subject.model
    if isinstance(model, BSpline):
        inner = subject.probe().reported[model.n_coefficients :][: int(model.n_knots)]
        ends = np.ones(model.order)
        return np.concatenate([model.first * ends, inner, model.last * ends]), model.order - 1
    if isinstance(model, EvenSpline):
        span = (model.last - model.first) / (model.n_basis - 3)
        return np.asarray(model.first + span * np.arange(-3, model.n_basis + 1)), 3
    return np.empty(0), 0


def basis_checks(subject: Subject) -> Iterator[Measured]:
    knots, degree = knot_vector(subject)
    if not len(knots):
        return
    size, shape = len(knots) - degree - 1, subject.cells.start.shape
    ages = np.linspace(knots[degree], knots[size], shape[0] * shape[1], endpoint=False)
    if degree:
        on_knots = knots[degree : size + 1][: len(ages) // 2]
        ages[np.linspace(0, len(ages) - 1, len(on_knots)).astype(int)] = on_knots
    errors = []
    for coefficients in np.eye(size):
        theta = np.concatenate([coefficients, subject.theta[size:]])
        ours = np.log(replace(subject, theta=theta).hazards(ages.reshape(1, *shape)).mu.ravel())
        errors.append(np.abs(ours - interpolate.BSpline(knots, coefficients, degree)(ages)))
    yield Measured("basis against SciPy", subject.at, np.max(errors), 1e-10)
