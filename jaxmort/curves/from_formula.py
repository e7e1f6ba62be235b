"""The curve of a formula, from what is read off it on each step.

The rules for the two ends of life are applied here. Nothing is added up across steps before them,
so an overflow far out in the tail spoils only steps that nobody reaches.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxmort.curves.curve import DEAD, NIL, Curve, PerStep, from_the_first, sum_before
from jaxmort.curves.measures import Measure
from jaxmort.gauss import unit_rule
from jaxmort.infancy import lived_in_first_year
from jaxmort.models.base import AnyArray, elementwise
from jaxmort.models.special import exprel, is_adult_tail

_NEGLIGIBLE = 18.0
"""Past this integrated hazard so few are left that what a formula does to them has no weight."""
_STEEP = 15.0
"""A step with a larger one empties before the rule's second node."""
_MOST_GROWTH = 200.0
"""In logs, over a step. Negative interest outgrows a falling hazard far out, where nobody is left,
and an overflow there would spoil the derivatives."""
_OLD_AGE, _OLD_HAZARD = 80.0, 0.02
_YEARS_BACK, _YEARS_ON = 32, 64
"""From the oldest fitted age: the birthdays that are searched for a peak, and for a turn."""
_NODES, _WEIGHTS = unit_rule(4)
SHARES = np.append(_NODES, 1.0)
"""Of a step: the places up to which the hazard is integrated."""


class Ends(NamedTuple):
    """What the two ends of life depend on, besides the formula."""

    male: Float[AnyArray, "*curves"] | None
    """The weight of the male rule for infants. NaN if the curve takes no rule, and None if the
    model never does."""
    oldest: Float[AnyArray, "*curves"]
    """The oldest fitted age."""
    ceiling: Float[AnyArray, "*curves"]
    """The hazard at which a spline's tail levels off; NaN for none. It is infinite where the axis
    is not human age or the hazard is meant to fall, and no curve then leaves its formula."""
    step_length: Float[AnyArray, "*curves"]


class Turn(NamedTuple):
    """Where a curve's tail leaves its formula, to stay level."""

    age: Float[AnyArray, "*curves"]
    """Infinite if it never does."""
    peak: Float[AnyArray, "*curves"]
    """The birthday, from old age to that one, with the highest hazard."""


class Readings(NamedTuple):
    mu: Float[AnyArray, "*curves steps+1"]
    """At the start of each step, and last at the `Turn.peak`."""
    integrals: Float[AnyArray, "*curves shares steps"]
    """Up to each of `shares_for` the measure."""


def shares_for(measure: Measure) -> Float[np.ndarray, " shares"]:
    return SHARES if measure.reads_time_lived else SHARES[-1:]


def old_birthdays(ends: Ends, has_tail: bool) -> Float[AnyArray, "*curves birthdays"]:
    """Those at which `turn_of` needs the hazard."""
    xp = ends.oldest.__array_namespace__()
    last = xp.ceil(xp.nan_to_num(ends.oldest))[..., None]
    years = np.arange(0.0 if has_tail else -_YEARS_BACK, _YEARS_ON)
    ages = last + np.broadcast_to(years, (*ends.oldest.shape, len(years)))
    return xp.maximum(ages, xp.minimum(last, _OLD_AGE))


def turn_of(mu: Float[AnyArray, "*curves birthdays"], ends: Ends, has_tail: bool) -> Turn:
    """At the first birthday past the data at which a hazard of old age would be below its peak, or
    a spline's would pass its ceiling. The peak may lie within the data: a mixture's hazard can
    have collapsed by their end. It has no derivative, so it also takes NumPy's arrays."""
    xp, now, then = mu.__array_namespace__(), mu[..., :-1], mu[..., 1:]
    birthdays, oldest = old_birthdays(ends, has_tail), ends.oldest[..., None]
    ages, valid = birthdays[..., :-1], xp.where(xp.isfinite(now), now, 0)
    if has_tail:
        turns = (then > ends.ceiling[..., None]) & is_adult_tail(xp.asarray(oldest))
    else:
        highest = xp.maximum(valid, valid[..., :_YEARS_BACK].max(axis=-1, keepdims=True))
        turns = ~(then >= highest * (1 - 1e-9)) & (highest > _OLD_HAZARD) & (now > 0)
        turns &= ((then >= 0) | (now <= 0.5)) & (oldest >= _OLD_AGE)
        turns &= (ages >= oldest) & (birthdays[..., 1:] > ages)
    turns &= ((ends.step_length == 1) & ~xp.isinf(ends.ceiling))[..., None]
    age = xp.where(turns, ages, np.inf).min(axis=-1)
    candidates = xp.where(ages <= age[..., None], valid, 0)
    is_highest = candidates == candidates.max(axis=-1, keepdims=True)
    return Turn(age, xp.where(is_highest, ages, np.inf).min(axis=-1))


