"""The one evaluator of fitted curves.

A model's one kernel gives what is local to each step of age, with its Jacobian in `theta`. Nothing
is added up across steps there, so an overflow far out in the tail spoils only its own step, which
`Evaluator.along` then drops.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, Scalar

from jaxmort.gauss import unit_rule
from jaxmort.inference.steps import PerAge, Steps, step_length
from jaxmort.models.base import Ages, Model, Theta, elementwise
from jaxmort.models.infancy import lived_from_birth, lived_in_first_year
from jaxmort.models.special import ADULT, exprel, is_adult_tail
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch

DEAD = 1e12
"""The integrated hazard of a step that nobody outlives."""
NIL = 50.0
"""Past this integrated hazard nobody is left."""
_NEGLIGIBLE = 18.0
"""Past this one so few are left that what a formula does to them has no weight."""
_OLD_AGE, _OLD_HAZARD = 80.0, 0.02
_STEEP = 15.0
"""A step with a larger one empties before the rule's second node."""
_NODES, _WEIGHTS = unit_rule(4)
_SHARES = np.append(_NODES, 1.0)
_STEPS_IN_A_ROW, _ROWS, _CURVES_AT_ONCE = 32, 128, 512
_CURVES_ON_A_CARD = 4096
"""At once. More would fill the host's memory with the Jacobians of their steps."""


class Sloped(NamedTuple):
    """Values and their derivatives in `theta`. Under JAX, which finds its own, those are empty."""

    value: Float[np.ndarray, "curves n"]
    slopes: Float[np.ndarray, "curves n theta"]

    def at(self, index: np.ndarray | slice) -> "Sloped":
        return Sloped(self.value[:, index], self.slopes[:, index])

    def replaced(self, where: Bool[np.ndarray, "curves n"], value: float) -> "Sloped":
        xp = self.value.__array_namespace__()
        return Sloped(
            xp.where(where, value, self.value), xp.where(where[..., None], 0, self.slopes)
        )


class Along(NamedTuple):
    mu: Sloped
    """At the start of each step, as the formula has it, even if negative."""
    integral: Sloped
    lived: Sloped
    """The discounted time lived in the step by each life that enters it."""


class Turn(NamedTuple):
    """Where a curve's tail leaves its formula."""

    age: Float[np.ndarray, "curves 1"]
    """Infinite if it never does."""
    peak: Float[np.ndarray, "curves 1"]
    """The birthday, from old age to that one, with the highest hazard."""
    mu: Sloped
    """That hazard."""


class Ends(NamedTuple):
    """What the two ends of life depend on, besides the model."""

    male: Float[np.ndarray, " curves"]
    """The weight of the male rule for infants; NaN for no rule."""
    oldest: Float[np.ndarray, " curves"]
    """The oldest fitted age."""
    ceiling: Float[np.ndarray, " curves"]
    """The hazard at which a spline's tail levels off; NaN for none."""


Sum = Callable[[Along, Steps, Ends, PyTree], Sloped]
"""Adds up a curve's steps, given some terms, on NumPy's arrays or on JAX's."""


