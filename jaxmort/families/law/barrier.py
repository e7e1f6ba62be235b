"""Maximum likelihood for a formula that can turn negative, such as a polynomial.

Where nobody died, the likelihood pulls the hazard down to 0, and a search that meets that wall
sticks to it. A fraction of a death in each such class keeps the search away, and is then shrunk.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxmort.engine.blocks import shape_of
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Count, Posed
from jaxmort.models.base import Theta
from jaxmort.objectives.base import Objective
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch
from jaxmort.solve.multistart import Solution

_FRACTIONS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)


def solve_inside(
    family: Family, posed: Posed, starts: np.ndarray
) -> tuple[Solution, Bool[np.ndarray, " curves"]]:
    """The best fits with no negative hazard, and whether each is held up by that condition."""
    solution = Solution(*map(np.array, fetch(family.solve(posed, starts))))
    posed, starts = fetch((posed, starts))
    touching = np.zeros(len(starts), bool)
    (sparse,) = np.nonzero(np.any((posed.cells.deaths == 0) & (posed.cells.weight > 0), axis=1))
    if not len(sparse):
        return solution, touching
    rows, lanes = shape_of(posed.cells, family.most_rows)
    options = {"objective": family.job.objective_of(posed.cells.kind), "lanes": lanes}

    def clearance(curves: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _clearance((take_rows(posed, curves), theta), rows, **options)

    clear = solution.optimal[sparse] & (clearance(sparse, solution.point[sparse])[1] > 1e-3)
    stuck = sparse[~clear]
    if not len(stuck):
        return solution, touching
    part, points, least = take_rows(posed, stuck), starts[stuck], []
    for fraction in _FRACTIONS:
        deaths = np.where(part.cells.deaths > 0, part.cells.deaths, fraction * _few(part))
        padded = part._replace(cells=replace(part.cells, deaths=deaths))
        found = fetch(family.solve(padded, points))
        points = np.full_like(points, np.nan)
        points[:, 0] = found.point
        value, lowest = clearance(stuck, found.point)
        least.append(lowest)
    for whole, piece in zip(solution, found._replace(value=value), strict=True):
        whole[stuck] = piece
    # At the wall, the hazard shrinks along with the fraction.
    touching[stuck] = least[-1] < least[-2] / 2
    return solution, touching


def _few(posed: Posed) -> np.ndarray:
    """One death, or less where fewer than that are at risk."""
    return np.minimum(posed.cells.size, 1.0)


@Kernel
def _clearance(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective, lanes: int
) -> tuple[Array, Array]:
    """The objective, and the lowest hazard of a class without deaths over that of any other."""

    def one(posed: Posed, theta: Theta) -> tuple[Array, Array]:
        model, cells = posed.model, posed.cells
        hazard = cells.intensity(model, theta) / (1.0 if cells.central else cells.span)
        empty, other = (
            jnp.min(jnp.where((cells.weight > 0) & chosen, hazard, jnp.inf))
            for chosen in (cells.deaths == 0, cells.deaths > 0)
        )
        return objective.value(model, theta, cells), empty / other

    return map_rows(one, rows, count, lanes)
