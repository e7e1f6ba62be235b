"""The curve of a life table, whether observed or forecast.

The share of a class's deaths by time t is (t / width) ** power, where the power gives the table's
ax. An open class has a level hazard. What is in doubt is a `shift` in the log of each class's
integrated hazard.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar
from scipy.special import hyp1f1

from jaxmort.curves.curve import DEAD, Curve
from jaxmort.curves.measures import Measure
from jaxmort.curves.steps import AGE_TOLERANCE, FEWEST_CLASSES, PerAge, Steps, spare_places
from jaxmort.elementary import log1p
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows

PerClass = Float[np.ndarray, "curves classes"]
PerStep = Float[np.ndarray, "curves steps"]

DRAWS_AT_ONCE = 128
_ROWS, _ROWS_OF_DRAWS = 32, 16
_CURVES_AT_ONCE = 512


class _InClasses(NamedTuple):
    """How a measure's steps lie in the classes of tables."""

    force: PerClass
    """The integrated hazard of a closed class, and the hazard of an open one."""
    owner: Int[np.ndarray, "curves steps"]
    is_open: np.ndarray
    dead_before: PerStep
    """The share of the class's deaths that come before the step."""
    dead_within: PerStep
    lived_if_spared: PerStep
    """In the step, by a life that outlives the class. It is discounted to the step's start."""
    lost_by_dying: PerStep
    known_until: Float[np.ndarray, " curves"]


class Slopes(NamedTuple):
    value: Float[np.ndarray, " curves"]
    extrapolated: Float[np.ndarray, " curves"]
    by_shift: PerClass


class Tables(NamedTuple):
    """Life tables with the same classes. Nobody outlives the last."""

    edges: Float[np.ndarray, " classes+1"]
    """The last is infinite if the last class is open."""
    q: PerClass
    lived: PerClass
    """In each class, by each life that enters it."""
    known_until: Float[np.ndarray, " curves"]

    def steps(self, ages: PerAge, to_the_end: bool) -> Steps:
        """The `Stepper` of these tables."""
        ages = np.minimum(ages, self.edges[-1])
        finite = self.edges[np.isfinite(self.edges)]
        return Steps.across(finite, ages, to_the_end)

    def slopes(self, measure: Measure) -> Slopes:
        """The measure of each table, and its derivative in each class's shift."""
        parts, classes = [], self.q.shape[1]
        for first in range(0, len(self.q), _CURVES_AT_ONCE):
            rows = self.take(slice(first, first + _CURVES_AT_ONCE))._for(measure)
            parts.append(_slopes(rows, placement().rows(_ROWS)))
        value, extrapolated, by_shift = map(np.concatenate, zip(*parts, strict=True))
        return Slopes(value, extrapolated, by_shift[:, :classes])

    def sampler(self, measure: Measure) -> "Sampler":
        return Sampler(*self._for(measure))

    def take(self, curves: slice | np.ndarray) -> "Tables":
        return Tables(self.edges, self.q[curves], self.lived[curves], self.known_until[curves])

    def by_step(self, steps: Steps) -> tuple[PerStep, PerStep, PerStep, Int[np.ndarray, " steps"]]:
        """Each step's q and time lived, its class's central rate, and that class."""
        owner, is_open, begun, ended, width = self._placed(steps)
        q, lived = self.q[:, owner], self.lived[:, owner]
        rate = q / lived
        cut = ~is_open & (steps.width > 0) & (ended - begun < width - AGE_TOLERANCE)
        if cut.any():
            begun, ended, width = begun[cut], ended[cut], width[cut]
            power, of_class = self._powers()[:, owner[cut]], q[:, cut]
            entering = 1 - of_class * _share_dead(begun / width, power)
            leaving = 1 - of_class * _share_dead(ended / width, power)
            lost = of_class * _discounted_share_dead(power, begun, ended, width, 0.0)
            q[:, cut] = 1 - leaving / entering
            lived[:, cut] = (ended - begun - lost) / entering
        level = is_open & np.isfinite(steps.width)
        q[:, level] = -np.expm1(-rate[:, level] * steps.width[level])
        lived[:, level] = q[:, level] / rate[:, level]
        return q, lived, rate, owner

    def _placed(self, steps: Steps) -> tuple[np.ndarray, np.ndarray, PerAge, PerAge, PerAge]:
        """Each step's class, whether that is open, the step's ends within it, and its width."""
        owner = np.searchsorted(self.edges[:-1], steps.start + AGE_TOLERANCE) - 1
        width = np.diff(self.edges)[owner]
        is_open = np.isinf(width)
        width = np.where(is_open, 1.0, width)
        begun = np.clip(steps.start - self.edges[owner], 0, width)
        return owner, is_open, begun, np.clip(begun + steps.width, 0, width), width

    def _for(self, measure: Measure) -> tuple[_InClasses, Measure]:
        """Both with an axis of curves on every array."""
        owner, is_open, begun, ended, width = self._placed(measure.steps)
        power = self._powers()[:, owner]
        dead_before = _share_dead(begun / width, power)
        dead_within = _share_dead(ended / width, power) - dead_before
        lived_if_spared, lost_by_dying = np.zeros((2, *power.shape))
        timed = measure.steps_with_time_lived() & ~is_open
        force = np.broadcast_to(measure.force_of_interest, timed.shape)
        within = begun[timed], ended[timed], width[timed], force[timed]
        lived_if_spared[:, timed] = _discounted_share_dead(np.zeros(1), *within)
        lost_by_dying[:, timed] = _discounted_share_dead(power[:, timed], *within)

        found = _InClasses(
            _filled(self._forces()),
            np.broadcast_to(owner, power.shape),
            np.broadcast_to(is_open, power.shape),
            *(dead_before, dead_within, lived_if_spared, lost_by_dying, self.known_until),
        )
        return found, measure.for_each(len(power))

    def _forces(self) -> PerClass:
        with np.errstate(divide="ignore", invalid="ignore"):
            of_closed = np.minimum(-np.log1p(-self.q), DEAD)
            return np.where(np.isinf(self.edges[1:]), 1 / self.lived, of_closed)

    def _powers(self) -> PerClass:
        width = np.where(np.isinf(self.edges[1:]), 1.0, np.diff(self.edges))
        # Where hardly anyone dies, the quotient would be rounding error.
        some_die = self.q > 1e-9
        ax = (self.lived - width * (1 - self.q)) / np.where(some_die, self.q, 1.0)
        share = np.where(some_die & np.isfinite(ax), np.clip(ax / width, 0, 1 - 1e-9), 0.5)
        return share / (1 - share)


