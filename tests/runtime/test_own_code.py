"""Compiled code follows what a user's function computes, and not which function it is."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm

AGE = np.arange(40, 60)
RATES = 0.01 * np.exp(0.1 * (AGE - 40))
DATA = jm.from_arrays(AGE, deaths=1e4 * RATES, exposure=1e4)
factor = 1.0


def scaled(x, a=0.01):
    return a * factor + 0 * x


class Scaled(jm.Law):
    name, formula = "scaled", "mu(x) = a factor"
    parameters = (jm.Parameter("a", log=True),)

    def hazard(self, x, a):
        return scaled(x, a)

    def starts(self, crude):
        return [(0.01,)]


@pytest.mark.slow
def test_a_loss_that_reads_a_variable():
    def loss(observed, fitted, size):
        return (fitted - observed) ** 2 / observed**power

    for power in (0, 2):
        (level,) = jm.fit(DATA, "constant", method=loss).params.values()
        assert level == pytest.approx(np.average(RATES, weights=RATES**-power), rel=1e-5)


@pytest.mark.parametrize(
    "law",
    [pytest.param(jm.law(scaled, positive="a"), marks=pytest.mark.slow), Scaled()],
    ids=["function", "class"],
)
def test_a_law_that_reads_a_variable(law, monkeypatch):
    first = jm.fit(DATA, law)
    monkeypatch.setitem(globals(), "factor", 2.0)
    assert first.params["a"] == pytest.approx(RATES.mean())
    assert jm.fit(DATA, law).params["a"] == pytest.approx(RATES.mean() / 2)
    with pytest.raises(jm.InputError, match="a variable that it reads has changed"):
        first.life_expectancy(40)


def test_an_array_that_is_changed_in_place_makes_another_law():
    levels = np.linspace(1, 2, 2000)

    def tabled(x, a=0.01):
        return a * jnp.interp(x, np.arange(2000.0), levels)

    first = jm.law(tabled)
    assert jm.law(tabled) == first
    levels[1500] += 1e-12
    assert jm.law(tabled) != first
