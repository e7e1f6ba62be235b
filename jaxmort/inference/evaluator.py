"""Measures of fitted curves, with their errors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxmort.curves.from_formula import (
    SHARES,
    Ends,
    Readings,
    Turn,
    curve_from,
    old_birthdays,
    shares_for,
    turn_of,
)
from jaxmort.curves.measures import Distribution, Measure, StepByStep
from jaxmort.curves.steps import PerAge, Steps
from jaxmort.inference.doubt import Doubt, Errors
from jaxmort.inference.readings import Formula, Places, Tangent
from jaxmort.models.base import AnyArray, Model, Theta, with_arrays
from jaxmort.old_age import YEARS_TILTED
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

Function = Callable[[Model, Theta, Ends], Float[Array, " values"]]
"""Of one curve. It is compiled once for each function object."""

_MANY_CURVES = 256
"""For fewer, compiling a model again for each measure would take longer than it saves."""
_CURVES_AT_ONCE, _ROWS = 512, 128
_FEW_AT_ONCE, _FEW_ROWS, _FEW_TANGENTS = 64, 16, 4
_STEPS_IN_A_ROW = 32
_LONG_LIFE = 134
"""In steps."""
_FEW_PARAMETERS, _MANY_PARAMETERS = 8, 32


class Measured(NamedTuple):
    """Each array has a first axis of curves."""

    value: np.ndarray
    errors: Errors | None
    """None without a doubt."""
    extrapolated: Float[np.ndarray, "curves 1"] | None = None
    """See `Measure.extrapolated`."""

    def at(self, *index: int | slice | np.ndarray) -> "Measured":
        """Some of each curve's values."""
        value, errors = jax.tree.map(lambda each: each[:, *index], (self.value, self.errors))
        return Measured(value, errors)


class Linearised(NamedTuple):
    value: Float[np.ndarray, "curves values"]
    slopes: Float[np.ndarray, "curves values theta"]


