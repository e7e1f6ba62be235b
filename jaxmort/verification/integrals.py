"""The cumulative hazard and the cells' probabilities against adaptive quadrature of mu."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cubature

from jaxmort.runtime.kernel import take_rows
from jaxmort.verification.basis import knot_vector
from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject

_TOLERANCE = 1e-6
# A hazard may be infinite at birth, so a step from age 0 is integrated in the log of age, from
# this far below the log of its end.
_DEPTH = 200.0


def integral_checks(subject: Subject) -> Iterator[Measured]:
    cells = subject.cells
    claimed = take_rows(subject.hazards(cells.start[None]), 0)
    real = cells.live & (cells.weight > 0)[:, None]
    integrals = claimed.integrals[real]
    scale = np.nan_to_num(integrals) + 1e-6 * np.nansum(integrals) + 1e-300
    hazard, dying = _areas(subject, real, scale)
    error = np.max(np.abs(integrals - hazard) / scale)
    yield Measured("H against quadrature", subject.at, error, _TOLERANCE)

    # The cells' own formula adds up to 1 whatever H is, so the density is integrated too.
    by_density = np.exp(integrals - np.cumsum(integrals)) @ dying + claimed.probabilities[-1]
    error = np.max(np.abs(1 - np.array([by_density, claimed.probabilities.sum()])))
    yield Measured("probabilities sum to 1", subject.at, error, _TOLERANCE)


def _areas(subject: Subject, real: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Over each step: the integral of mu, and that of the density of those who enter it."""
    start, whole = subject.cells.start[None], subject.cells.width[None]

    def integrands(points: np.ndarray) -> np.ndarray:
        u = points[:, :, None]
        width = whole * np.where(start == 0, np.exp(-_DEPTH * (1 - u) ** 3), u)
        pace = np.where(start == 0, 3 * _DEPTH * (1 - u) ** 2 * width, whole)
        mu, so_far, _ = subject.hazards(start + width, width)
        # Over a sliver of a step, a closed form may round to just below 0.
        so_far = np.where(width < 1e-9 * whole, np.nan_to_num(so_far), so_far)
        both = np.stack([mu * pace, mu * pace * np.exp(-so_far)], axis=1)
        return both[:, :, real] / scale[None, None]

    knots, _, power = knot_vector(subject)
    within = (np.abs(knots[:, None]) ** (1 / power) - start[0][real][None]) / whole[0][real][None]
    within = np.where(start[0][real][None] == 0, 1 - np.cbrt(-np.log(within) / _DEPTH), within)
    kinks = list(np.unique(within[(within > 1e-9) & (within < 1 - 1e-9)].round(9))[:, None])
    found = cubature(integrands, [0], [1], atol=1e-8, rtol=1e-8, max_subdivisions=60, points=kinks)
    areas = found.estimate * scale[None]

    # A hazard close to 1 / x has an area before any age that a float can hold. Only then is the
    # model's own figure for that sliver taken on trust.
    sliver = whole * np.where(start == 0, np.exp(-_DEPTH), 1.0)
    mu, first, _ = subject.hazards(start + sliver, sliver)
    trusted = np.where((start == 0) & (mu * sliver > 1e-15), first, 0.0)[0][real]
    return areas + np.stack([trusted, -np.expm1(-trusted)])
