"""The recursion's proposals against least squares over every set of knots on its grid."""

from itertools import combinations

import jax.numpy as jnp
import numpy as np
import pytest
from samples import log_spline

from jaxmort.families.spline.forms import Regression, segments
from jaxmort.families.spline.recursion import Allowed, Grid, best_knots
from jaxmort.verification.compiling import quick_jit

POINTS, AGES = np.arange(25.0), np.arange(48) / 2 + 0.25
WEIGHTS = 1 + AGES
CAPACITY = 3


def squares(log_hazard, knots, order):
    basis = log_spline(np.eye(len(knots) + order), knots, 0, 24, order)(AGES)
    root = np.sqrt(WEIGHTS)
    return np.linalg.lstsq(basis * root[:, None], log_hazard * root)[1][0]


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_proposals_hold_the_best_knots(order):
    @quick_jit
    def proposed(log_hazard):
        length = jnp.asarray(POINTS[:, None] - POINTS[None])
        regression = Regression(jnp.asarray(AGES), jnp.asarray(WEIGHTS), log_hazard)
        grid = Grid(segments(regression, jnp.asarray(POINTS), order), length, abs(length) >= 2)
        return best_knots(grid, Allowed(*jnp.ones((2, CAPACITY, len(POINTS)), bool)), 2, apart=40)

    random = np.random.default_rng(order)
    truth = log_spline(random.normal(size=order + 3), [5, 11, 18], 0, 24, order)(AGES)
    log_hazard = truth + 0.01 * random.normal(size=len(AGES))
    for count, sets in enumerate(proposed(log_hazard), 1):
        every = (each for each in combinations(range(2, 23), count) if all(np.diff(each) >= 2))
        best = min(every, key=lambda knots: squares(log_hazard, knots, order))
        assert tuple(sets[0, :count]) == best
