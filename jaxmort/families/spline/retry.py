"""A second try at an exact fit, where the first leaves something to gain.

Where one more knot did worse, it starts from the smaller fit, which the larger contains. Otherwise
it closes each gap that is within a hair of the least one: a knot one class from the end leaves the
objective flat, so the solver stops just short.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxmort.engine.kernels import Posed
from jaxmort.engine.optimiser import Optimiser
from jaxmort.families.spline.search import POLISHED
from jaxmort.models.base import Theta
from jaxmort.models.bspline import BSpline
from jaxmort.runtime.kernel import Count, Kernel
from jaxmort.solve.multistart import Solution

_HAIR, _NEAR = 0.02, 0.25
"""In least gaps: how far a gap is closed after an optimum, and after a search that stalled."""


def retried(
    optimiser: Optimiser, posed: Posed, first: Solution, smaller: Solution | None
) -> Solution:
    rows, smaller = optimiser.shape_of(posed.cells)[0], smaller or first
    box = posed.lower, posed.upper
    starts, lower, upper = _second_starts((posed.model, *box, first, smaller), rows)
    second = optimiser.solve(posed._replace(lower=lower, upper=upper), starts)
    return _better((first, second, smaller.value), rows)


@Kernel
def _second_starts(
    rows: tuple[BSpline, Array, Array, Solution, Solution], count: Count
) -> tuple[Array, Array, Array]:
    def one(
        spline: BSpline, lower: Theta, upper: Theta, first: Solution, smaller: Solution
    ) -> tuple[Array, Theta, Theta]:
        worse = first.value > smaller.value
        closed = _with_gaps_closed(spline, first.point, jnp.where(first.optimal, _HAIR, _NEAR))
        moved = (closed != first.point) & ~worse
        fewer = replace(spline, n_knots=spline.n_knots - 1)
        start = jnp.where(worse, fewer.with_one_more_knot(smaller.point), closed)
        # As many starts as at first, for the same compiled solver, which skips those of NaN.
        tried = (np.arange(POLISHED) == 0) & (worse | moved.any() | ~first.optimal)
        starts = jnp.where(tried[:, None], start[None], jnp.nan)
        return starts, jnp.where(moved, closed, lower), jnp.where(moved, closed, upper)

    return jax.vmap(one)(*rows)


def _with_gaps_closed(spline: BSpline, theta: Theta, within: Scalar) -> Theta:
    shares, index = theta[spline.n_coefficients :], np.arange(spline.capacity)
    gaps = jnp.diff(spline.knots(theta), prepend=spline.first[None], append=spline.last[None])
    tight = gaps < spline.gap * (1 + within)
    shares = jnp.where(tight[:-1] & (index < spline.n_knots), 0.0, shares)
    shares = jnp.where(tight[1:] & (index == spline.n_knots - 1), 1.0, shares)
    return jnp.append(theta[: spline.n_coefficients], shares)


@Kernel
def _better(rows: tuple[Solution, Solution, Array], count: Count) -> Solution:
    def one(first: Solution, second: Solution, smaller: Array) -> Solution:
        slack = jnp.where(first.optimal, 1e-7, 1e-5)
        as_good = second.optimal & (second.value <= first.value + slack * jnp.abs(first.value))
        lacking = (first.value > smaller) | ~first.optimal
        taken = (lacking & (second.value < first.value)) | (as_good & (first.value <= smaller))
        return jax.tree.map(lambda a, b: jnp.where(taken, a, b), second, first)

    return jax.vmap(one)(*rows)
