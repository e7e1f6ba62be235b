"""Last years whose deaths are not all registered yet."""

import numpy as np
from jaxtyping import Bool, Float

from jaxmort.lifetable.rates import ratio

_MOST_YEARS, _YEARS_COMPARED, _FEWEST_COMPARED = 3, 10, 3
_LEAST_SHARE = 0.82
"""Of the deaths at the lowest recent level. Hardly a year of the HMD's falls below it."""


def years_lacking_deaths(
    deaths: Float[np.ndarray, "ages years"], exposure: Float[np.ndarray, "ages years"]
) -> Bool[np.ndarray, " years"]:
    lacking, (seen,) = np.zeros(deaths.shape[1], bool), np.nonzero(exposure.any(axis=0))
    for count in range(min(_MOST_YEARS, len(seen) - _FEWEST_COMPARED), 0, -1):
        before, last = seen[:-count][-_YEARS_COMPARED:], seen[-count:]
        usual = np.nan_to_num(ratio(deaths[:, before].sum(1), exposure[:, before].sum(1)))
        actual, expected = deaths.sum(axis=0), usual @ exposure
        levels = ratio(actual[before] + 0.5, expected[before] + 0.5)
        pace = min(np.median(levels[1:] / levels[:-1]), 1.0)
        least = expected[last] * levels.min() * pace ** np.arange(1, count + 1)
        if np.all(actual[last] + 3 * np.sqrt(least) < _LEAST_SHARE * least):
            lacking[last] = True
            break
    return lacking
