"""Where a forecast starts."""

import numpy as np

from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.grid import ByAge
from jaxmort.surfaces.trend import first_differences

_EACH_YEAR_BACK, _PENALTY, _STEPS = 0.3, 3000, 8


def correction(fit: Fitted, jump_off: str) -> ByAge:
    """What is added to the fitted ln m. An age without deaths has no actual rate to start from."""
    grid, found = fit.grid, np.zeros(len(fit.grid.age))
    if jump_off == "fitted":
        return found
    usable = (grid.weight > 0) & np.isfinite(fit.eta)
    back = grid.time[usable.any(axis=0)][-1] - grid.time
    weight = usable * (back == 0 if jump_off == "actual" else _EACH_YEAR_BACK ** np.abs(back))
    expected = np.where(usable, fit.rates, 0) * grid.exposure
    actual, expected = (np.sum(weight * each, axis=1) for each in (grid.deaths, expected))
    if jump_off == "actual":
        return np.log(np.divide(actual, expected, out=found + 1, where=actual * expected > 0))
    penalty = _PENALTY * first_differences(grid.middle)
    for _ in range(_STEPS):
        mean = expected * np.exp(found)
        step = np.linalg.solve(penalty + np.diag(mean + 1e-9), actual - mean - penalty @ found)
        found += np.clip(step, -1, 1)
    return found
