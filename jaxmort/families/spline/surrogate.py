"""A cheap stand-in for the spline, on which the proposed knots descend from their grid.

A class's log hazard is taken as the spline's mean over the class. That is linear in the
coefficients, so each trial of the knots solves for them in one weighted regression. Ages are scaled
to [0, 1]. The best candidates go on to the exact objective.
"""

from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxmort.gauss import unit_rule
from jaxmort.linear import computed_once, eliminate, solve_positive
from jaxmort.models.bspline import BSpline, Knots
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.tracing import for_card

_COLLINEAR = 1e-13
_LONGEST_STEP = 0.1
_STEEP_CLASSES = 4


class Tilt(NamedTuple):
    """In the first classes a hazard may fall so steeply that the log of its mean is far above the
    mean of its log. It is the mean over ages moved by `shift`, plus `offset`."""

    shift: Float[Array, " steep"]
    offset: Float[Array, " steep"]


class Candidate(NamedTuple):
    knots: Knots
    """Sorted, with the spare ones at 1."""
    coefficients: Float[Array, " coefficients"]
    log_hazard: PerCell
    value: Scalar


class _Descent(NamedTuple):
    best: Candidate
    tilt: Tilt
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
    earliest: Knots
    latest: Knots
    moving: Bool[Array, " capacity"]
    order: int = eqx.field(static=True)

    @classmethod
    def of(cls, objective: Objective, spline: BSpline, cells: Cells) -> "Surrogate":
        length = spline.last - spline.first
        low, gap = (cells.age - spline.first) / length, spline.gap / length
        high = low + cells.span / length
        earliest, latest = ((ages - spline.first) / length for ages in spline.reach())
        knots = jnp.asarray(gap), jnp.asarray(spline.n_knots), earliest, latest, spline.moving()
        return cls(objective, cells, low, high, *knots, spline.order)

    def value(self, log_hazard: PerCell) -> Scalar:
        value = self.objective.total(
            self.cells.with_background(self._intensity(log_hazard)), self.cells
        )
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    def log_mu(self, candidate: Candidate, ages: Array) -> Array:
        centres = jnp.concatenate([_anchors(self.order), candidate.knots])
        whole = np.arange(len(centres)) < self.order
        return candidate.coefficients @ _power(centres, ages, self.order - 1, whole)

    def linearised(self, log_hazard: PerCell) -> tuple[PerCell, PerCell]:
        """The weights and responses of the regression that the objective is, near `log_hazard`."""
        intensity = self._intensity(log_hazard)
        in_all = self.cells.with_background(intensity)
        slope = jax.grad(self.objective.total)(in_all, self.cells) * intensity
        curvature = self.objective.curvature(in_all, self.cells) * intensity**2
        # Far from the data a full scoring step overshoots, so it is held to 3 in the log.
        weight = jnp.maximum(self.objective.weights(self.cells) * curvature, jnp.abs(slope) / 3)
        weight = jnp.maximum(weight, 1e-100)
        return weight, log_hazard - slope / weight

    def feasible(self, knots: Knots) -> Knots:
        """Nearby knots that keep the least gap, and any that are held."""
        index = jnp.arange(len(knots))
        packed, in_use = self.gap * (index + 1), index < self.n_knots
        room = 1 - self.gap * (self.n_knots + 1)
        slack = jnp.where(in_use, jnp.clip(knots, self.earliest, self.latest) - packed, room)
        earlier = index[None] <= index[:, None]
        highest = jnp.max(jnp.where(earlier, slack[None], 0.0), axis=1)
        lowest = jnp.min(jnp.where(earlier.T, slack[None], 1.0), axis=1)
        return jnp.where(in_use, packed + (highest + lowest) / 2, 1.0)

    def descend(self, knots: Knots, log_hazard: PerCell, steps: int) -> Candidate:
        """Improve `knots`, starting with the weights that `log_hazard` implies."""
        size = len(knots)
        start = Candidate(knots, jnp.zeros(self.order + size), log_hazard, jnp.full((), jnp.inf))
        tilt, normal = Tilt(*jnp.zeros((2, _STEEP_CLASSES))), jnp.zeros((size, size + 1))
        state = _Descent(start, tilt, normal, knots, jnp.full((), 1e-2), jnp.ones(size + 1, bool))
        return jax.lax.fori_loop(0, steps, lambda _, s: self._step(s), state).best

    def _regression(self, knots: Knots, log_hazard: PerCell, tilt: Tilt) -> tuple[Array, PerCell]:
        """The rows (polynomials, kinks, their derivatives in the knots, response), each times the
        roots of the classes' weights, which come second."""
        weight, response = self.linearised(log_hazard)
        shift, offset = map(self._for_all_classes, tilt)
        root, response, low, high, scale = computed_once(
            (
                jnp.sqrt(weight),
                response - offset,
                self.low + shift,
                self.high + shift,
                1 / (self.order * (self.high - self.low)),
            )
        )
        # One formula gives every row: XLA joins arrays far more slowly than it computes them.
        row, size = np.arange(self.order + 2 * len(knots) + 1), len(knots)
        centres = computed_once(jnp.concatenate([_anchors(self.order), knots, knots, np.zeros(1)]))

        def class_means(at: Array) -> Float[Array, "rows cells"]:
            lower, upper = (_power(at, edge, self.order, row < self.order) for edge in (low, high))
            return (upper - lower) * _side(at) * scale[None]

        kinks, slopes = jax.jvp(class_means, (centres,), (jnp.ones_like(centres),))
        rows = jnp.where(row[:, None] < self.order + size, kinks, slopes)
        rows = jnp.where(row[:, None] < row[-1], rows, response[None])
        return computed_once(rows * root[None]), root

    def _tilt(self, candidate: Candidate) -> Tilt:
        """The one that is exact at the candidate. Each class moves to its hazard's mean age."""
        (nodes, weights), low = unit_rule(4), self.low[:_STEEP_CLASSES]
        width = self.high[:_STEEP_CLASSES] - low

        def at_nodes(start: Array) -> Float[Array, "nodes steep"]:
            ages = start[None] + nodes[:, None] * width[None]
            return self.log_mu(candidate, ages.ravel()).reshape(ages.shape)

        parts = weights[:, None] * jnp.exp(jnp.clip(at_nodes(low), -60, 20))
        mean = parts.sum(axis=0)
        shift = width * ((nodes - 0.5) @ parts) / mean
        return Tilt(shift, jnp.clip(jnp.log(mean) - weights @ at_nodes(low + shift), -3, 3))

    def _for_all_classes(self, steep: Float[Array, " steep"]) -> PerCell:
        places = np.eye(len(steep), len(self.low))  # XLA pads one number at a time
        return reduce(jnp.add, map(jnp.multiply, steep, places))

    def _step(self, state: _Descent) -> _Descent:
        split = self.order + len(state.trial)
        rows, root = self._regression(state.trial, state.best.log_hazard, state.tilt)
        gram = (rows @ rows.T)[:-1]
        pivots = split if for_card() else self.order + self.n_knots
        reduced = eliminate(gram, pivots, _COLLINEAR * jnp.diag(gram))
        coefficients = reduced[:split, -1]
        log_hazard = jnp.pad(coefficients, (0, len(rows) - split)) @ rows / root
        log_hazard += self._for_all_classes(state.tilt.offset)
        log_hazard = computed_once(jnp.clip(log_hazard, -60, 20))
        tried = Candidate(state.trial, coefficients, log_hazard, self.value(log_hazard))
        jumps = coefficients[self.order :] * self.moving
        normal = reduced[split:, split:] * jnp.outer(jumps, jnp.append(jumps, 1.0))

        accepted = tried.value <= state.best.value
        best, normal = jax.tree.map(
            lambda a, b: jnp.where(accepted, a, b), (tried, normal), (state.best, state.normal)
        )
        damping = jnp.where(accepted, state.damping / 5, jnp.maximum(state.damping * 10, 0.3))
        shift, opening = self._shift(best.knots, normal, damping, state.opening)
        trial = self.feasible(best.knots + shift)
        return _Descent(best, self._tilt(best), normal, trial, damping, opening)

    def _shift(
        self, knots: Knots, normal: Array, damping: Scalar, opening: Array
    ) -> tuple[Knots, Bool[Array, " capacity+1"]]:
        """The damped step. A stiff spring holds each least gap that the last step would close."""
        size = len(knots)
        widening = (jnp.eye(size + 1, size) - jnp.eye(size + 1, size, -1)) * self.moving[None]
        gaps = jnp.diff(knots, prepend=jnp.zeros(1), append=jnp.ones(1))
        closed = (gaps <= self.gap * (1 + 1e-6)) & ~opening
        diagonal = jnp.abs(jnp.diag(normal)) + 1e-12 * jnp.abs(jnp.diag(normal)).max() + 1e-200
        springs = 1e5 * closed * jnp.sum(jnp.abs(widening) * diagonal[None], axis=1)
        system = normal[:, :-1] + widening.T @ (springs[:, None] * widening)
        shift = solve_positive(system + jnp.diag((damping + 1e-7) * diagonal), normal[:, -1])
        shift = jnp.clip(jnp.nan_to_num(shift), -_LONGEST_STEP, _LONGEST_STEP)
        return shift, jnp.sum(widening * shift[None], axis=1) > 0

    def _intensity(self, log_hazard: PerCell) -> PerCell:
        return jnp.exp(log_hazard) * (1.0 if self.cells.central else self.cells.span)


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
