"""A spline's integrated hazard against adaptive quadrature, wherever its knots fall."""

from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy.integrate import quad

from jaxmort.models.pspline import PenalisedSpline

STEPS = {
    "years": np.arange(13.0),
    "uneven": np.array([0, 0.01, 0.7, 1.3, 30, 64.2, 130]),
    "one": np.array([0.0, 90]),
}


@pytest.mark.parametrize("edges", STEPS.values(), ids=STEPS)
@pytest.mark.parametrize(
    ("first", "last", "in_roots"), [(0, 100, True), (0, 121, True), (0, 22, False), (5, 95, False)]
)
def test_a_p_spline_is_integrated_across_its_knots(first, last, in_roots, edges):
    spline = PenalisedSpline(*map(np.array, (1.0 * first, 1.0 * last, in_roots, 1.0)), 25)
    theta = np.append(np.random.default_rng(1).normal(np.linspace(-8, -6, 25), 0.4), 2.0)
    knots, _, power = spline.knot_vector(theta)
    kinks = np.append(knots[3:-3] ** (1 / power), 1)
    with jax.enable_x64(True):
        found = jax.jit(PenalisedSpline.step_integrals)(spline, theta, edges[:-1], np.diff(edges))
        mu = jax.jit(PenalisedSpline.mu)
        expected = [
            quad(lambda x: mu(spline, theta, x), a, b, points=kinks, epsabs=0, limit=200)[0]
            for a, b in pairwise(edges)
        ]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
