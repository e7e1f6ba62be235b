"""A user's function of a curve, as a measure that any maker's curve can take."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar
from numpy.typing import ArrayLike

from jaxmort.curves.curve import Curve
from jaxmort.curves.measures import Measure, PresentValue, Stepper
from jaxmort.curves.steps import PerAge, Steps, checked_ages
from jaxmort.errors import InputError
from jaxmort.tracing import own_settings


@dataclass
class _CurveAsFunctions:
    """What the function is given. Without a curve it only notes the ages that are asked for."""

    steps: Steps | None = None
    curve: Curve | None = None
    ages: list[float] = field(default_factory=list)
    to_the_end: bool = False

    @property
    def params(self) -> NoReturn:
        raise InputError(
            "The curves between two sides have no parameters. Write the function from "
            "curve.hazard(ages), curve.survival(ages) and curve.life_expectancy(age)."
        )

    def hazard(self, ages: ArrayLike) -> Array:
        self.to_the_end = True  # a table has no step from its last age otherwise
        at = self._positions(ages, last=True)
        return jnp.ones(np.shape(ages)) if self.curve is None else self.curve.mu[at]

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Array:
        first, at = self._positions(since), self._positions(ages)
        checked_ages(ages, since)
        if self.curve is None:
            return jnp.ones(np.shape(ages))
        later = jax.tree.map(lambda each: each[first:] if each.ndim else each, self.curve)
        return jnp.exp(-later.cumulative_hazard()[at - first])

    def life_expectancy(self, age: float = 0.0) -> Array:
        self.to_the_end, first = True, self._positions(age)
        if self.curve is None or self.steps is None:
            return jnp.ones(())
        steps, later = jax.tree.map(
            lambda each: each[first:] if each.ndim else each, (self.steps, self.curve)
        )
        ones = np.ones(len(steps.start))
        return PresentValue(steps, 0 * ones, ones, 0.0, True)(later)

    def _positions(self, ages: ArrayLike, last: bool = False) -> np.ndarray:
        """Of the steps that start at these ages. The `last` of them is the one with a width."""
        ages = checked_ages(ages).reshape(np.shape(ages))
        self.ages += ages.ravel().tolist()
        if self.steps is None:
            return np.zeros(ages.shape, int)
        return self.steps.starting_at(ages + 2e-9) - 1 if last else self.steps.starting_at(ages)


Function = Callable[[_CurveAsFunctions], Array]


class OwnFunction(Measure):
    of_curve: Callable[[Curve], Scalar] = eqx.field(static=True)

    def __call__(self, curve: Curve) -> Scalar:
        return self.of_curve(curve)


@dataclass(frozen=True)
class Traced:
    """A function, with the ages at which it reads its curve."""

    function: Function
    ages: PerAge
    to_the_end: bool

    @classmethod
    def of(cls, function: Function) -> "Traced":
        asked = _CurveAsFunctions()
        try:
            with own_settings():
                found = jax.eval_shape(lambda: function(asked))
        except InputError:
            raise
        except Exception as error:
            raise cannot_trace(error) from error
        if getattr(found, "size", 0) != 1 or not asked.ages:
            raise InputError(
                "The function must give one number, from curve.hazard(ages), curve.survival(ages) "
                "or curve.life_expectancy(age). For several numbers, make a call for each."
            )
        return cls(function, np.unique(asked.ages), asked.to_the_end)

    def at_age(self, age: float, stepper: Stepper) -> OwnFunction:
        steps = stepper(np.append(self.ages, age), self.to_the_end)

        # A new function each time: compiled code would not see a change in what the user's reads.
        def of_curve(curve: Curve) -> Scalar:
            return jnp.reshape(self.function(_CurveAsFunctions(steps, curve)), ())

        return OwnFunction(steps, of_curve)


def cannot_trace(error: Exception) -> InputError:
    reason = (str(error).splitlines() or [""])[0]
    return InputError(
        f"The function cannot be traced by JAX: {type(error).__name__}: {reason}. Write it "
        "with jax.numpy, from curve.hazard(ages) and curve.survival(ages)."
    )
