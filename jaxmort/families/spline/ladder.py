"""Starts for the exact fit at 0, 1, 2, ... knots, each count building on the ones before."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmort.engine.blocks import shape_of
from jaxmort.engine.kernels import Count
from jaxmort.families.spline.moves import POOL, generations
from jaxmort.families.spline.search import breed
from jaxmort.families.spline.surrogate import Candidate, log_mu_of
from jaxmort.models.base import Theta
from jaxmort.models.bspline import BSpline
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows

POLISHED = 3
"""How many of a pool's candidates are fitted exactly, if within `_MARGIN` of the best."""
_MARGIN = 0.03


class Ladder:
    """The pools of the last two knot counts, for every curve of a block."""

    def __init__(self, objective: Objective, spline: BSpline, classes: Cells, most: int) -> None:
        self.objective, self.classes = objective, classes
        self.rows, self.lanes = shape_of(classes, most)
        count, size = classes.deaths.shape
        shapes = (spline.capacity,), (spline.n_coefficients,), (size,), ()
        self.empty = Candidate._make(
            np.full((count, POOL, *shape), fill)
            for shape, fill in zip(shapes, (1.0, 0.0, 0.0, np.inf), strict=True)
        )
        crude = crude_log_hazard(classes, self.rows, lanes=self.lanes)
        self.one_fewer = jax.tree.map(np.copy, self.empty)
        self.one_fewer.log_hazard[:] = crude[:, None]
        self.two_fewer = self.empty

    def climb(
        self, curves: Int[np.ndarray, " active"], spline: BSpline
    ) -> Float[np.ndarray, "active starts theta"]:
        """Search with one knot more than at the last call. `spline` is that of these curves."""
        classes, pool = take_rows((self.classes, self.empty), curves)
        earlier = take_rows((self.one_fewer, self.two_fewer), curves)
        # One curve's moves already fill a CPU's cache.
        side_by_side = self.lanes if placement().scale > 1 else None
        for moves, steps in generations(int(spline.n_knots[0]), spline.capacity):
            pools = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), pool, *earlier)
            plan = jax.tree.map(
                lambda a: np.repeat(np.asarray(a)[None], len(curves), 0), (moves, steps)
            )
            rows = spline, classes, pools, *plan
            pool = breed(rows, self.rows, objective=self.objective, lanes=side_by_side)
        self.two_fewer, self.one_fewer = self.one_fewer, jax.tree.map(np.copy, self.empty)
        for whole, part in zip(self.one_fewer, pool, strict=True):
            whole[curves] = part
        best = jax.tree.map(lambda array: array[:, :POLISHED], pool)
        hopeless = best.value > best.value[:, :1] + _MARGIN * np.abs(best.value[:, :1])
        best = best._replace(value=np.where(hopeless, np.inf, best.value))
        return exact_starts((spline, best), self.rows, lanes=self.lanes)


@Kernel
def crude_log_hazard(classes: Cells, count: Count, *, lanes: int) -> Array:
    def one(cells: Cells) -> Array:
        # Where nobody died, half a death is nearer the truth than the curve's overall rate.
        crude = cells.crude()
        half_a_death = 0.5 / (cells.size * (1.0 if cells.central else cells.span))
        return jnp.log(
            jnp.where(crude.weight > 0, crude.hazard, jnp.minimum(half_a_death, crude.hazard))
        )

    return map_rows(one, (classes,), count, lanes)


@Kernel
def exact_starts(rows: tuple[BSpline, Candidate], count: Count, *, lanes: int) -> Array:
    def one(spline: BSpline, candidate: Candidate) -> Theta:
        length = spline.last - spline.first
        theta = spline.interpolating(
            spline.first + length * candidate.knots,
            lambda x: log_mu_of(candidate, spline.order, (x - spline.first) / length),
        )
        return jnp.where(jnp.isfinite(candidate.value), theta, jnp.nan)

    return map_rows(jax.vmap(one, in_axes=(None, 0)), rows, count, lanes)


@Kernel
def nested_starts(rows: tuple[BSpline, Array], count: Count, *, lanes: int) -> Array:
    """The curve of the fit with one knot fewer, with a new knot in its widest gap."""

    def one(spline: BSpline, theta: Theta) -> Theta:
        smaller = replace(spline, n_knots=spline.n_knots - 1)
        breaks = jnp.append(spline.first, smaller.knots(theta))
        widest = jnp.argmax(jnp.diff(breaks))
        knots = jnp.sort(breaks[1:].at[-1].set((breaks[widest] + breaks[widest + 1]) / 2))
        return spline.interpolating(knots, lambda x: smaller.log_mu(theta, x))

    return map_rows(one, rows, count, lanes)
