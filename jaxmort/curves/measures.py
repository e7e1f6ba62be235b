"""What is measured on a curve: pure JAX functions, whatever made the curve."""

from dataclasses import replace
from typing import ClassVar, Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxmort.curves.curve import DEAD, NIL, Curve, PerStep, from_the_first, sum_before
from jaxmort.curves.payments import Payments
from jaxmort.curves.steps import AGE_TOLERANCE, PerAge, Steps, spare_places

ENDLESS = 1e-6
"""The share of all time lived that a last step of finite width may hold."""
_STEPS_IN_A_LIFE, _ROUNDING = 144, 1e-11
_LEAST_RISE = 1e-9
"""Of a peak over the step before, in proportion. It keeps rounding from making peaks in a plain."""


class Stepper(Protocol):
    """A maker's way to cut age, such that a step starts at each of the ages."""

    def __call__(self, ages: PerAge, to_the_end: bool) -> Steps: ...


class Measure(eqx.Module):
    """A function of a curve, with the steps on which it wants that curve.

    Its fields are arrays, so that any ages and terms share the compiled code.
    """

    steps: Steps
    force_of_interest: float | PerAge = eqx.field(default=0.0, kw_only=True)
    """That at which the curve's `lived` is discounted: one number, or one for each step."""

    is_one_number: ClassVar[bool] = True
    """One number is differentiated in reverse mode, and many in forward mode."""
    reads_time_lived: ClassVar[bool] = True
    is_linear_in_survival: ClassVar[bool] = False
    """Whether it is a sum over steps, each in proportion to those who reach it."""
    has_smooth_slopes: ClassVar[bool] = True
    """A quantile's jump as it passes into another step, which second derivatives do not show."""
    discounts: ClassVar[bool] = False
    """Whether `force_of_interest` may be other than 0."""

    def __call__(self, curve: Curve) -> Array:
        raise NotImplementedError

    def extrapolated(self, curve: Curve) -> Scalar:
        """The part of the value that comes from above the ages that are known."""
        return jnp.zeros(())

    def as_shown(self) -> "Measure":
        """The measure of what a user is shown, where this one is on another scale."""
        return self

    def steps_with_time_lived(self) -> Bool[np.ndarray, " steps"]:
        """A maker may leave out the time lived in the others."""
        return np.full(len(self.steps.start), self.reads_time_lived)

    def on_finer(self, steps: Steps) -> Self:
        """For a measure that locates an age: the same, on short steps around what it found."""
        return replace(self, steps=steps)

    def shortened(self, age: float) -> "Measure | None":
        """The same on fewer steps, which reach this age. It is NaN if the rest might matter."""
        return None

    def for_each(self, curves: int) -> Self:
        """With a first axis of curves on every field."""
        return jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, (curves, *np.shape(leaf)[-1:])), self
        )


class PresentValue(Measure):
    """Of payments to a life at the start of the first step. By default its expectation of life.

    It is NaN if it rests on an invalid hazard, or if lives go on too long for it to be finite.
    """

    amounts: Float[np.ndarray, " steps"]
    """At the start of each step."""
    rates: Float[np.ndarray, " steps"]
    """Per unit of time in each step."""
    lent: float
    for_life: bool

    is_linear_in_survival = True
    discounts = True

    @classmethod
    def of(cls, payments: Payments, age: float, stepper: Stepper) -> "PresentValue":
        dates, opening, closing = age + payments.dates, *(age + end for end in payments.flow)
        for_life = bool(np.isinf(closing))
        turns = age + payments.interest.turns
        turns = turns[(turns > opening) & (turns < closing)]
        cuts = np.concatenate([dates, turns, [age, opening, age if for_life else closing]])
        steps = stepper(cuts, for_life)
        force = payments.interest.forward(steps.start - age, steps.width)
        position = np.arange(len(steps.start))
        flows = (position >= steps.starting_at(opening)) & (position < steps.starting_at(closing))
        amounts = np.bincount(steps.starting_at(dates), payments.amounts, len(position))
        return cls(
            steps,
            1.0 * amounts[position],
            payments.rate * flows * (force if payments.flows_as_interest else 1.0),
            1.0 * payments.lent,
            for_life,
            force_of_interest=force,
        )

    def __call__(self, curve: Curve) -> Scalar:
        worth = self._worth(curve)
        value = jnp.sum(worth)
        cut_short = self.for_life & jnp.isfinite(curve.width[-1])
        endless = cut_short & (jnp.abs(worth[-1]) > ENDLESS * value)
        return jnp.where(endless | jnp.isinf(value), jnp.nan, value)

    def extrapolated(self, curve: Curve) -> Scalar:
        beyond = curve.start >= curve.known_until
        # What was paid in advance belongs to the ages beyond, for those who reach them.
        reaching = beyond & ~jnp.roll(beyond, 1) & (self.lent != 0)
        owed = self.lent * self._discounted_survival(curve, reaching & ~beyond[0])
        return jnp.sum(jnp.where(beyond, self._worth(curve) + owed, 0.0))

    def steps_with_time_lived(self) -> Bool[np.ndarray, " steps"]:
        return self.rates != 0

    def shortened(self, age: float) -> Measure | None:
        count = max(int(self.steps.starting_at(age)), 1)
        count += spare_places(count, _STEPS_IN_A_LIFE)
        if count >= len(self.amounts):
            return None
        steps, amounts, rates, force = jax.tree.map(
            lambda each: each[:count] if np.ndim(each) else each,
            (self.steps, self.amounts, self.rates, self.force_of_interest),
        )
        kind = _OfFirstSteps if rates.any() else _OfFirstDates
        return kind(steps, amounts, rates, self.lent, False, force_of_interest=force)

    def _lost(self, curve: Curve) -> PerStep:
        """To death and to interest, in logs, by the start of each step."""
        return sum_before(curve.integral + self.force_of_interest * curve.width)

    def _worth(self, curve: Curve) -> PerStep:
        flows = self.rates != 0
        alive = self._discounted_survival(curve, flows | (self.amounts != 0))
        lived = jnp.where(flows & (alive != 0), curve.lived, 0.0)
        return alive * (self.amounts + self.rates * lived)

    def _discounted_survival(self, curve: Curve, wanted: Bool[Array, " steps"]) -> PerStep:
        """It is 0 once nobody is left, whatever the curve does after that."""
        lost = self._lost(curve)
        counts = wanted & ~from_the_first(lost > NIL)
        return jnp.where(counts, jnp.exp(-jnp.where(counts, lost, 0.0)), 0.0)


