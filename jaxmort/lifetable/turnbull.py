"""Turnbull's survival curve for deaths in intervals, with Frydman's allowance for late entry."""

import numpy as np

from jaxmort.lifetable.rates import ratio
from jaxmort.lifetable.schedule import Ages

_SLOW, _MOST_STEPS, _SETTLED = 200, 5000, 1e-10


def turnbull(
    entry: Ages, exit: Ages, upper: Ages, died: np.ndarray, weight: np.ndarray
) -> tuple[Ages, Ages, Ages]:
    """The ages by which the curve has made each fall, and the expected deaths and number at risk
    there. The EM algorithm shares out each interval's deaths in proportion to the falls in it."""
    vague, exact = upper > exit, (died > 0) & (upper == exit)
    # The curve can fall only where an interval or a wait to enter ends just after another starts.
    ends, starts = np.union1d(upper[died > 0], entry[entry > 0]), np.unique(exit[~exact])
    follows = np.diff(np.searchsorted(starts, ends), prepend=0) > 0
    ages = np.union1d(ends[follows], exit[exact])
    size = len(ages) + 1

    def after(age: Ages) -> np.ndarray:
        return np.searchsorted(ages, age, side="right")

    spans, which = np.unique(after(exit[vague]) * size + after(upper[vague]), return_inverse=True)
    (first, end), lives = np.divmod(spans, size), np.bincount(which, weight[vague])
    known = np.bincount(after(exit[exact]) - 1, weight[exact], size)[:-1]
    moves = np.bincount(np.where(entry > 0, after(entry), 0), weight, size)
    unharmed = np.cumsum(moves - np.bincount(after(exit[died == 0]), weight[died == 0], size))[:-1]
    hazard = 1 / np.arange(size, 1.0, -1)
    for step in range(_MOST_STEPS):
        if step == _SLOW:
            hazard = _maximum(hazard, unharmed, known, first, end, lives)
        alive = np.cumprod(np.append(1, 1 - np.minimum(hazard, 1 - 1e-9)))
        share = lives / np.maximum(alive[first] - alive[end], 1e-300)
        claims = np.cumsum(np.bincount(first, share, size) - np.bincount(end, share, size))[:-1]
        deaths = known - np.diff(alive) * np.maximum(claims, 0)
        at_risk = np.maximum(unharmed - np.cumsum(deaths) + deaths, deaths)
        hazard, before = np.nan_to_num(ratio(deaths, at_risk)), hazard
        if np.max(np.abs(hazard - before) * alive[:-1]) < _SETTLED:
            break
    falls = deaths > 1e-7 * weight.mean()
    return ages[falls], deaths[falls], at_risk[falls]


def _maximum(
    hazard: Ages, unharmed: Ages, known: Ages, first: np.ndarray, end: np.ndarray, lives: np.ndarray
) -> Ages:
    """EM creeps where a fall should be 0. In -ln(1 - hazard) the likelihood is concave."""
    from scipy.optimize import Bounds, minimize

    (exact,), size = np.nonzero(known), len(hazard) + 1
    first, end = np.append(first, exact), np.append(end, exact + 1)
    lives = np.append(lives, known[exact])
    survivors = np.maximum(unharmed - np.cumsum(np.bincount(first, lives, size))[:-1], 0)
    start = -np.log1p(-np.minimum(hazard, 1 - 1e-9))
    scale = np.sqrt((start + 1 / size) / (survivors + lives.mean()))

    def misfit(scaled: Ages) -> tuple[float, Ages]:
        total = np.cumsum(np.append(0, scaled * scale))
        within = np.clip(total[end] - total[first], 1e-12, 700)
        pull = lives / np.expm1(within)
        gain = np.cumsum(np.bincount(first, pull, size) - np.bincount(end, pull, size))[:-1]
        value = survivors @ np.diff(total) - lives @ np.log(-np.expm1(-within))
        return value, (survivors - gain) * scale

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000}
    found = minimize(misfit, start / scale, jac=True, bounds=Bounds(0, 25 / scale), options=options)
    return -np.expm1(-found.x * scale)
