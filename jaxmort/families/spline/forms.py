"""The least squares of a spline, one segment at a time.

A spline of degree p passes only p numbers across a knot: its value and first derivatives. So the
least cost of all that lies beyond a knot is a quadratic form in those, and putting one more segment
before it gives another such form.
"""

from math import comb
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.linear import computed_once, running_sums
from jaxmort.objectives.cells import PerCell

_RIDGE = 1e-7
"""It settles a segment that holds too few classes."""


class Regression(NamedTuple):
    """Ages are in steps of the grid, and a change of 1 in the weighted squares matters."""

    age: PerCell
    weight: PerCell
    log_hazard: PerCell


class Form(NamedTuple):
    """The cost `a' square a - 2 linear' a + constant` of the Taylor coefficients `a` at a knot.

    `square` is a lower triangle. Each entry is an array over knots, so the long axis is innermost.
    """

    square: list[list[Array]]
    linear: list[Array]
    constant: Array


def segments(regression: Regression, grid: Float[Array, " points"], order: int) -> Form:
    """The cost of one polynomial between any two points: about the column's, as far as the row's.

    The responses' own squares are left out, since they add up to the same for all knots.
    """
    age, weight, log_hazard = regression
    distance = age[:, None] - grid[None]
    moments = [weight[:, None] * distance**power for power in range(2 * order - 1)]
    terms = jnp.stack(moments + [each * log_hazard[:, None] for each in moments[:order]], axis=1)
    # Each sum starts at its own point. Differences of sums from one origin would lose all digits.
    upward = running_sums(terms * (distance >= 0)[:, None])
    downward = running_sums(terms * (distance < 0)[:, None], reverse=True)
    younger = jnp.sum(age[None] < grid[:, None], axis=1)
    upward, downward = computed_once((upward[younger - 1], downward[younger]))
    sums = (younger > 0)[:, None, None] * upward + (younger < len(age))[:, None, None] * downward
    square = [[sums[:, i + j] + _RIDGE * (i == j) for j in range(i + 1)] for i in range(order)]
    linear = [sums[:, len(moments) + i] for i in range(order)]
    return Form(square, linear, jnp.zeros_like(linear[0]))


def extended(segment: Form, length: Array, beyond: Form) -> Form:
    """The least cost of a segment and of all beyond its far end, as a form at its near end.

    `length` is negative for a segment that runs down the ages.
    """
    order, passed = len(segment.linear), len(beyond.linear)

    def pulled_back(at_far_end: list[Array], power: int) -> Array:
        """The chain rule, from the far end's coefficients to the near end's of this power."""
        first, *others = (
            comb(power, k) * length ** (power - k) * at_far_end[k]
            for k in range(min(power + 1, passed))
        )
        return sum(others, first)

    rows = [[beyond.square[max(i, j)][min(i, j)] for j in range(passed)] for i in range(passed)]
    halfway = [[pulled_back(row, i) for row in rows] for i in range(order)]
    square = [[pulled_back(halfway[i], j) for j in range(i + 1)] for i in range(order)]
    linear = [pulled_back(beyond.linear, i) for i in range(order)]
    return without_highest(added(segment, Form(square, linear, beyond.constant)))


def without_highest(form: Form) -> Form:
    """The minimum over the highest coefficient, which is free to jump at a knot."""
    (*square, (*shared, pivot)), (*linear, pull) = form.square, form.linear
    inverse = 1 / jnp.maximum(pivot, _RIDGE)
    shares = [each * inverse for each in shared]
    return Form(
        [[a - shares[i] * shared[j] for j, a in enumerate(row)] for i, row in enumerate(square)],
        [a - shares[i] * pull for i, a in enumerate(linear)],
        form.constant - pull * pull * inverse,
    )


def least(form: Form) -> Array:
    while form.linear:
        form = without_highest(form)
    return form.constant


def added(one: Form, other: Form) -> Form:
    """Forms at the same knots. The second may lack leading axes, or the highest coefficient."""

    def both(a: Array, b: Array) -> Array:
        return a + jnp.broadcast_to(b, a.shape)

    size = len(other.linear)
    return Form(
        jax.tree.map(both, one.square[:size], other.square) + one.square[size:],
        jax.tree.map(both, one.linear[:size], other.linear) + one.linear[size:],
        both(one.constant, other.constant),
    )
