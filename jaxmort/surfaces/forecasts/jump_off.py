"""Where a forecast starts."""

import numpy as np

from jaxmort.solve.newton import minimised, relaxed
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.grid import ByAge, Grid
from jaxmort.surfaces.likelihood import Counts, Products, problem_of
from jaxmort.surfaces.trend import first_differences

_EACH_YEAR_BACK, _PENALTY = 0.3, 3000


def correction(fit: Fitted, jump_off: str) -> ByAge:
    """What is added to the fitted ln m. An age without deaths has no actual rate to start from."""
    grid = fit.grid
    if jump_off == "fitted":
        return np.zeros(len(grid.age))
    usable = (grid.weight > 0) & np.isfinite(fit.eta)
    back = grid.time[usable.any(axis=0)][-1] - grid.time
    weight = usable * (back == 0 if jump_off == "actual" else _EACH_YEAR_BACK ** np.abs(back))
    expected = np.where(usable, fit.rates, 0) * grid.exposure
    actual, expected = (np.sum(weight * each, axis=1) for each in (grid.deaths, expected))
    if jump_off == "smoothed":
        return smoothed_log_ratio(grid, actual, expected)
    ratio = np.divide(actual, expected, out=np.ones(len(actual)), where=actual * expected > 0)
    return np.log(ratio)


def smoothed_log_ratio(grid: Grid, actual: ByAge, expected: ByAge) -> ByAge:
    """A penalised Poisson fit, with a free value for each age."""
    ages = len(grid.age)
    each_its_own = Products(np.arange(ages)[None], np.ones((1, ages)))
    counts = Counts(actual, expected, 1.0 * (expected > 0), np.zeros(ages))
    penalty = _PENALTY * first_differences(grid.middle) + 1e-15 * np.eye(ages)
    problem = problem_of(each_its_own, counts, "log", penalty)
    # One more step takes it from an optimum that is good enough to the exact one.
    return relaxed(problem, minimised(problem, np.zeros(ages)).theta, None)
