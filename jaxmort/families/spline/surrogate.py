"""A cheap stand-in for the spline, on which thousands of knot vectors can be tried.

A class's log hazard is taken as the spline's mean over the class. That is linear in the
coefficients, so each trial of the knots solves for them in one weighted regression. Ages are scaled
to [0, 1]. The best candidates go on to the exact objective.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxmort.linear import computed_once, eliminate, solve_positive
from jaxmort.models.bspline import BSpline, Knots
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.tracing import for_card

COLLINEAR = 1e-13
_LONGEST_STEP = 0.1


class Candidate(NamedTuple):
    knots: Knots
    """Sorted, with the spare ones at 1."""
    coefficients: Float[Array, " coefficients"]
    log_hazard: PerCell
    value: Scalar


class _Descent(NamedTuple):
    best: Candidate
    normal: Float[Array, "capacity capacity+1"]
    """The Gauss-Newton equations of the knots at `best`, with the coefficients solved out."""
    trial: Knots
    damping: Scalar
    opening: Bool[Array, " capacity+1"]


class Surrogate(eqx.Module):
    objective: Objective
    cells: Cells
    low: PerCell
    high: PerCell
    gap: Scalar
    n_knots: Int[Array, ""]
    order: int = eqx.field(static=True)

    @classmethod
    def of(cls, objective: Objective, spline: BSpline, cells: Cells) -> "Surrogate":
        length = spline.last - spline.first
        low, gap = (cells.age - spline.first) / length, spline.gap / length
        high = low + cells.span / length
        n_knots = jnp.asarray(spline.n_knots)
        return cls(objective, cells, low, high, jnp.asarray(gap), n_knots, spline.order)

    def value(self, log_hazard: PerCell) -> Scalar:
        value = self.objective.total(self._intensity(log_hazard), self.cells)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    def kinks(self, knots: Array, whole: np.ndarray | bool = False) -> Float[Array, "knots cells"]:
        """The class means of each knot's power, which is truncated unless `whole`."""
        low, high = (_power(knots, edge, self.order, whole) for edge in (self.low, self.high))
        return (high - low) * _side(knots) * (1 / (self.order * (self.high - self.low)))[None]

    def regression(self, knots: Knots, log_hazard: PerCell) -> tuple[Array, PerCell]:
        """The rows (polynomials, kinks, their derivatives in the knots, response), each times the
        roots of the classes' weights, which come second."""
        intensity = self._intensity(log_hazard)
        slope = jax.grad(self.objective.total)(intensity, self.cells) * intensity
        curvature = self.objective.curvature(intensity, self.cells) * intensity**2
        # Far from the data a full scoring step overshoots, so it is held to 3 in the log.
        weight = jnp.maximum(self.objective.weights(self.cells) * curvature, jnp.abs(slope) / 3)
        weight = jnp.maximum(weight, 1e-100)
        root, response = computed_once((jnp.sqrt(weight), log_hazard - slope / weight))
        # One formula gives every row: XLA joins arrays far more slowly than it computes them.
        row, size = np.arange(self.order + 2 * len(knots) + 1), len(knots)
        copies = np.eye(len(row), size, -self.order) + np.eye(len(row), size, -self.order - size)
        centres = copies @ knots + np.pad(_anchors(self.order), (0, 2 * size + 1))
        kinks, shifts = jax.jvp(
            lambda at: self.kinks(at, row < self.order), (centres,), (jnp.ones_like(centres),)
        )
        rows = jnp.where(row[:, None] < self.order + size, kinks, shifts)
        rows = jnp.where(row[:, None] < row[-1], rows, response[None])
        return computed_once(rows * root[None]), root

    def feasible(self, knots: Knots) -> Knots:
        """Nearby knots that keep the least gap."""
        index = jnp.arange(len(knots))
        packed, in_use = self.gap * (index + 1), index < self.n_knots
        room = 1 - self.gap * (self.n_knots + 1)
        slack = jnp.where(in_use, jnp.clip(knots - packed, 0, room), room)
        earlier = index[None] <= index[:, None]
        highest = jnp.max(jnp.where(earlier, slack[None], 0.0), axis=1)
        lowest = jnp.min(jnp.where(earlier.T, slack[None], 1.0), axis=1)
        return jnp.where(in_use, packed + (highest + lowest) / 2, 1.0)

    def descend(self, knots: Knots, log_hazard: PerCell, steps: int) -> Candidate:
        """Improve `knots`, starting with the weights that `log_hazard` implies."""
        size = len(knots)
        start = Candidate(knots, jnp.zeros(self.order + size), log_hazard, jnp.full((), jnp.inf))
        state = _Descent(
            start, jnp.zeros((size, size + 1)), knots, jnp.full((), 1e-2), jnp.ones(size + 1, bool)
        )
        return jax.lax.fori_loop(0, steps, lambda _, s: self._step(s), state).best

    def _step(self, state: _Descent) -> _Descent:
        split = self.order + len(state.trial)
        rows, root = self.regression(state.trial, state.best.log_hazard)
        gram = (rows @ rows.T)[:-1]
        pivots = split if for_card() else self.order + self.n_knots
        reduced = eliminate(gram, pivots, COLLINEAR * jnp.diag(gram))
        coefficients = reduced[:split, -1]
        log_hazard = jnp.pad(coefficients, (0, len(rows) - split)) @ rows / root
        log_hazard = computed_once(jnp.clip(log_hazard, -60, 20))
        tried = Candidate(state.trial, coefficients, log_hazard, self.value(log_hazard))
        jumps = coefficients[self.order :]
        normal = reduced[split:, split:] * jnp.outer(jumps, jnp.append(jumps, 1.0))

        accepted = tried.value <= state.best.value
        best, normal = jax.tree.map(
            lambda a, b: jnp.where(accepted, a, b), (tried, normal), (state.best, state.normal)
        )
        damping = jnp.where(accepted, state.damping / 5, jnp.maximum(state.damping * 10, 0.3))
        shift, opening = self._shift(best.knots, normal, damping, state.opening)
        return _Descent(best, normal, self.feasible(best.knots + shift), damping, opening)

    def _shift(
        self, knots: Knots, normal: Array, damping: Scalar, opening: Array
    ) -> tuple[Knots, Bool[Array, " capacity+1"]]:
        """The damped step. A stiff spring holds each least gap that the last step would close."""
        size = len(knots)
        in_use = jnp.arange(size) < self.n_knots
        widening = (jnp.eye(size + 1, size) - jnp.eye(size + 1, size, -1)) * in_use[None]
        gaps = jnp.diff(knots, prepend=jnp.zeros(1), append=jnp.ones(1))
        held = (gaps <= self.gap * (1 + 1e-6)) & ~opening
        diagonal = jnp.abs(jnp.diag(normal)) + 1e-12 * jnp.abs(jnp.diag(normal)).max() + 1e-200
        springs = 1e5 * held * (jnp.abs(widening) @ diagonal)
        system = normal[:, :-1] + widening.T @ (springs[:, None] * widening)
        shift = solve_positive(system + jnp.diag((damping + 1e-7) * diagonal), normal[:, -1])
        shift = jnp.clip(jnp.nan_to_num(shift), -_LONGEST_STEP, _LONGEST_STEP)
        return shift, widening @ shift > 0

    def _intensity(self, log_hazard: PerCell) -> PerCell:
        return jnp.exp(log_hazard) * (1.0 if self.cells.central else self.cells.span)


def log_mu_of(candidate: Candidate, order: int, z: Array) -> Array:
    """A candidate's log hazard at scaled ages."""
    centres = jnp.concatenate([_anchors(order), candidate.knots])
    return candidate.coefficients @ _power(centres, z, order - 1, np.arange(len(centres)) < order)


def _anchors(order: int) -> Float[np.ndarray, " order"]:
    """Whole powers about these points span the polynomials."""
    return np.linspace(0, 1, order)


def _side(knots: Array) -> Float[Array, "knots 1"]:
    # Each power points to the nearer end, which keeps it far from the polynomials.
    return jnp.where(knots < 0.5, -1.0, 1.0)[:, None]


def _power(knots: Array, z: Array, power: int, whole: np.ndarray | bool) -> Array:
    distance = _side(knots) * (z[None] - knots[:, None])
    present = np.reshape(whole, (-1, 1)) | ((distance > 0) & (knots[:, None] < 1))
    return jnp.where(present, distance**power, 0.0)