@dataclass(frozen=True)
class Evaluator:
    """Fitted curves that share the length of their steps."""

    model: Model
    theta: Float[np.ndarray, "curves theta"]
    ends: Ends
    doubt: Doubt | None = None

    @property
    def formula(self) -> Formula:
        return with_arrays(Formula, self.model, self.theta)

    def steps(self, ages: PerAge, to_the_end: bool) -> Steps:
        """The `Stepper` of these curves."""
        return steps_for(self.ends, float(self.ends.step_length[0]), ages, to_the_end)

    def measured(self, measure: Measure) -> Measured:
        """With the errors of the values' logs. Each curve may have steps of its own."""
        short = measure.shortened(_LONG_LIFE * float(self.ends.step_length[0]))
        if short is None or placement().wide:
            return self._on_all_steps(measure)
        # Nearly every curve has ended by then, long before a formula overflows.
        rows = self.formula, self.ends, short.for_each(len(self.theta)), self.doubt
        found = jax.tree.map(np.array, _measure(rows, _ROWS, may_overflow=False))
        (again,) = np.nonzero(np.isnan(found.value[:, 0]) & np.isfinite(self.theta).all(axis=1))
        if len(again):
            kind = Evaluator if len(again) >= _MANY_CURVES // 8 else _OfFewCurves
            others = kind(*take_rows((self.model, self.theta, self.ends, self.doubt), again))
            whole = others._on_all_steps(measure)
            for into, part in zip(*map(jax.tree.leaves, (found, whole)), strict=True):
                into[again] = part
        return found

    def _on_all_steps(self, measure: Measure) -> Measured:
        rows = self.formula, self.ends, measure.for_each(len(self.theta)), self.doubt
        return _measure(rows, placement().rows(_ROWS), may_overflow=True)

    def turn(self) -> Turn:
        return _turn((self.formula, self.ends), placement().rows(_ROWS))

    def linearised(self, function: Function) -> Linearised:
        rows = self.model, self.theta, self.ends
        return _linearise(rows, placement().rows(_ROWS), function=function)

    def with_errors(self, found: Linearised, in_logs: bool) -> Measured:
        return Measured(found.value, self.doubt and self.doubt.errors(*found, in_logs))

    def parameters(self) -> Linearised:
        return self.linearised(reported_parameters)

    def hazard_by_formula(self, ages: Float[np.ndarray, "curves ages"]) -> Linearised:
        """With no rule for the oldest ages, and even if it is negative."""
        readings, jacobian = self._read(Steps.at(ages))
        return Linearised(np.asarray(readings.mu), np.asarray(jacobian.mu).swapaxes(1, 2))

    def slopes_of_logs(self, steps: Steps) -> Float[np.ndarray, "curves steps theta"]:
        """The derivatives of the log of each step's integrated hazard."""
        turn = take_rows(self.turn(), np.s_[:, None])
        level, at_peak = steps.start >= turn.age, Steps.at(turn.peak)
        own = Steps(*(np.where(level, *pair) for pair in zip(at_peak, steps, strict=True)))
        readings, jacobian = self._read(own)
        of_integrals = jacobian.integrals[:, :, -1] / readings.integrals[:, None, -1]
        of_level = jacobian.mu / readings.mu[:, None]
        return np.where(level[:, None], of_level, of_integrals).swapaxes(1, 2)

    def components(self, ages: PerAge) -> Float[np.ndarray, "curves ages causes"]:
        turn = take_rows(self.turn(), np.s_[:, None])
        steps = Steps.at(np.where(ages < turn.age, ages, turn.peak))
        found = _components(self.in_rows(steps), placement().rows(_ROWS))
        return found.reshape(len(self.theta), -1, found.shape[-1])[:, : len(ages)]

    def _read(self, steps: Steps) -> tuple[Readings, Readings]:
        """At the start of each step and up to each of `SHARES`, with the Jacobian."""

        def by_curve(rows: np.ndarray) -> np.ndarray:
            rows = np.moveaxis(rows.reshape(len(self.theta), -1, *rows.shape[1:]), 1, -2)
            return rows.reshape(*rows.shape[:-2], -1)[..., : steps.start.shape[-1]]

        return jax.tree.map(by_curve, _read(self.in_rows(steps), placement().rows(_FEW_ROWS)))

    def in_rows(self, steps: Steps) -> tuple[Formula, Steps]:
        """Each curve takes as many rows as its steps fill, so any ages share the compiled code."""
        curves, count = len(self.theta), steps.start.shape[-1]
        index = np.minimum(np.arange(count + -count % _STEPS_IN_A_ROW), count - 1)
        start, width = (
            np.broadcast_to(each, (curves, count))[:, index].reshape(-1, _STEPS_IN_A_ROW)
            for each in steps
        )
        owner = np.arange(curves).repeat(len(start) // curves)
        return take_rows(self.formula, owner), Steps(start, width)


class _OfFewCurves(Evaluator):
    """It compiles one kernel for each model. The measures are taken on the model's `Tangent`."""

    def measured(self, measure: Measure) -> Measured:
        return self._on_all_steps(measure)

    def _on_all_steps(self, measure: Measure) -> Measured:
        if _read.prepare(self.in_rows(Steps.at(np.ones(1))), _FEW_ROWS):
            self._prepare_measures(measure)
        return _measure(self._on_tangent(measure, self._read), _FEW_TANGENTS, may_overflow=True)

    def _prepare_measures(self, measure: Measure) -> None:
        """While the model compiles: this measure, and those of bands and tables that follow it."""

        def blank(steps: Steps) -> tuple[Readings, Readings]:
            (curves, size), count = self.theta.shape, steps.start.shape[-1]
            shapes = (count,), (len(SHARES), count)
            readings = Readings(*(np.ones((curves, *each)) for each in shapes))
            return readings, Readings(*(np.ones((curves, size, *each)) for each in shapes))

        ages = np.arange(100.0) * self.ends.step_length[0]
        bands, table = Distribution(self.steps(ages, False)), StepByStep(self.steps(ages, True))
        usual = [(self, bands), (replace(self, doubt=None), table)] if self.doubt else []
        for curves, each in [(self, measure), *usual]:
            _measure.prepare(curves._on_tangent(each, blank), _FEW_TANGENTS, may_overflow=True)

    def _on_tangent(
        self, measure: Measure, read: Callable[[Steps], tuple[Readings, Readings]]
    ) -> tuple[Tangent, Ends, Measure, Doubt | None]:
        measure, has_tail = measure.for_each(len(self.theta)), bool(self.model.tail)
        birthdays = np.asarray(old_birthdays(self.ends, has_tail))
        count, shares = measure.steps.start.shape[1], len(shares_for(measure))
        both = Steps(*map(np.hstack, zip(measure.steps, Steps.at(birthdays), strict=True)))
        readings, jacobian = read(both)
        turn = turn_of(readings.mu[:, count:], self.ends, has_tail)
        peak = count + np.argmax(birthdays == np.asarray(turn.peak)[:, None], axis=1)

        def at_places(read: Readings) -> Readings:
            at_peak = read.mu[np.arange(len(peak)), ..., peak]
            mu = np.concatenate([read.mu[..., :count], at_peak[..., None]], axis=-1)
            return Readings(mu, read.integrals[..., -shares:, :count])

        readings, jacobian = at_places(readings), at_places(jacobian)
        if not self.doubt:
            return Tangent(readings, None, turn), self.ends, measure, None
        # Models of about the same size share the code.
        size = self.theta.shape[1]
        spare = -size % (_FEW_PARAMETERS if size <= _FEW_PARAMETERS else _MANY_PARAMETERS)
        jacobian = jax.tree.map(partial(_with_zeros, spare), jacobian)
        return (
            Tangent(readings, jacobian, turn),
            self.ends,
            measure,
            self.doubt.widened(size + spare),
        )

    def turn(self) -> Turn:
        has_tail = bool(self.model.tail)
        ages = np.asarray(old_birthdays(self.ends, has_tail))
        return turn_of(self.hazard_by_formula(ages).value, self.ends, has_tail)


def evaluators(
    model: Model, theta: Float[np.ndarray, "curves theta"], ends: Ends
) -> Iterator[tuple[Int[np.ndarray, " some"], Evaluator]]:
    """A batch in parts of bounded size."""
    for length in np.unique(ends.step_length):
        (alike,) = np.nonzero(ends.step_length == length)
        if len(alike) >= _MANY_CURVES or placement().wide:
            kind, at_once = Evaluator, placement().rows(_CURVES_AT_ONCE)
        else:
            kind, at_once = _OfFewCurves, _FEW_AT_ONCE
        for curves in np.split(alike, range(at_once, len(alike), at_once)):
            yield curves, kind(*take_rows((model, theta, ends), curves))


def prepare(model: Model, theta: Float[np.ndarray, "curves theta"], ends: Ends) -> None:
    """Start to compile, without waiting, the kernel that few curves of this model need."""
    if len(theta) < _MANY_CURVES and not placement().wide:
        one = Evaluator(*take_rows((model, theta, ends), slice(1)))
        _read.prepare(one.in_rows(Steps.at(np.ones(1))), _FEW_ROWS)


def steps_for(ends: Ends, length: float, ages: PerAge, to_the_end: bool) -> Steps:
    if ends.male is not None and ages.min() == 0:
        ages = np.append(ages, 1.0)  # the rule for infants needs their whole year
    return Steps.through(ages, length, to_the_end)


def reported_parameters(model: Model, theta: Theta, ends: Ends) -> Array:
    return model.reported(theta)


def _with_zeros(spare: int, slopes: np.ndarray) -> np.ndarray:
    return np.concatenate([slopes, np.zeros((len(slopes), spare, *slopes.shape[2:]))], axis=1)


def _measured(
    source: Formula | Tangent, ends: Ends, measure: Measure, doubt: Doubt | None, may_overflow: bool
) -> tuple[Array, Errors | None, Array]:
    """The fields of one curve's `Measured`. An overflow that was not allowed for gives NaN."""
    turn = source.turn(ends)
    places = Places.of(measure, turn)

    @jax.jit
    def taken(readings: Readings) -> tuple[Array, Scalar]:
        curve = curve_from(readings, ends, jnp.asarray(turn.age), measure)
        return measure(curve), measure.extrapolated(jax.lax.stop_gradient(curve))

    if doubt is None:
        value, extrapolated = taken(source.read(places))
        return jnp.atleast_1d(value), None, extrapolated[None]
    if isinstance(source, Formula) and not may_overflow:
        differentiated = jax.value_and_grad(
            lambda theta: taken(source._replace(theta=theta).read(places)), has_aux=True
        )
        (value, extrapolated), slopes = differentiated(source.theta)
        value = jnp.where(jnp.isfinite(slopes).all(), value, jnp.nan)
    elif measure.is_one_number:
        differentiated = jax.value_and_grad(taken, has_aux=True)
        (value, extrapolated), weights = differentiated(source.read(places))
        slopes = source.pulled_back(places, weights)
    else:
        readings, jacobian = source.read_with_jacobian(places)
        pushed = partial(jax.jvp, taken, (readings,), has_aux=True)
        value, slopes, extrapolated = jax.vmap(pushed, out_axes=(None, -1, None))((jacobian,))
    value = jnp.atleast_1d(value)
    errors = doubt.errors(value.ravel(), slopes.reshape(value.size, -1), in_logs=True)
    if doubt.closing is not None:
        readings = source.read(places)
        tilt = _tilted(readings, places, ends)
        moved = jax.jvp(taken, (readings,), (tilt,), has_aux=True)[1].ravel()
        moved /= jnp.where(value > 0, value, 1.0).ravel()
        errors = errors._replace(variance=errors.variance + (doubt.closing * moved) ** 2)
    return value, jax.tree.map(lambda each: each.reshape(value.shape), errors), extrapolated[None]


def _tilted(readings: Readings, places: Places, ends: Ends) -> Readings:
    """How they change as ln mu grows steeper above the fitted ages."""

    def times_years_above(values: AnyArray, ages: Array) -> Array:
        years = jnp.clip(ages - ends.oldest, 0, YEARS_TILTED)
        return jnp.where(jnp.isfinite(values) & (years > 0), values * years, 0.0)

    middles = places.start[None] + places.reach / 2
    return Readings(*map(times_years_above, readings, (places.ages, middles)))


@Kernel
def _measure(
    rows: tuple[Formula | Tangent, Ends, Measure, Doubt | None], count: Count, *, may_overflow: bool
) -> Measured:
    return Measured(*map_rows(partial(_measured, may_overflow=may_overflow), rows, count, None))


@Kernel
def _turn(rows: tuple[Formula, Ends], count: Count) -> Turn:
    return map_rows(Formula.turn, rows, count, lanes=8)


@Kernel
def _read(rows: tuple[Formula, Steps], count: Count) -> tuple[Readings, Readings]:
    def one(formula: Formula, steps: Steps) -> tuple[Readings, Readings]:
        start, width = map(jnp.asarray, steps)
        places = Places(start, start, SHARES[:, None] * width[None])
        return formula.read_with_jacobian(places)

    return map_rows(one, rows, count, None)


@Kernel
def _components(rows: tuple[Formula, Steps], count: Count) -> Array:
    def one(formula: Formula, steps: Steps) -> Float[Array, "steps causes"]:
        causes = formula.model.components(formula.theta, jnp.asarray(steps.start))
        return jnp.stack([*causes.values()], axis=1)

    return map_rows(one, rows, count, lanes=8)


@Kernel
def _linearise(rows: tuple[Model, Array, Ends], count: Count, *, function: Function) -> Linearised:
    def one(model: Model, theta: Theta, ends: Ends) -> Linearised:
        twice = jax.jit(lambda at: (function(model, at, ends),) * 2)
        slopes, values = jax.jacfwd(twice, has_aux=True)(theta)
        return Linearised(values, slopes)

    return map_rows(one, rows, count, lanes=8)