class Sampler(NamedTuple):
    """A measure of tables, as a function of up to `DRAWS_AT_ONCE` draws of their shifts."""

    classes: _InClasses
    measure: Measure

    def __call__(
        self, shifts: Float[np.ndarray, "curves classes draws"]
    ) -> Float[np.ndarray, "curves draws"]:
        filled = np.zeros((*self.classes.force.shape, DRAWS_AT_ONCE))
        filled[:, : shifts.shape[1], : shifts.shape[2]] = shifts
        return _drawn((*self, filled), _ROWS_OF_DRAWS)[:, : shifts.shape[2]]


def _filled(values: PerClass) -> PerClass:
    return np.pad(values, ((0, 0), (0, spare_places(values.shape[1], FEWEST_CLASSES))))


def _share_dead(share_of_class: Float[np.ndarray, " steps"], power: PerStep) -> PerStep:
    return np.where(share_of_class > AGE_TOLERANCE, share_of_class**power, 0.0)


def _discounted_share_dead(
    power: PerStep, begun: PerAge, ended: PerAge, width: PerAge, force_of_interest: PerAge | float
) -> PerStep:
    """Its integral between two times in the class, discounted to the first."""

    def up_to(time: PerAge) -> PerStep:
        discount = hyp1f1(power + 1, power + 2, -force_of_interest * time)
        return time * (time / width) ** power / (power + 1) * discount

    return np.exp(force_of_interest * begun) * (up_to(ended) - up_to(begun))


def _curve(classes: _InClasses, measure: Measure, shift: Float[Array, " classes"]) -> Curve:
    start, width = map(jnp.asarray, measure.steps)
    # Reverse mode needs finite numbers in every formula, even in one that is not chosen.
    unknown = jnp.isnan(classes.force)
    force = jnp.where(unknown, 1.0, classes.force) * jnp.exp(shift)
    q = -jnp.expm1(-force)[classes.owner]
    level = force[classes.owner]

    entering, dying = 1 - q * classes.dead_before, q * classes.dead_within
    outlived = dying < entering
    closed_integral = -log1p(-jnp.where(outlived, dying, 0.0) / jnp.where(outlived, entering, 1.0))
    closed_integral = jnp.where(outlived, closed_integral, DEAD)
    closed_lived = classes.lived_if_spared - q * classes.lost_by_dying
    closed_lived /= jnp.where(entering > 0, entering, 1.0)

    endless, span = jnp.isinf(width), jnp.where(jnp.isinf(width), 0.0, width)
    open_integral = jnp.where(endless, DEAD, level * span)
    open_lived = _lived_at_level_force(level + measure.force_of_interest, width)

    def chosen(in_open: Array, in_closed: Array) -> Array:
        found = jnp.where(classes.is_open, in_open, in_closed)
        return jnp.where(unknown[classes.owner] & (width > 0), jnp.nan, found)

    return Curve(
        start,
        width,
        chosen(level, closed_integral / jnp.where(span > 0, span, 1.0)),
        chosen(open_integral, closed_integral),
        chosen(open_lived, closed_lived),
        jnp.asarray(classes.known_until),
    )


def _lived_at_level_force(force: Array, width: Array) -> Array:
    """NaN where lives without end are worth ever more."""
    force, endless = jnp.where(force == 0, 1e-100, force), jnp.isinf(width)
    ended = jnp.where(endless, 1.0, -jnp.expm1(-force * jnp.where(endless, 0.0, width)))
    return jnp.where(endless & (force < 1e-99), jnp.nan, ended / force)


@Kernel
def _slopes(rows: tuple[_InClasses, Measure], count: Count) -> tuple[Array, Array, Array]:
    def one(classes: _InClasses, measure: Measure) -> tuple[Scalar, Scalar, Array]:
        def taken(shift: Array) -> tuple[Scalar, Scalar]:
            curve = _curve(classes, measure, shift)
            return measure(curve), measure.extrapolated(curve)

        differentiated = jax.value_and_grad(taken, has_aux=True)
        (value, extrapolated), slopes = differentiated(jnp.zeros(len(classes.force)))
        return value, extrapolated, slopes

    return map_rows(one, rows, count, None)


@Kernel
def _drawn(rows: tuple[_InClasses, Measure, Array], count: Count) -> Array:
    def one(classes: _InClasses, measure: Measure, shifts: Array) -> Float[Array, " draws"]:
        return jax.vmap(lambda shift: measure(_curve(classes, measure, shift)), 1)(shifts)

    return map_rows(one, rows, count, None)
