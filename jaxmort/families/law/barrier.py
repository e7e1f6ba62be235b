"""Maximum likelihood for a formula that can turn negative, such as a polynomial.

Where nobody died, the likelihood pulls the hazard down to 0, and a search that meets that wall
sticks to it. A fraction of a death in each such class keeps the search away, and is then shrunk.
A lifetime's death holds the hazard up at one age only, so every interval between them gets one.
There a survival function may also reach 0 at the last age, so a fraction of a life survives too.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxmort.engine.kernels import Posed
from jaxmort.engine.optimiser import Optimiser, Starts
from jaxmort.models.base import Theta, with_arrays
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.solve.multistart import Solution

_FRACTIONS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
_FURTHER_TRIES = 4
_AT_WALL = 1e-7
_FEW_SURVIVE = 0.01
"""A smaller share of lives outlives one short interval only where survival is reaching 0."""


def solve_inside(
    optimiser: Optimiser, posed: Posed, starts: Starts
) -> tuple[Solution, Bool[np.ndarray, " curves"]]:
    """The best fits with no negative hazard, and whether each is held up by that condition."""
    solution = Solution(*map(np.array, optimiser.solve(posed, starts)))
    touching = np.zeros(len(starts), bool)
    (sparse,) = np.nonzero(np.any(_unheld(posed.cells), axis=1))
    if not len(sparse):
        return solution, touching
    rows, lanes = optimiser.shape_of(posed.cells)
    options = {"objective": optimiser.job.objective_of(posed.cells.kind), "lanes": lanes}

    def clearance(curves: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        return _clearance((take_rows(posed, curves), theta), rows, **options)

    plain, room, survivors = clearance(sparse, solution.point[sparse])
    clear = solution.optimal[sparse] & (room > (_AT_WALL if posed.cells.kind.individual else 1e-3))
    clear &= survivors > _FEW_SURVIVE
    stuck = sparse[~clear]
    if not len(stuck):
        return solution, touching
    part, points, least = take_rows(posed, stuck), starts[stuck], []
    for fraction in _FRACTIONS:
        found = _persevering(optimiser, part._replace(cells=_held(part.cells, fraction)), points)
        points = np.full_like(points, np.nan)
        points[:, 0] = found.point
        value, lowest, surviving = clearance(stuck, found.point)
        least.append(lowest)
    # With several optima, the barrier may lead away from the best.
    kept = (plain[~clear] < value - 0.01) & (room[~clear] >= 0)
    for whole, piece in zip(solution, found._replace(value=value), strict=True):
        whole[stuck[~kept]] = piece[~kept]
    # At the wall, the hazard shrinks along with the fraction.
    touching[stuck] = np.where(kept, room[~clear] < _AT_WALL, least[-1] < least[-2] / 2)
    touching[stuck] |= np.where(kept, survivors[~clear], surviving) < _FEW_SURVIVE
    return solution, touching


def _persevering(optimiser: Optimiser, posed: Posed, starts: Starts) -> Solution:
    """Along the wall a search creeps, so one that runs out of steps goes on from there."""
    found = Solution(*map(np.array, optimiser.solve(posed, starts)))
    for _ in range(_FURTHER_TRIES):
        (short,) = np.nonzero(~found.optimal & np.isfinite(found.value))
        if not len(short):
            break
        points = np.full_like(starts[short], np.nan)
        points[:, 0] = found.point[short]
        for whole, piece in zip(
            found, optimiser.solve(take_rows(posed, short), points), strict=True
        ):
            whole[short] = piece
    return found


def _unheld(cells: Cells) -> Bool[Array, "... cells"]:
    """The cells whose hazard no death keeps from 0."""
    return (cells.weight > 0) & ((cells.deaths == 0) | cells.kind.individual)


def _held(cells: Cells, fraction: float) -> Cells:
    """With this fraction of a death in each of those, or less where fewer than one are at risk."""
    few = fraction * np.minimum(cells.size, 1.0)
    if not cells.kind.individual:
        return with_arrays(replace, cells, deaths=np.where(cells.deaths > 0, cells.deaths, few))
    # Thousands of intervals must not outweigh the real deaths.
    intervals = np.sum(cells.weight > 0, axis=1, keepdims=True)
    barrier = few * np.minimum(100 / intervals, 1)
    return with_arrays(replace, cells, barrier=barrier, size=cells.size + few)


@Kernel
def _clearance(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective, lanes: int
) -> tuple[Array, Array, Array]:
    """The objective; the lowest hazard that no death holds up, over the lowest of any other class
    or the mean of lifetimes; and the least share of lifetimes that outlive an interval."""

    def one(posed: Posed, theta: Theta) -> tuple[Array, Array, Array]:
        model, cells = posed.model, posed.cells
        hazard = cells.intensity(model, theta) / (1.0 if cells.central else cells.span)
        empty, other = (
            jnp.min(jnp.where(chosen, hazard, jnp.inf))
            for chosen in (_unheld(cells), (cells.weight > 0) & (cells.deaths > 0))
        )
        surviving = jnp.ones(())
        if cells.kind.individual:
            surviving = jnp.exp(-jnp.max(cells.weight * hazard * cells.span))
            edges = jnp.append(cells.age, cells.age + cells.span)
            real = jnp.tile(cells.weight > 0, 2)
            empty = jnp.min(model.mu(theta, edges), where=real, initial=jnp.inf).clip(max=empty)
            lived = cells.weight * cells.size * cells.span
            other = jnp.sum(jnp.where(lived > 0, lived * hazard, 0.0)) / jnp.sum(lived)
        return objective.value(model, theta, cells), empty / other, surviving

    return map_rows(one, rows, count, lanes)
