"""Statistics that belong to one law."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxmort.engine.blocks import PerCurve
from jaxmort.engine.estimates import Estimates
from jaxmort.objectives.cells import Cells


def cross_validity(estimates: Estimates, classes: Cells) -> PerCurve:
    """The cross-validity index of a polynomial survival function of degree k.

    It is 1 - (n - 1)(n - 2)(n + 1) (1 - R^2) / (n (n - k - 1)(n - k - 2)), where R is the
    correlation of observed and fitted survival at the n edges of the classes.
    """
    degree, real = estimates.values.shape[1], np.asarray(classes.weight) > 0
    age, span, rate = map(np.asarray, (classes.age, classes.span, classes.observed))
    coefficients = np.insert(estimates.values, 0, 1.0, axis=1).T[..., None]
    start, end = (polyval(x, coefficients, tensor=False) for x in (age, age + span))

    def survival(through: np.ndarray) -> np.ndarray:
        # Products over the classes used, so that a missing one drops out of both curves.
        return np.cumprod(np.insert(np.where(real, through, 1.0), 0, 1.0, axis=1), axis=1)

    used = np.insert(real, 0, True, axis=1)
    n = used.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        curves = (
            survival(np.exp(-rate * span) if classes.central else 1 - rate),
            survival(end / start),
        )
        seen, fitted = (used * (s - np.mean(s, axis=1, where=used, keepdims=True)) for s in curves)
        explained = (seen * fitted).sum(1) ** 2 / ((seen**2).sum(1) * (fitted**2).sum(1))
        shrinkage = (n - 1) * (n - 2) * (n + 1) / (n * (n - degree - 1) * (n - degree - 2))
        return np.where(n > degree + 2, 1 - shrinkage * (1 - explained), np.nan)
