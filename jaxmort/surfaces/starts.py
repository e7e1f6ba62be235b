"""Where the search for a sum of terms starts."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxmort.solve.newton import Problem, Vector, relaxed
from jaxmort.surfaces.grid import Plane
from jaxmort.surfaces.likelihood import Counts
from jaxmort.surfaces.parts import Mask, Sum

_TILT = 0.1
"""The slope of a cohort term at the two starts, one on each side of its valley."""


def starts_for(model: Sum, problem: Problem, counts: Counts, link: str) -> Iterator[Vector]:
    """Given the multipliers, the terms are a weighted regression of the crude rates."""
    crude, theta = counts.crude(link), np.zeros(model.size)
    if model.products:
        patterns = _patterns_of_change(crude - counts.offset, np.asarray(counts.deaths), model.used)
        for number, product in enumerate(model.products):
            theta[product.multiplier.entries] = patterns[:, min(number, patterns.shape[1] - 1)]
    theta = relaxed(problem, theta, crude[model.used])
    if not model.has_valley:
        yield theta
        return
    term, multiplier = model.products[0]
    slope_by_age = np.polyfit(term.levels, theta[term.entries], 1)[0] * theta[multiplier.entries]
    for tilt in (-_TILT, _TILT):
        theta[multiplier.entries] = slope_by_age - tilt
        yield relaxed(problem, theta * problem.shaping, crude[model.used])


def _patterns_of_change(crude: Plane, deaths: Plane, used: Mask) -> Float[np.ndarray, "ages n"]:
    """The singular vectors of the rates about each age's mean, the chief one first."""
    weight = used * (deaths + 0.5)
    totals = np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
    mean = np.sum(weight * crude, axis=1, keepdims=True) / totals
    # Ages with few deaths count for less, but those with many for no more.
    scale = np.sqrt(np.minimum(totals, np.median(totals)))
    patterns = np.linalg.svd(used * (crude - mean) * scale, full_matrices=False)[0] / scale
    return patterns[used.any(axis=1)]
