"""The laws of Gompertz, Makeham and Weibull."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter
from jaxmort.models.special import exponential_integral, power, power_integral

_LEVEL = Parameter("b", "senescent hazard at age 0", log=True)
_GROWTH = Parameter("c", "factor by which it grows in one unit of age", log=True)


class Gompertz(Law):
    """A hazard that grows exponentially with age."""

    name = "gompertz"
    formula = "mu(x) = b c^x"
    source = "Gompertz (1825)"
    parameters = (_LEVEL, _GROWTH)

    def hazard(self, x: Array, b: Array, c: Array) -> Array:
        return b * jnp.exp(jnp.log(c) * x)

    def integral(self, start: Array, width: Array, b: Array, c: Array) -> Array:
        return b * exponential_integral(start, width, jnp.log(c))

    def starts(self, crude: Crude) -> list[tuple[Array, ...]]:
        intercept, slope = crude.log_line(crude.age)
        return [(jnp.exp(intercept), jnp.exp(slope))]


class Makeham(Law):
    """Gompertz's law with a constant background hazard."""

    name = "makeham"
    formula = "mu(x) = a + b c^x"
    source = "Makeham (1860)"
    parameters = (Parameter("a", "hazard that does not depend on age", lower=0), _LEVEL, _GROWTH)

    def hazard(self, x: Array, a: Array, b: Array, c: Array) -> Array:
        return a + Gompertz().hazard(x, b, c)

    def integral(self, start: Array, width: Array, a: Array, b: Array, c: Array) -> Array:
        return a * width + Gompertz().integral(start, width, b, c)

    def starts(self, crude: Crude) -> list[tuple[Array, ...]]:
        intercept, slope = crude.log_line(crude.age, crude.older_half())
        return [(crude.lowest() / 2, jnp.exp(intercept), jnp.exp(slope))]


class Weibull(Law):
    """A hazard that is a power of age."""

    name = "weibull"
    formula = "mu(x) = k x^m"
    source = "Weibull (1951)"
    parameters = (
        Parameter("k", "hazard at age 1", log=True),
        Parameter("m", "power of age; the hazard falls if it is negative", lower=-0.999),
    )

    def hazard(self, x: Array, k: Array, m: Array) -> Array:
        return k * power(x, m)

    def integral(self, start: Array, width: Array, k: Array, m: Array) -> Array:
        return k * power_integral(start, width, m)

    def starts(self, crude: Crude) -> list[tuple[Array, ...]]:
        intercept, slope = crude.log_line(jnp.log(crude.age))
        return [(jnp.exp(intercept), jnp.maximum(slope, -0.9))]
