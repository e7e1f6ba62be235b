"""What follows from a curve's steps, whatever its model. The same code runs on NumPy's arrays,
where it carries the kernel's derivatives along, and on JAX's."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.inference.evaluator import DEAD, NIL, Along, Ends, Evaluator, Sloped
from jaxmort.inference.payments import Payments
from jaxmort.inference.steps import PerAge, Steps
from jaxmort.runtime.devices import placement

ENDLESS = 1e-6
"""The share of all time lived that the last step may hold."""
_STEPS_ON_A_CARD = 256
"""Steps are filled up to a multiple of this, so that other ages and terms share the code."""


class _Due(NamedTuple):
    """Payments to a life, laid out on the steps from its age on."""

    flows: Bool[np.ndarray, " steps"]
    rate: float
    amounts: Float[np.ndarray, " steps"]
    """At the start of each step."""
    discount: Float[np.ndarray, " steps"]
    """The force of interest, integrated up to each step."""
    lent: float
    for_life: bool
    last: Int[np.ndarray, ""]
    """Any later steps only fill up the arrays."""


def hazard(curves: Evaluator, ages: PerAge) -> Sloped:
    return _valid(curves.along(Steps.at(ages)).mu)


def distribution(curves: Evaluator, ages: PerAge, since: float) -> tuple[Sloped, Sloped, Sloped]:
    """At each age: the hazard, its integral from `since`, and the density of the age at death."""
    steps = Steps.through(np.append(ages, since), curves.length, to_the_end=False)
    along, index = curves.along(steps), np.searchsorted(steps.start, ages)
    mu, integral = _valid(along.mu).at(index), _before(along.integral).at(index)
    return mu, integral, _times_survival(mu, integral).replaced(integral.value >= DEAD, 0.0)


def present_value(curves: Evaluator, age: float, payments: Payments) -> Sloped:
    """The value, and the part of it that is paid above the fitted ages.

    NaN if it rests on an invalid hazard, or if lives go on too long for it to be finite.
    """
    dates, (opening, closing) = age + payments.dates, payments.flow
    interest = payments.force_of_interest
    for_life = closing == np.inf
    ends = [age, age + opening, age + (0 if for_life else closing)]
    steps = Steps.through(np.append(dates, ends), curves.length, for_life)
    count = len(steps.start)
    spare = -count % _STEPS_ON_A_CARD if placement().wide else 0
    steps = Steps._make(np.pad(each, (0, spare), "edge") for each in steps)
    due = _Due(
        flows=(steps.start >= age + opening) & (steps.start < age + closing),
        rate=1.0 * payments.rate,
        amounts=1.0
        * np.bincount(np.searchsorted(steps.start, dates), payments.amounts, count + spare),
        discount=interest * (steps.start - age),
        lent=1.0 * payments.lent,
        for_life=for_life,
        last=np.array(count - 1),
    )
    return curves.summed(_worth, steps, interest, due)


def _worth(along: Along, steps: Steps, ends: Ends, due: _Due) -> Sloped:
    xp, lost = along.mu.value.__array_namespace__(), _before(along.integral)
    lost = lost._replace(value=lost.value + due.discount[None])
    spare = np.arange(len(steps.start))[None] > due.last
    nil = (xp.cumsum(lost.value > NIL, axis=1) > 0) | spare
    value, slopes = along.lived.replaced(nil | ~due.flows[None], 0.0)
    paid = Sloped(due.rate * value + due.amounts[None], due.rate * slopes)
    worth = _times_survival(paid, lost := lost.replaced(nil, DEAD))
    fitted = steps.start[None] < ends.oldest[:, None]
    beyond = worth.replaced(fitted, 0.0)
    owed = (xp.cumsum(~fitted, axis=1) == 1) & (steps.start > steps.start[0])[None]
    beyond = beyond._replace(value=beyond.value + due.lent * owed * xp.exp(-lost.value))
    total = Sloped(*(xp.stack([a.sum(1), b.sum(1)], 1) for a, b in zip(worth, beyond, strict=True)))
    endless = due.for_life & (abs(worth.value[:, due.last, None]) > ENDLESS * total.value[:, :1])
    return total.replaced(endless | xp.isinf(total.value), np.nan)


def mode(curves: Evaluator, age: float) -> Sloped:
    """The age of the highest peak in the density of deaths after this age."""
    steps = Steps.through(np.array([age]), curves.length, to_the_end=True)
    integral, middle = curves.along(steps).integral, steps.start + steps.width / 2
    q, rate = -np.expm1(-integral.value), np.exp(-integral.value) / steps.width
    dying = Sloped(q / steps.width, rate[..., None] * integral.slopes)
    density = _times_survival(dying, _before(integral))
    left, inner, right = density.value[:, :-2], density.value[:, 1:-1], density.value[:, 2:]
    peak = (inner > left * (1 + 1e-9)) & (inner >= right) & (inner > 1e-12)
    around = np.argmax(np.where(peak, inner, 0.0), axis=1)[:, None] + np.arange(3)
    x, rows = middle[around], np.arange(len(around))[:, None]
    rough = found = _vertex(x, Sloped(*(each[rows, around] for each in density)))
    for _ in range(0 if curves.model.yearly else 4):
        near = found.value + 1e-3 * curves.length * np.arange(-1, 2)
        mu, integral, _ = curves.along(Steps(near, np.full(near.shape, 1e-3 * curves.length)))
        found = _vertex(near, _times_survival(mu, _before(integral)))
    inside = (found.value > x[:, :1]) & (found.value < x[:, 2:])
    found = Sloped(*map(np.where, (inside, inside[..., None]), found, rough))
    return found.replaced(~peak.any(axis=1, keepdims=True), np.nan)


def _valid(mu: Sloped) -> Sloped:
    return mu.replaced(~(mu.value >= 0), np.nan)


def _before(integral: Sloped) -> Sloped:
    """The sum over the steps before each one."""
    xp = integral.value.__array_namespace__()
    sums = (xp.cumulative_sum(each[:, :-1], axis=1, include_initial=True) for each in integral)
    return Sloped(*sums)


def _times_survival(each: Sloped, integral: Sloped) -> Sloped:
    alive = each.value.__array_namespace__().exp(-integral.value)
    slopes = each.slopes - each.value[..., None] * integral.slopes
    return Sloped(alive * each.value, alive[..., None] * slopes)


def _vertex(x: Float[np.ndarray, "curves 3"], y: Sloped) -> Sloped:
    """Where the parabola through three points turns."""
    rise, change = np.diff(y.value) / np.diff(x), np.diff(y.slopes, axis=1) / np.diff(x)[..., None]
    a, b = rise[:, :1], rise[:, 1:]
    reach = (x[:, 2:] - x[:, :1]) / (2 * (a - b))
    slopes = (a * change[:, 1] - b * change[:, 0]) * reach / (a - b)
    return Sloped((x[:, :1] + x[:, 1:2]) / 2 + reach * a, slopes[:, None])