class _OfFirstSteps(PresentValue):
    def __call__(self, curve: Curve) -> Scalar:
        value = super().__call__(curve)
        lost = self._lost(curve)
        before, last = curve.integral[-2:] / curve.width[-2:]
        fading = (jnp.exp(-lost[-1]) < _ROUNDING * value) & (last >= before * (1 - _LEAST_RISE))
        return jnp.where(fading | (jnp.any(lost > NIL) & (value > 0)), value, jnp.nan)


class _OfFirstDates(_OfFirstSteps):
    reads_time_lived = False


class IntegratedHazard(Measure):
    """From the start of the first step."""

    end: float

    reads_time_lived = False

    @classmethod
    def of(cls, years: float, age: float, stepper: Stepper) -> "IntegratedHazard":
        steps = stepper(np.array([age, age + years], float), to_the_end=False)
        # The steps may run on through infancy, or stop where a table ends.
        return cls(steps, min(age + years - AGE_TOLERANCE, steps.start[-1]))

    def __call__(self, curve: Curve) -> Scalar:
        somebody_left = ~from_the_first(curve.cumulative_hazard() >= DEAD)
        counts = somebody_left & (curve.start < self.end)
        return jnp.sum(jnp.where(counts, curve.integral, 0.0))

    def as_shown(self) -> Measure:
        return _Survival(self.steps, self.end)


class _Survival(IntegratedHazard):
    def __call__(self, curve: Curve) -> Scalar:
        return jnp.exp(-super().__call__(curve))


class Mode(Measure):
    """The age of the highest peak in the density of deaths, or NaN if it has none."""

    at_points: bool = False
    """Whether to take the density at the start of each step, and not its mean over the step."""

    reads_time_lived = False

    @classmethod
    def of(cls, age: float, stepper: Stepper) -> "Mode":
        return cls(stepper(np.array([age], float), to_the_end=True))

    def on_finer(self, steps: Steps) -> Self:
        return replace(self, steps=steps, at_points=True)

    def __call__(self, curve: Curve) -> Scalar:
        # Steps without a density lend their neighbours no NaN, and have no peak beside them.
        before = curve.cumulative_hazard()
        known = (curve.width > 0) & jnp.isfinite(curve.width + before + curve.integral)
        known &= jnp.isfinite(curve.mu) | ~jnp.asarray(self.at_points)
        before, integral, width, mu = (
            jnp.where(known & jnp.isfinite(each), each, 1.0)
            for each in (before, curve.integral, curve.width, curve.mu)
        )
        density = jnp.exp(-before) * jnp.where(self.at_points, mu, -jnp.expm1(-integral) / width)
        ages = curve.start + jnp.where(self.at_points, 0.0, width / 2)
        least_rise = jnp.where(self.at_points, 0.0, _LEAST_RISE)
        left, inner, right = density[:-2], density[1:-1], density[2:]
        is_peak = (inner > left * (1 + least_rise)) & (inner >= right) & (inner > 1e-12)
        is_peak &= known[:-2] & known[1:-1] & known[2:]
        # A table may end before the deaths of old age have reached their peak.
        is_peak &= inner >= density[jnp.max(jnp.where(known, jnp.arange(len(known)), 0))]
        around = jnp.argmax(jnp.where(is_peak, inner, 0.0)) + jnp.arange(3)
        vertex = _vertex(ages[around], density[around])
        return jnp.where(is_peak.any(), vertex, jnp.nan)


class Hazard(Measure):
    """At the start of each step."""

    is_one_number = False
    reads_time_lived = False

    def __call__(self, curve: Curve) -> PerStep:
        return curve.mu


class Distribution(Measure):
    """At the start of each step: the hazard, its integral so far, and the density of deaths."""

    is_one_number = False
    reads_time_lived = False

    def __call__(self, curve: Curve) -> Float[Array, "3 steps"]:
        integral = curve.cumulative_hazard()
        density = jnp.where(integral >= DEAD, 0.0, curve.mu * jnp.exp(-integral))
        return jnp.stack([curve.mu, integral, density])


class StepByStep(Measure):
    """The curve itself, for a life table: each step's `mu`, `integral` and `lived`."""

    is_one_number = False

    def __call__(self, curve: Curve) -> Float[Array, "3 steps"]:
        return jnp.stack([curve.mu, curve.integral, curve.lived])


def _vertex(x: Float[Array, " 3"], y: Float[Array, " 3"]) -> Scalar:
    """Where the parabola through three points turns."""
    rising, falling = jnp.diff(y) / jnp.diff(x)
    return (x[0] + x[1]) / 2 + (x[2] - x[0]) / 2 * rising / (rising - falling)
