"""Any model with covariates."""

from dataclasses import replace
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.models.base import Ages, AnyArray, Flags, Model, Theta
from jaxmort.models.frailty import VARIANCE, Frailty, Population
from jaxmort.models.piecewise import Advancing, Course

_STRIDE_OF_VARIANCE = 2.0


class Regressed(Model):
    """mu(x) = r s mu_0(s x), where ln r and -ln s are the linear predictors on `hazard` and on
    `time`. One on a parameter is added on the solver's scale. `theta` goes on with the
    coefficients, and ends with the variance of any frailty.
    """

    base: Model
    row: Float[AnyArray, " columns"]
    origin: Float[AnyArray, " columns"]
    """The row at which the curve is the base model's."""
    steps: Float[AnyArray, " columns"]
    """A large change in each coefficient."""
    acts_on: tuple[str, ...] = eqx.field(static=True)
    coefficients: tuple[str, ...] = eqx.field(static=True)
    frailty: Frailty | None = None
    course: Course | None = None
    """The rows that take the place of `row`, where the covariates change with age."""

    @property
    def yearly(self) -> bool:  # type: ignore[override]
        return self.base.yearly

    @property
    def infant_rule(self) -> bool:  # type: ignore[override]
        return self.base.infant_rule

    @property
    def tail(self) -> str:  # type: ignore[override]
        return self.base.tail

    @property
    def may_fall(self) -> bool:  # type: ignore[override]
        return self.base.may_fall or self._outer is not None

    @property
    def label(self) -> str:
        return self.base.label

    @property
    def size(self) -> int:
        return len(self.base.names)

    @property
    def columns(self) -> slice:
        """Where in `theta` the coefficients lie."""
        return slice(self.size, self.size + len(self.coefficients))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.base.names, *self.coefficients, *self._of_frailty)

    @property
    def _of_frailty(self) -> tuple[str, ...]:
        return (VARIANCE,) if self.frailty else ()

    @property
    def strides(self) -> Float[Array, " theta"]:  # type: ignore[override]
        own = jnp.broadcast_to(self.base.strides, self.size)
        return jnp.concatenate(
            [own, self.steps, jnp.full(len(self._of_frailty), _STRIDE_OF_VARIANCE)]
        )

    @property
    def positive(self) -> frozenset[str]:
        return self.base.positive | {*self._of_frailty}

    @property
    def knot_positions(self) -> range:
        return self.base.knot_positions

    @property
    def long_steps(self) -> bool:
        return self.base.long_steps

    @property
    def jumps(self) -> bool:
        return self.base.jumps or self.course is not None

    def at(self, row: Float[AnyArray, " columns"]) -> "Regressed":
        unknown = self.frailty and self.frailty._replace(known=np.nan * self.frailty.known)
        return replace(self, row=row, frailty=unknown, course=None)

    def conditional(self) -> "Regressed":
        return replace(self, frailty=None)

    def frailty_variance(self, theta: Theta) -> Scalar:
        return theta[-1] if self.frailty else super().frailty_variance(theta)

    def uncentred(self) -> "Regressed":
        return replace(self, base=self.base.uncentred())

    def theta_of(self, values: Any, xp: ModuleType = np) -> Any:
        own = self.base.theta_of(values[..., : self.size], xp)
        return xp.concatenate([own, values[..., self.size :]], axis=-1)

    def values_of(self, theta: Any, xp: ModuleType = np) -> Any:
        own = self.base.values_of(theta[..., : self.size], xp)
        return xp.concatenate([own, theta[..., self.size :]], axis=-1)

    def reported(self, theta: Theta) -> Theta:
        return jnp.append(self.base.reported(theta[: self.size]), theta[self.size :])

    def pinned(self, theta: Theta, on_bound: Flags) -> Flags:
        own = self.base.pinned(theta[: self.size], on_bound[: self.size])
        return jnp.append(own, on_bound[self.size :])

    def penalty(self) -> Float[Array, "terms theta"] | None:
        root = self.base.penalty()
        return None if root is None else jnp.pad(root, ((0, 0), (0, len(self.names) - self.size)))

    def components(self, theta: Theta, x: Ages) -> dict[str, Ages]:
        if outer := self._outer:
            return outer.components(theta, x)
        own, level, pace = self._effects(theta)
        causes = self.base.components(own, pace * x)
        return {name: jnp.exp(level) * pace * hazard for name, hazard in causes.items()}

    def mu(self, theta: Theta, x: Ages) -> Ages:
        if outer := self._outer:
            return outer.mu(theta, x)
        own, level, pace = self._effects(theta)
        return jnp.exp(level) * pace * self.base.mu(own, pace * x)

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        if outer := self._outer:
            return outer.log_mu(theta, x)
        own, level, pace = self._effects(theta)
        return level + jnp.log(pace) + self.base.log_mu(own, pace * x)

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        if outer := self._outer:
            return outer.step_integrals(theta, start, width)
        own, level, pace = self._effects(theta)
        return jnp.exp(level) * self.base.step_integrals(own, pace * start, pace * width)

    @property
    def _outer(self) -> Model | None:
        """The curve that is made of those of single rows and frailties, if it is not just one."""
        if self.frailty:
            return Population(self.conditional(), self.frailty)
        return self.course and Advancing(replace(self, course=None), *self.course)

    def _effects(self, theta: Theta) -> tuple[Theta, Scalar | float, Scalar | float]:
        def predictor(on: str) -> Scalar | float:
            (columns,) = np.nonzero([each == on for each in self.acts_on])
            if not len(columns):
                return 0.0
            # A formula's columns lie together.
            first, end = columns[0], columns[-1] + 1
            row = self.row[first:end] - self.origin[first:end]
            return jnp.dot(row, theta[self.size + first : self.size + end])

        own = theta[: self.size]
        if not set(self.acts_on) <= {"hazard", "time"}:
            own += jnp.array([predictor(name) for name in self.base.names])
        pace = jnp.exp(-predictor("time")) if "time" in self.acts_on else 1.0
        return own, predictor("hazard"), pace
