"""A spline's basis against SciPy's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import interpolate

from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject


def knot_vector(subject: Subject) -> tuple[np.ndarray, int, float]:
    return subject.model.knot_vector(subject.probe().reported)


def basis_checks(subject: Subject) -> Iterator[Measured]:
    knots, degree, power = knot_vector(subject)
    if not len(knots):
        return
    size, shape = len(knots) - degree - 1, subject.cells.start.shape
    ages = np.linspace(knots[degree], knots[size], shape[0] * shape[1], endpoint=False)
    if degree:
        on_knots = knots[degree : size + 1][: len(ages) // 2]
        ages[np.linspace(0, len(ages) - 1, len(on_knots)).astype(int)] = on_knots
    errors = []
    for coefficients in np.eye(size):
        theta = np.concatenate(
            [coefficients, subject.theta[size:] * bool(subject.model.knot_positions)]
        )
        at = ages.reshape(1, *shape) ** (1 / power)
        ours = np.log(replace(subject, theta=theta).hazards(at).mu.ravel())
        errors.append(np.abs(ours - interpolate.BSpline(knots, coefficients, degree)(ages)))
    yield Measured("basis against SciPy", subject.at, np.max(errors), 1e-10)
