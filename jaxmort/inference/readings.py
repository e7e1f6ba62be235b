"""Reading a model on steps of age, with the derivatives of what is read.

A measure is taken in the same way on either source here. `Formula` is the model itself, which is
quickest to run. `Tangent` knows no model, so all models share its compiled code.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmort.curves.curve import Curve, first_flagged
from jaxmort.curves.from_formula import (
    Ends,
    Readings,
    Turn,
    curve_from,
    old_birthdays,
    shares_for,
    turn_of,
)
from jaxmort.curves.measures import Measure
from jaxmort.models.base import Ages, AnyArray, Model, Theta

_INSTANT = 1e-9


class Places(NamedTuple):
    """Where a model is read."""

    ages: Ages
    """For the hazard."""
    start: Float[Array, " steps"]
    reach: Float[Array, "shares steps"]
    """How far from each start the hazard is integrated."""

    @classmethod
    def of(cls, measure: Measure, turn: Turn) -> "Places":
        start, width = map(jnp.asarray, measure.steps)
        return cls(jnp.append(start, turn.peak), start, shares_for(measure)[:, None] * width[None])


def read(theta: Theta, model: Model, places: Places) -> Readings:
    integrals_over = jax.jit(lambda reach: model.step_integrals(theta, places.start, reach))
    return Readings(model.mu(theta, places.ages), jax.vmap(integrals_over)(places.reach))


def read_with_jacobian(theta: Theta, model: Model, places: Places) -> tuple[Readings, Readings]:
    """The Jacobian's arrays have a first axis of `theta`."""

    def moved(direction: Theta) -> tuple[Readings, Readings]:
        return jax.jvp(lambda at: read(at, model, places), (theta,), (direction,))

    return jax.vmap(jax.jit(moved), out_axes=(None, 0))(jnp.eye(len(theta)))


class Formula(NamedTuple):
    model: Model
    theta: Theta

    def turn(self, ends: Ends) -> Turn:
        has_tail = bool(self.model.tail)
        ages = jnp.asarray(old_birthdays(ends, has_tail))
        return turn_of(self.model.mu(jax.lax.stop_gradient(self.theta), ages), ends, has_tail)

    def read(self, places: Places) -> Readings:
        return read(self.theta, self.model, places)

    def read_with_jacobian(self, places: Places) -> tuple[Readings, Readings]:
        return read_with_jacobian(self.theta, self.model, places)

    def pulled_back(self, places: Places, weights: Readings) -> Theta:
        """The gradient of the weighted sum of the readings.

        In reverse mode an overflow would reach it even from a place of weight 0. So each of those
        is read at a place that counts instead.
        """
        counts = jnp.asarray(weights.integrals != 0)
        step_counts = counts.any(axis=0)
        reach = jnp.where(counts, places.reach, _INSTANT * places.reach)
        start = _only_where(step_counts, places.start)
        reach = jax.vmap(_only_where, (None, 0))(step_counts, reach)
        # No hazard at all may count, and that at a step's start may be infinite, as at birth.
        inside = start[0] + reach[-1, 0] / 2
        safe = Places(jnp.where(jnp.asarray(weights.mu != 0), places.ages, inside), start, reach)
        _, pull_back = jax.vjp(lambda at: read(at, self.model, safe), self.theta)
        (gradient,) = pull_back(weights)
        return gradient


class Tangent(NamedTuple):
    """What was read at a measure's places, and its Jacobian."""

    readings: Readings
    jacobian: Readings | None
    known_turn: Turn

    def turn(self, ends: Ends) -> Turn:
        return self.known_turn

    def read(self, places: Places) -> Readings:
        return self.readings

    def read_with_jacobian(self, places: Places) -> tuple[Readings, Readings]:
        assert self.jacobian
        return self.readings, self.jacobian

    def pulled_back(self, places: Places, weights: Readings) -> Theta:
        def summed(weight: AnyArray, slopes: AnyArray) -> Theta:
            terms = jnp.where(weight[None] != 0, weight[None] * slopes, 0.0)
            return terms.reshape(len(slopes), -1).sum(axis=1)

        assert self.jacobian
        return jnp.add(*map(summed, weights, self.jacobian))


def traced_curve(formula: Formula, ends: Ends, measure: Measure) -> Curve:
    """The curve for a measure, safe under any of JAX's transformations."""
    turn = formula.turn(ends)
    readings = _read_for_any_mode(formula.theta, formula.model, Places.of(measure, turn))
    return curve_from(readings, ends, jnp.asarray(turn.age), measure)


_read_for_any_mode = jax.custom_jvp(read)


@_read_for_any_mode.defjvp
def _(
    primals: tuple[Theta, Model, Places], tangents: tuple[Theta, Model, Places]
) -> tuple[Readings, Readings]:
    # A user may ask for reverse mode, where an overflow spoils the sum even at a weight of 0.
    def moved(slopes: Array) -> Array:
        return jnp.tensordot(tangents[0], jnp.where(jnp.isfinite(slopes), slopes, 0.0), 1)

    readings, jacobian = read_with_jacobian(*primals)
    return readings, jax.tree.map(moved, jacobian)


def _only_where(counts: Bool[Array, " places"], values: Float[Array, " places"]) -> Array:
    """The values that count, and in place of each other one the first of those."""
    return jnp.where(counts, values, values[first_flagged(counts) % len(counts)])
