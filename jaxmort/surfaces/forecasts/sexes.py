"""Where a forecast has men dying more slowly than women."""

import numpy as np

from jaxmort.surfaces.forecasts.predictor import Future
from jaxmort.surfaces.grid import ByAge

_CROSS = "The sexes cross: men's rates fall below women's from {year}, at {ages}."


def note_on_crossing(years: np.ndarray, ages: ByAge, of_men: Future, of_women: Future) -> str:
    """Both are ln m. Where men start lower the data have them so, and that is no crossing."""
    below = (of_men < of_women - 1e-9) & (of_men[0] >= of_women[0])
    if not below.any():
        return ""
    crossed = ages[below.any(axis=0)]
    where = f"{len(crossed)} ages from {crossed[0]:g} to {crossed[-1]:g}"
    where = where if len(crossed) > 1 else f"age {crossed[0]:g}"
    return _CROSS.format(year=years[below.any(axis=1)][0], ages=where)
