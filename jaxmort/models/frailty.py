"""The hazard of a population whose members differ by a gamma frailty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.models.base import Ages, AnyArray, Model, Theta, integral_in_steps
from jaxmort.models.special import log1prel

VARIANCE = "frailty_variance"
_STEPS, _YEARS = 32, 202


class Frailty(NamedTuple):
    """A factor on the hazard that is gamma, with a mean of 1, among those alive at `origin`."""

    origin: Float[AnyArray, ""]
    known: Float[AnyArray, ""]
    """Its value in the cluster that is shown, or NaN for the whole population."""


def origin_of(model: Model, youngest: Float[np.ndarray, "*curves"] | float) -> np.ndarray:
    """Birth, unless the model means nothing below the youngest age that it is fitted to."""
    return np.asarray(youngest) if model.tail else np.zeros(np.shape(youngest))


class Population(Model):
    """mu(x) / (1 + v H(x)), as the frail die first. `theta` ends with the variance v."""

    member: Model
    """One whose frailty is 1."""
    frailty: Frailty

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return self.member.mu(theta, x) * self._mean_frailty(theta, x)

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        return self.member.log_mu(theta, x) + jnp.log(self._mean_frailty(theta, x))

    def components(self, theta: Theta, x: Ages) -> dict[str, Ages]:
        mean = self._mean_frailty(theta, x)
        return {name: mean * each for name, each in self.member.components(theta, x).items()}

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        whole = self.member.step_integrals(theta, start, width)
        # Below the origin nobody has yet been selected.
        skipped = jnp.maximum(self.frailty.origin - start, 0)
        later = self.member.step_integrals(theta, start + skipped, jnp.maximum(width - skipped, 0))
        earlier = jnp.where(skipped > 0, self._factor * (whole - later), 0.0)
        at_first = later * self._mean_frailty(theta, start)
        return earlier + at_first * log1prel(self._variance(theta) * at_first)

    @property
    def _factor(self) -> Scalar:
        return jnp.where(jnp.isnan(self.frailty.known), 1.0, self.frailty.known)

    def _variance(self, theta: Theta) -> Scalar:
        return jnp.where(jnp.isnan(self.frailty.known), theta[-1], 0.0)

    def _mean_frailty(self, theta: Theta, x: Ages) -> Ages:
        """That of those who are alive at each age."""
        member, origin = self.member, jnp.asarray(self.frailty.origin)
        n_steps = 1 if member.long_steps else _YEARS if member.yearly else _STEPS

        def reached(age: Scalar) -> Array:
            end = jnp.where(age > origin, age, origin + 1)  # a hazard may be infinite at the origin
            return jnp.where(
                age > origin, integral_in_steps(member, theta, origin, end, n_steps), 0
            )

        hazards = jax.vmap(reached)(jnp.ravel(x)).reshape(jnp.shape(x))
        return self._factor / (1 + self._variance(theta) * jnp.minimum(hazards, 1e300))
