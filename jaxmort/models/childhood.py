"""Laws for infants and children."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts
from jaxmort.models.special import exprel


class Opperman(Law):
    """A hazard that falls from birth and turns up again in youth."""

    name = "opperman"
    formula = "mu(x) = a / sqrt(x) + b + c sqrt(x)"
    source = "Oppermann (1870)"
    ages = (0, 20)
    signed = True
    parameters = (
        Parameter("a", "weight of the falling term", lower=0),
        Parameter("b", "constant, usually negative"),
        Parameter("c", "weight of the rising term"),
    )
    level_powers = (1, 1, 1)

    def hazard(self, x: Array, a: Array, b: Array, c: Array) -> Array:
        root = jnp.sqrt(x)
        return jnp.where((x > 0) | (a > 0), a / root, 0.0) + b + c * root

    def integral(self, start: Array, width: Array, a: Array, b: Array, c: Array) -> Array:
        low, high = jnp.sqrt(start), jnp.sqrt(start + width)
        rising = (low**2 + low * high + high**2) / 3
        return width * (b + 2 * (a + c * rising) / (low + high))

    def starts(self, crude: Crude) -> Starts:
        level = crude.level(0, jnp.inf)
        return [(level / 2, level / 2, 0.0)]


class ShiftedPower(Law):
    """A hazard that falls as a power of age, and is finite at birth."""

    name = "shifted-power"
    formula = "mu(x) = a (x + c)^(-b)"
    source = "Schöley (2019)"
    ages = (0, 10)
    parameters = (
        Parameter("a", "hazard at age 1 - c", 1e-30, 1e30, log=True),
        Parameter("b", "power of the fall", 0, 5),
        Parameter("c", "shift in age", 1e-8, 100, log=True),
    )
    level_powers = (1, 0, 0)

    def hazard(self, x: Array, a: Array, b: Array, c: Array) -> Array:
        return a * jnp.exp(-b * jnp.log(x + c))

    def integral(self, start: Array, width: Array, a: Array, b: Array, c: Array) -> Array:
        growth = jnp.log1p(width / (start + c))
        return self.hazard(start, a, b, c) * (start + c) * growth * exprel((1 - b) * growth)

    def starts(self, crude: Crude) -> Starts:
        shift = 0.02 * jnp.min(crude.age)
        emphasis = (1 + crude.weight) ** -0.5  # or the infants' deaths would settle it alone
        intercept, slope = crude.log_line(jnp.log(crude.age + shift), emphasis)
        return [(jnp.exp(intercept), -slope, shift)]
