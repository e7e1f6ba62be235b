"""Starts for the exact fit at 0, 1, 2, ... knots, each count building on the ones before."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmort.engine.blocks import shape_of
from jaxmort.engine.kernels import Count
from jaxmort.families.spline.moves import POOL, plan_for
from jaxmort.families.spline.search import breed
from jaxmort.families.spline.surrogate import Candidate, log_mu_of
from jaxmort.models.base import Model, Theta
from jaxmort.models.bspline import BSpline
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch, send

POLISHED = 3
"""How many of a pool's candidates are fitted exactly, if within `_MARGIN` of the best."""
_MARGIN = 0.02


class Ladder:
    """The pools of the last two knot counts, for curves of a block. They stay on the device."""

    def __init__(self, objective: Objective, spline: Model, classes: Cells, most: int) -> None:
        self.objective, (self.rows, self.lanes) = objective, shape_of(classes, most)
        self.empty, crude = _first_pools.later((spline, classes), self.rows)
        self.earlier = crude, self.empty

    def keep(self, rows: Int[np.ndarray, " kept"]) -> None:
        kept = take_rows(fetch((self.empty, self.earlier)), rows)
        self.empty, self.earlier = send(kept, self.rows)

    def climb(
        self, spline: BSpline, classes: Cells, n_knots: int
    ) -> Float[Any, "curves starts theta"]:
        """Search with one knot more than at the last call."""
        (spline, classes), pool = send((spline, classes), self.rows), self.empty
        for number in plan_for(spline.capacity).generations[n_knots]:
            rows = spline, classes, (pool, *self.earlier), np.full(len(spline.gap), number)
            pool = breed.later(rows, self.rows, objective=self.objective)
        self.earlier = pool, self.earlier[0]
        return _exact_starts.later((spline, pool), self.rows, lanes=self.lanes)


@Kernel
def _first_pools(rows: tuple[BSpline, Cells], count: Count) -> tuple[Candidate, Candidate]:
    """An empty pool, and one whose only use is to give the crude log hazard."""

    def one(spline: BSpline, cells: Cells) -> tuple[Candidate, Candidate]:
        # Where nobody died, half a death is nearer the truth than the curve's overall rate.
        crude = cells.crude()
        half_a_death = 0.5 / (cells.size * (1.0 if cells.central else cells.span))
        hazard = jnp.where(crude.weight > 0, crude.hazard, jnp.minimum(half_a_death, crude.hazard))
        logs = jnp.tile(jnp.log(hazard), (POOL, 1))
        knots, coefficients = (
            jnp.ones((POOL, spline.capacity)),
            jnp.zeros((POOL, spline.n_coefficients)),
        )
        empty = Candidate(knots, coefficients, jnp.zeros_like(logs), jnp.full(POOL, jnp.inf, float))
        return empty, empty._replace(log_hazard=logs)

    return jax.vmap(one)(*rows)


@Kernel
def _exact_starts(rows: tuple[BSpline, Candidate], count: Count, *, lanes: int) -> Array:
    def of(spline: BSpline, candidate: Candidate) -> Theta:
        length = spline.last - spline.first
        return spline.interpolating(
            spline.first + length * candidate.knots,
            lambda x: log_mu_of(candidate, spline.order, (x - spline.first) / length),
        )

    def one(spline: BSpline, pool: Candidate) -> Array:
        best = take_rows(pool, slice(POLISHED))
        hopeful = best.value - best.value[0] <= _MARGIN * jnp.abs(best.value[0])
        return jnp.where(hopeful[:, None], jax.vmap(jax.jit(of), (None, 0))(spline, best), jnp.nan)

    return map_rows(one, rows, count, lanes)
