"""`converged` means the optimum: from any start, in any unit of time, with any stand-in for
infinity. The optima are SciPy's."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import jaxmort as jm

RANDOM = np.random.default_rng(0)
DEATH = np.log(1 + 0.06 / 2e-3 * RANDOM.exponential(size=160)) / 0.06
EXIT, DIED = np.ceil(np.minimum(DEATH, 80)), DEATH < 80
seeded = settings(max_examples=25, deadline=None, derandomize=True)


def integral(point, age):
    return np.exp(point[0]) * np.expm1(point[1] * age) / point[1]


@cache
def best(in_intervals):
    def exact(point):
        return integral(point, EXIT).sum() - DIED @ (point[0] + point[1] * EXIT)

    def bracketed(point):
        return -np.log(
            np.exp(-integral(point, EXIT - DIED)) - DIED * np.exp(-integral(point, EXIT))
        ).sum()

    options = {"xatol": 1e-9, "fatol": 1e-11}
    return -minimize(
        bracketed if in_intervals else exact, [-6, 0.05], method="Nelder-Mead", options=options
    ).fun


class Stubborn(jm.Law):
    """It starts only where it is told to, and is searched on the plain scale."""

    name = "stubborn"
    formula = "mu(x) = a exp(b x)"
    parameters = (jm.Parameter("a", lower=0), jm.Parameter("b"))

    def hazard(self, x, a, b):
        return a * jnp.exp(b * x)

    def starts(self, crude):
        return [(jnp.nan, jnp.nan)]


@seeded
@given(st.floats(-12, 6), st.floats(-1, 3))
def test_from_any_start_converged_is_the_optimum(log_a, b):
    fit = jm.fit(jm.from_arrays(exit=EXIT, died=DIED), Stubborn(), start={"a": 10**log_a, "b": b})
    if fit.to_frame()["usable"][0]:
        assert fit.to_frame()["loglik"][0] == pytest.approx(best(False), abs=1e-3)


def test_that_law_converges_from_a_fair_start():
    fit = jm.fit(jm.from_arrays(exit=EXIT, died=DIED), Stubborn(), start={"a": 0.01, "b": 0.01})
    assert fit.status == "converged"


POOR_START = jm.law(lambda x, a=1.0, b=1.0: a * jnp.exp(b * x))


@pytest.mark.slow
@seeded
@given(st.floats(-4, 9), st.sampled_from(["gompertz", POOR_START]))
def test_in_any_unit_of_time_the_optimum_is_reached(log_unit, model):
    unit = 10**log_unit
    if model == "gompertz":
        unit = max(unit, 1e-3)  # or its parameter c, the growth in one unit, overflows
    fit = jm.fit(jm.from_arrays(exit=EXIT * unit, died=DIED), model)
    assert fit.status == "converged"
    loglik = fit.to_frame()["loglik"][0] + DIED.sum() * np.log(unit)
    assert loglik == pytest.approx(best(False), abs=1e-3)


@pytest.mark.slow
@seeded
@given(st.sampled_from([150, 200, 999, 9999, 1e300]) | st.floats(2.2, 12).map(lambda x: 10**x))
def test_any_stand_in_for_infinity_gives_the_censored_fit(far):
    fit = jm.fit(jm.from_arrays(exit=EXIT - DIED, upper=np.where(DIED, EXIT, far)), "gompertz")
    assert fit.status == "converged"
    assert fit.to_frame()["loglik"][0] == pytest.approx(best(True), abs=1e-5)
