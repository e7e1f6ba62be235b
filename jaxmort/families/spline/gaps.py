"""Finding the gaps between knots that are all but the least allowed."""

import numpy as np
from jaxtyping import Float

from jaxmort.models.bspline import BSpline

Thetas = Float[np.ndarray, "curves theta"]

_HAIR = 0.02
"""In least gaps."""


def with_gaps_closed(spline: BSpline, theta: Thetas) -> Thetas:
    """`theta` with each gap that is within a hair of the least one made the least."""
    n_knots, closed = int(spline.n_knots[0]), np.array(theta)
    if not n_knots:
        return closed
    shares = closed[:, spline.n_coefficients :][:, :n_knots]
    room = np.asarray((spline.last - spline.first) / spline.gap)[:, None] - (n_knots + 1)
    left = room * np.cumprod(1 - shares, axis=1)
    shares[-np.diff(left, prepend=room) < _HAIR] = 0
    shares[left[:, -1] < _HAIR, -1] = 1
    return closed