@dataclass(frozen=True)
class Evaluator:
    """Curves that share the length of their steps."""

    model: Model
    theta: Float[np.ndarray, "curves theta"]
    ends: Ends
    length: float

    def along(self, steps: Steps, interest: float = 0.0) -> Along:
        """With the one rule for the tail. From the `turn` on the hazard is level. A formula
        that breaks down once the hazard has soared, or once hardly anyone is left, has reached its
        limiting age. Anywhere else it gives NaN."""
        mu, integral, lived = self._levelled(self._local(steps, interest), steps, interest)
        xp = mu.value.__array_namespace__()
        invalid, high = xp.isnan(integral.value), mu.value > 0.5 / self.length
        passed = xp.cumsum(xp.where(invalid, 0, xp.minimum(integral.value, NIL)), axis=1)
        high_before = xp.pad(high | (integral.value > 0.5), ((0, 0), (1, 0)))[:, :-1]
        ended = xp.cumsum(invalid & (high | high_before | (passed > _NEGLIGIBLE)), axis=1) > 0
        integral = integral.replaced((invalid & ended) | (integral.value > DEAD), DEAD)
        return Along(mu, integral, lived.replaced(invalid & ~ended, np.nan))

    def summed(self, total: Sum, steps: Steps, interest: float, terms: PyTree) -> Sloped:
        return total(self.along(steps, interest), steps, self.ends, terms)

    @cached_property
    def turn(self) -> Turn:
        """At the first birthday past the data at which a hazard of old age would be below its
        peak, or a spline's would pass its ceiling. The peak may lie within the data: a mixture's
        hazard can have collapsed by their end."""
        xp = self.ends.oldest.__array_namespace__()
        last = xp.ceil(xp.nan_to_num(self.ends.oldest))[:, None]
        back = 0 if self.model.tail else _STEPS_IN_A_ROW
        years = np.arange(-back, 2.0 * _STEPS_IN_A_ROW)[None]
        ages = xp.maximum(last + years, xp.minimum(last, _OLD_AGE))
        mu = self._local(Steps.at(ages), 0.0).mu
        xp, now, then = mu.value.__array_namespace__(), mu.value[:, :-1], mu.value[:, 1:]
        valid = xp.where(xp.isfinite(now), now, 0)
        if self.model.tail:
            turns = (then > self.ends.ceiling[:, None]) & is_adult_tail(self.ends.oldest[:, None])
        else:
            highest = xp.maximum(valid, valid[:, :back].max(axis=1, keepdims=True))
            turns = ~(then >= highest * (1 - 1e-9)) & (highest > _OLD_HAZARD) & (now > 0)
            turns &= ((then >= 0) | (now <= 0.5)) & (self.ends.oldest[:, None] >= _OLD_AGE)
        place = np.arange(now.shape[1])[None]
        turns &= (place >= back) & (self.length == 1)
        rows, first = np.arange(len(ages))[:, None], xp.argmax(turns, axis=1, keepdims=True)
        peak = rows, xp.argmax(xp.where(place <= first, valid, 0), axis=1, keepdims=True)
        ages, slopes = xp.asarray(ages), xp.asarray(mu.slopes)
        age = xp.where(turns.any(axis=1, keepdims=True), ages[rows, first], np.inf)
        return Turn(age, ages[peak], Sloped(mu.value[peak], slopes[peak]))

    def _levelled(self, along: Along, steps: Steps, interest: float) -> Along:
        if isinstance(steps.start, np.ndarray) and steps.start.max() < ADULT:
            return along
        (age, _, mu), xp = self.turn, along.mu.value.__array_namespace__()
        held, width = xp.atleast_2d(steps.start) >= age, xp.atleast_2d(steps.width)
        force = xp.where(held, mu.value + interest, 1.0)
        lived = -xp.expm1(-force * width) / force
        slope = (width * xp.exp(-force * width) - lived) / force
        level = zip(
            (mu.value, mu.value * width, lived), (np.ones((1, 1)), width, slope), strict=True
        )
        return Along._make(
            Sloped(
                xp.where(held, value, own),
                xp.where(held[..., None], by[..., None] * mu.slopes, its),
            )
            for (value, by), (own, its) in zip(level, along, strict=True)
        )

    def parameters(self) -> Sloped:
        values, slopes, _ = fetch(self.started(Steps.at(np.ones(1)), 0.0))
        return Sloped(values[3], slopes[3])

    def components(self, ages: PerAge) -> Float[np.ndarray, "curves ages causes"]:
        steps = Steps.at(np.where(ages < self.turn.age, ages, self.turn.peak))
        return self._by_curve(fetch(self.started(steps, 0.0)[2]), len(ages))

    def _local(self, steps: Steps, interest: float) -> Along:
        values, slopes, _ = fetch(self.started(steps, interest))
        cut = partial(self._by_curve, count=steps.start.shape[-1])
        return Along(*(Sloped(cut(values[i]), cut(slopes[i])) for i in range(3)))

    def started(self, steps: Steps, interest: float) -> tuple[Any, Any, np.ndarray]:
        """The kernel's results, to be fetched. Each curve takes as many rows as its steps fill, so
        any ages share the compiled code."""
        curves, count = len(self.theta), steps.start.shape[-1]
        index = np.minimum(np.arange(count + -count % _STEPS_IN_A_ROW), count - 1)
        start, width = (
            np.broadcast_to(each, (curves, count))[:, index].reshape(-1, _STEPS_IN_A_ROW)
            for each in steps
        )
        owner = np.arange(curves).repeat(len(start) // curves)
        model, theta, male = take_rows((self.model, self.theta, self._male(steps)), owner)
        rows = model, theta, start, width, np.full(len(owner), 1.0 * interest), male
        return evaluate.later(rows, placement().rows(_ROWS))

    def _male(self, steps: Steps) -> Float[np.ndarray, " curves"]:
        from_birth = isinstance(steps.start, np.ndarray) and steps.start.min() == 0
        return self.ends.male * (1.0 if from_birth else np.nan)

    def _by_curve(self, rows: np.ndarray, count: int) -> np.ndarray:
        size = len(rows) * _STEPS_IN_A_ROW // len(self.theta)
        return rows.reshape(len(self.theta), size, *rows.shape[2:])[:, :count]


class Traced(Evaluator):
    """One curve, without an axis of curves on its model and `theta`, under any JAX transform."""

    def _local(self, steps: Steps, interest: float) -> Along:
        found: PyTree = _differentiable(
            self.theta, self.model, *map(jnp.ravel, steps), interest, self._male(steps)[0]
        )
        return Along(*(Sloped(each[None], np.empty((1, len(each), 0))) for each in found))


class OnCard(Evaluator):
    """Its sums are taken on the card too, so that only their results come back."""

    def summed(self, total: Sum, steps: Steps, interest: float, terms: PyTree) -> Sloped:
        def for_each_curve(shared: ArrayLike) -> np.ndarray:
            return np.broadcast_to(shared, (len(self.theta), *np.shape(shared)))

        ends = self.ends._replace(male=self._male(steps))
        shared = jax.tree.map(for_each_curve, (steps, 1.0 * interest, terms))
        rows = self.model, self.theta, ends, *shared
        return _summed(rows, _CURVES_ON_A_CARD, total=total, length=self.length)


class _InKernel(Evaluator):
    """One curve as in `Traced`, but with its Jacobians. `ends.male` is NaN unless it applies."""

    def _local(self, steps: Steps, interest: float) -> Along:
        (start, width), force = map(jnp.ravel, steps), jnp.asarray(interest)

        def values(theta: Theta) -> PyTree:
            found = _in_steps(theta, self.model, start, width, force, self.ends.male[0])
            return found, found

        slopes, found = jax.jacfwd(values, has_aux=True)(self.theta)
        return Along._make(
            take_rows(Sloped(*each), None) for each in zip(found, slopes, strict=True)
        )


def evaluators(
    model: Model, theta: Float[np.ndarray, "curves theta"], ends: Ends
) -> Iterator[tuple[Int[np.ndarray, " some"], Evaluator]]:
    """A batch in parts of bounded size, given each curve's oldest fitted age."""
    lengths = step_length(ends.oldest, model.yearly)
    kind, at_once = (
        (OnCard, _CURVES_ON_A_CARD) if placement().wide else (Evaluator, _CURVES_AT_ONCE)
    )
    for length in np.unique(lengths).tolist():
        (alike,) = np.nonzero(lengths == length)
        for curves in np.array_split(alike, -(-len(alike) // at_once)):
            yield (
                curves,
                kind(take_rows(model, curves), theta[curves], take_rows(ends, curves), length),
            )


def _in_steps(
    theta: Theta, model: Model, start: Ages, width: Ages, interest: Scalar, male: Scalar
) -> tuple[Ages, Ages, Ages]:
    """The fields of `Along`. The integral is NaN where the formula gives no valid hazard."""
    mu = model.mu(theta, start)
    integrals_to = jax.jit(lambda share: model.step_integrals(theta, start, share * width))
    parts = jax.vmap(integrals_to)(_SHARES[:, None])
    valid = (parts >= 0) & ~(mu < 0)[None]
    lost = jnp.where(valid & (parts < jnp.inf), parts, jnp.inf)
    lived = _share_lived(1.0 * valid[-1], *(lost + interest * _SHARES[:, None] * width[None]))
    if model.yearly or model.infant_rule:
        first = model.step_integrals(theta, jnp.zeros(1), jnp.ones(1))
        by_rule = lived_in_first_year(first, male) / lived_from_birth(model, theta, jnp.ones(()))
        lived = jnp.where((start < 1) & (male >= 0), lived * by_rule, lived)
    return mu, jnp.where(valid[-1], parts[-1], jnp.nan), width * lived


@elementwise
def _share_lived(valid: Ages, *lost: Ages) -> Ages:
    """Of each step, given the integrated force from its start to each of `_SHARES`."""
    *at_nodes, whole = lost
    plain, gentle = _WEIGHTS @ jnp.exp(-jnp.stack(at_nodes)), whole < _STEEP
    # Reverse mode needs finite numbers in the formula that is not chosen too.
    whole = jnp.where(gentle, whole, 0.0)
    first = jnp.where(gentle | (valid == 0), 1.0, at_nodes[0])
    # The rule only corrects the exact time lived under a constant hazard.
    corrected = plain * exprel(-whole) / (_WEIGHTS @ jnp.exp(-_NODES[:, None] * whole[None]))
    return jnp.where(valid > 0, jnp.where(gentle, corrected, _NODES[0] / first), plain)


@Kernel
def evaluate(
    rows: tuple[Model, Array, Array, Array, Array, Array], count: Int[Array, ""]
) -> PyTree:
    def one(model: Model, theta: Theta, start: Ages, *rest: Array) -> PyTree:
        @jax.jit
        def values(at: Theta) -> PyTree:
            return ((*_in_steps(at, model, start, *rest), model.reported(at)),) * 2

        slopes, found = jax.jacfwd(values, has_aux=True)(theta)
        causes = jnp.array([*model.components(theta, start).values()]).reshape(-1, len(start))
        return found, slopes, causes.T

    return map_rows(one, rows, count, lanes=8)


@Kernel
def _summed(
    rows: tuple[PyTree, ...], count: Int[Array, ""], *, total: Sum, length: float
) -> Sloped:
    def one(
        model: Model, theta: Any, ends: Ends, steps: Steps, interest: Any, terms: PyTree
    ) -> Sloped:
        curve = _InKernel(model, theta, take_rows(ends, None), length)
        return take_rows(curve.summed(total, steps, interest, terms), 0)

    return map_rows(one, rows, count, lanes=2)


_differentiable = jax.custom_jvp(_in_steps)


@_differentiable.defjvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> PyTree:
    # In reverse mode an overflow would reach the derivative even from a step that counts for 0.
    slopes, values = jax.jacfwd(lambda *at: (_in_steps(*at),) * 2, has_aux=True)(*primals)
    integral = jnp.minimum(jnp.nan_to_num(values[1]), NIL)
    reached = (jnp.cumsum(integral) - integral < NIL)[:, None]
    return values, tuple(jnp.where(reached & jnp.isfinite(s), s, 0) @ tangents[0] for s in slopes)
