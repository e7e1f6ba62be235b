"""How unequal the remaining lifetimes are of those alive at the start of the first step."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxmort.curves.curve import Curve
from jaxmort.curves.measures import ENDLESS, Measure, Stepper
from jaxmort.curves.within import Lifespans
from jaxmort.elementary import log


class Inequality(Measure):
    """It is NaN wherever the expectation of life is."""

    @classmethod
    def of(cls, age: float, stepper: Stepper) -> Self:
        return cls(stepper(np.array([age], float), to_the_end=True))

    def of_lifespans(self, lives: Lifespans, expectancy: Scalar) -> Scalar:
        raise NotImplementedError

    def __call__(self, curve: Curve) -> Scalar:
        lives = Lifespans.of(curve)
        expectancy = jnp.sum(by_step := lives.expectancy_by_step)
        ends = lives.is_open[-1] | (by_step[-1] <= ENDLESS * expectancy)
        return jnp.where(ends, self.of_lifespans(lives, expectancy), jnp.nan)

    def extrapolated(self, curve: Curve) -> Scalar:
        """In proportion to the deaths up there, as each counts about alike."""
        lives = Lifespans.of(curve)
        beyond = jnp.where(curve.start >= curve.known_until, lives.alive * lives.q, 0.0)
        return self(curve) * jnp.sum(beyond)


class Disparity(Inequality):
    """e-dagger, the mean expectancy that is lost at death: the integral of -S ln S."""

    def of_lifespans(self, lives: Lifespans, expectancy: Scalar) -> Scalar:
        within = lives.span * lives.mean_over_span(lambda _, alive: -alive * log(alive))
        return jnp.sum(lives.alive * (lives.before * lives.lived + within))


class Entropy(Disparity):
    """Keyfitz's."""

    def of_lifespans(self, lives: Lifespans, expectancy: Scalar) -> Scalar:
        return super().of_lifespans(lives, expectancy) / expectancy


class StandardDeviation(Inequality):
    def of_lifespans(self, lives: Lifespans, expectancy: Scalar) -> Scalar:
        within = lives.span**2 * lives.mean_over_span(lambda time, alive: time * alive)
        mean_square = 2 * jnp.sum(lives.alive * (lives.since * lives.lived + within))
        return jnp.sqrt(jnp.maximum(mean_square - expectancy**2, 0))


class Gini(Inequality):
    """The integral of S (1 - S), over the expectancy."""

    def of_lifespans(self, lives: Lifespans, expectancy: Scalar) -> Scalar:
        within = lives.span * lives.mean_over_span(lambda _, alive: alive**2)
        return 1 - jnp.sum(lives.alive**2 * within) / expectancy


class InterquartileRange(Inequality):
    has_smooth_slopes: ClassVar[bool] = False

    def __call__(self, curve: Curve) -> Scalar:
        """It needs nothing of the ages past the upper quartile."""
        unknown = jnp.isnan(curve.cumulative_hazard() + curve.integral + curve.lived)
        known = curve._replace(
            integral=jnp.where(unknown, 0.0, curve.integral),
            lived=jnp.where(unknown, 1.0, curve.lived),
        )
        lives = Lifespans.of(known)
        return lives.time_by_which(0.75) - lives.time_by_which(0.25)

    def extrapolated(self, curve: Curve) -> Scalar:
        first, last = (curve.start[0] + Lifespans.of(curve).time_by_which(p) for p in (0.25, 0.75))
        return last - jnp.clip(curve.known_until, first, last)