def curve_from(readings: Readings, ends: Ends, turn_age: Scalar, measure: Measure) -> Curve:
    """A formula that breaks down once the hazard has soared, or once hardly anyone is left, has
    reached its limiting age. Anywhere else it gives NaN."""
    start, width = map(jnp.asarray, measure.steps)
    reach = shares_for(measure)[:, None] * width[None]
    level, level_mu = start >= turn_age, readings.mu[-1]
    mu = jnp.where(level, level_mu, readings.mu[:-1])
    integrals = jnp.where(level[None], level_mu * reach, readings.integrals)
    valid = (integrals >= 0) & ~(mu < 0)[None]
    integrals = jnp.where(valid & (integrals < jnp.inf), integrals, jnp.inf)
    bounded = jnp.where(integrals < DEAD, integrals, DEAD)

    ended = _past_limiting_age(mu, bounded[-1], valid[-1], jnp.asarray(ends.step_length))
    unknown = ~valid[-1] & ~ended
    lived = jnp.full_like(width, jnp.nan)
    if measure.reads_time_lived:
        forces = integrals + jnp.reshape(measure.force_of_interest, (1, -1)) * reach
        lived = width * _share_lived(1.0 * valid[-1], *jnp.maximum(forces, -_MOST_GROWTH))
        if ends.male is not None:
            lived *= _for_infants(start, width, bounded, jnp.asarray(ends.male))
    return Curve(
        start,
        width,
        jnp.where(mu >= 0, mu, jnp.nan),
        jnp.where(unknown, jnp.nan, bounded[-1]),
        jnp.where(unknown, jnp.nan, lived),
        jnp.asarray(ends.oldest),
    )


def _past_limiting_age(
    mu: PerStep, integral: PerStep, valid: Bool[Array, " steps"], step_length: Scalar
) -> Bool[Array, " steps"]:
    integral, high = jnp.where(valid, integral, 0.0), mu > 0.5 / step_length
    high_before = jnp.pad((high | (integral > 0.5))[:-1], (1, 0))
    few_left = sum_before(jnp.minimum(integral, NIL)) > _NEGLIGIBLE
    return from_the_first(~valid & (high | high_before | few_left))


@elementwise
def _share_lived(valid: PerStep, *forces: PerStep) -> PerStep:
    """Of each step, given the integrated force from its start to each of `SHARES`."""
    *at_nodes, whole = forces
    by_rule = sum(weight * jnp.exp(-each) for weight, each in zip(_WEIGHTS, at_nodes, strict=True))
    # Reverse mode needs finite numbers in the formula that is not chosen too.
    gentle = whole < _STEEP
    whole = jnp.where(gentle, whole, 0.0)
    first = jnp.where(gentle | (valid == 0), 1.0, at_nodes[0])
    # The rule only corrects the exact time lived under a constant hazard.
    constant = sum(w * jnp.exp(-node * whole) for w, node in zip(_WEIGHTS, _NODES, strict=True))
    corrected = by_rule * exprel(-whole) / constant
    return jnp.where(valid > 0, jnp.where(gentle, corrected, _NODES[0] / first), by_rule)


def _for_infants(
    start: PerStep, width: PerStep, integrals: Float[Array, "shares steps"], male: Scalar
) -> PerStep:
    """The factor on the time lived that makes the first year's follow the human rule."""
    infant = (start < 1) & (start[0] == 0) & (male >= 0)
    integrals = jnp.where(infant[None], integrals, 0.0)
    alive_at_nodes = jnp.exp(-sum_before(integrals[-1])[None] - integrals[:-1])
    by_formula = jnp.sum(jnp.where(infant, width * (_WEIGHTS @ alive_at_nodes), 0.0))
    by_rule = lived_in_first_year(jnp.sum(integrals[-1]), jnp.nan_to_num(male))
    return jnp.where(infant, by_rule / jnp.where(by_formula > 0, by_formula, 1.0), 1.0)
