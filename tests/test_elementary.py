import jax
import numpy as np
import pytest

from jaxmort.elementary import log, log1p
from jaxmort.models.special import exprel

SIZES = np.geomspace(1e-300, 1e300, 4001)
NEAR_ZERO = np.outer([-1, 1], np.geomspace(1e-18, 0.999, 500)).ravel()
EDGES = np.array([0.0, -1.0, -2.0, np.inf, -np.inf, np.nan])


@pytest.mark.parametrize(
    ("ours", "theirs", "slope", "points"),
    [
        (log, np.log, np.reciprocal, np.append(SIZES, 1 + NEAR_ZERO)),
        (log1p, np.log1p, lambda x: 1 / (1 + x), np.append(SIZES[100:], NEAR_ZERO)),
    ],
)
def test_logarithms_are_numpys(ours, theirs, slope, points):
    with jax.enable_x64(True), np.errstate(all="ignore"):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(ours)))(points)
        np.testing.assert_allclose(values, theirs(points), rtol=1e-15)
        np.testing.assert_allclose(slopes, slope(points), rtol=1e-15)
        np.testing.assert_array_equal(jax.jit(ours)(EDGES), theirs(EDGES))
    assert ours(np.float32(0.5)) == pytest.approx(theirs(0.5), rel=1e-6)


def test_exprel_and_its_derivatives_are_moments_of_the_exponential():
    points = np.append(8 * NEAR_ZERO, 0)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    nodes, function = (nodes + 1) / 2, exprel
    with jax.enable_x64(True):
        for power, tolerance in enumerate((1e-14, 1e-13, 1e-11)):
            moment = np.exp(np.outer(points, nodes)) @ (weights * nodes**power) / 2
            np.testing.assert_allclose(jax.jit(jax.vmap(function))(points), moment, rtol=tolerance)
            function = jax.grad(function)
