"""A polynomial hazard on few lifetimes, against SciPy's constrained optimum."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.optimize import LinearConstraint, minimize

import jaxmort as jm


def danish_ages_at_death():
    """For each of eight years, 300 women who die between 40 and 91."""
    frame = (
        jm.read("example:denmark").sel(sex="female", year="2005-2012").between(40, 90).to_frame()
    )
    rates = (frame.deaths / frame.exposure).to_numpy().reshape(8, -1)
    dead = -np.expm1(-np.cumsum(np.insert(rates, 0, 0, axis=1), axis=1))
    shares = (np.arange(300) + 0.5) / 300
    return np.array([np.interp(shares * each[-1], each, np.arange(40, 92)) for each in dead])


def hazards(ages):
    return legendre.legvander((ages - 65.5) / 25.5, 5) / 30


def integrals(ages):
    return legendre.legvander((ages - 65.5) / 25.5, 6) @ legendre.legint(np.eye(6)) * 25.5 / 30


def best_loglik(not_negative, entry, exit, died=True, upper=None):
    lived = np.sum(integrals(exit) - integrals(entry), axis=0)
    dying = hazards(exit[died]) if upper is None else integrals(upper) - integrals(exit)

    def loss(c):
        each = dying @ c
        return (lived @ c - np.log(each if upper is None else -np.expm1(-each)).sum()) / len(exit)

    walls = LinearConstraint(not_negative, lb=0), LinearConstraint(dying, lb=1e-5)
    found = minimize(loss, np.eye(6)[0], method="SLSQP", constraints=walls, tol=1e-12)
    assert found.success
    return -found.fun * len(exit)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["censored", "bracketed"])
def test_lifetimes_do_not_leave_a_polynomial_stuck_at_zero(kind):
    death, index = danish_ages_at_death(), np.arange(300)
    if kind == "censored":
        entry = 40 + (death - 40) * (index * 0.618 % 1) * (index % 2)
        lives = {"entry": entry, "exit": death, "died": (index % 5 > 0) & (death > 0)}
    else:
        lives = {"entry": 40 + 0 * death, "exit": np.floor(death), "upper": np.floor(death) + 1}
    fits = jm.fit(jm.from_arrays(**lives), "anson")
    assert set(fits.status) <= {"converged", "at_bound"} and "at_bound" in fits.status
    for at, loglik in enumerate(fits.to_frame()["loglik"]):
        own = {name: each[at] for name, each in lives.items()}
        edges = np.unique([each for name, each in own.items() if name != "died"])
        # No negative hazard anywhere is stricter than the fit, and none in any interval is laxer.
        everywhere = hazards(np.linspace(edges[0], edges[-1], 500))
        on_average = np.diff(integrals(edges), axis=0) / np.diff(edges)[:, None]
        least, most = (best_loglik(walls, **own) for walls in (everywhere, on_average))
        assert least - 1e-3 <= loglik <= most + 1e-3


def best_survival_loglik(exit, died):
    """With S(0) = 1 the log-likelihood is concave in the coefficients, so it has one optimum."""
    last, powers = exit.max(), np.arange(1, 5)

    def falls(ages):
        return (ages[:, None] / last) ** powers

    def densities(ages):
        return powers * (ages[:, None] / last) ** (powers - 1)

    def loss(c):
        terms = np.append(densities(exit[died]) @ c, 1 - falls(exit[~died]) @ c)
        return -np.log(np.maximum(terms, 1e-12)).sum() / len(exit)

    rising = LinearConstraint(densities(np.linspace(0, last, 500)), lb=0)
    alive = LinearConstraint(np.ones(4), ub=1 - 1e-9)
    found = minimize(loss, np.full(4, 0.2), method="SLSQP", constraints=(rising, alive), tol=1e-12)
    assert found.success
    return -found.fun * len(exit) - died.sum() * np.log(last)


@pytest.mark.slow
def test_a_polynomial_survival_function_is_not_stuck_where_it_reaches_zero():
    random = np.random.default_rng(0)
    death = 80 * random.weibull(3, (12, 300))
    end = np.where(np.arange(12)[:, None] % 2, random.uniform(40, 120, death.shape), np.inf)
    exit, died = np.minimum(death, end), death < end
    fits = jm.fit(jm.from_arrays(exit=exit, died=died), "polynomial-survival-4")
    best = [best_survival_loglik(*each) for each in zip(exit, died, strict=True)]
    assert fits.to_frame()["loglik"].to_numpy() == pytest.approx(best, abs=0.05)
    assert set(fits.status[::2]) == {"at_bound"} and fits.to_frame()["usable"][1::2].any()
