"""The inverse Weibull and inverse Gompertz laws, whose hazards rise and then level or fall."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts
from jaxmort.models.special import exprel, log_age

_SIGMA = Parameter("sigma", "spread of the ages at death", 1e-6, 1e12, log=True)


class _Inverse(Law):
    """Survival in proportion to 1 - exp(-exp(t)), where t falls with age."""

    def index(self, x: Array, m: Array, sigma: Array) -> tuple[Array, Array]:
        """t, and the rate at which it falls."""
        raise NotImplementedError

    def hazard(self, x: Array, m: Array, sigma: Array) -> Array:
        t, pace = self.index(x, m, sigma)
        z = _bounded_exp(t)
        return jnp.where(t < _HIGHEST, pace * jnp.exp(-z) / exprel(-z), 0.0)

    def integral(self, start: Array, width: Array, m: Array, sigma: Array) -> Array:
        before, after = (_log_survival(self.index(x, m, sigma)[0]) for x in (start, start + width))
        return jnp.maximum(before - after, 0)

    def survival(self, x: Array, m: Array, sigma: Array) -> Array:
        return -jnp.expm1(-_bounded_exp(self.index(x, m, sigma)[0]))


# Above this t, exp(-exp(t)) is 0 for all purposes.
_HIGHEST = 6.0


def _bounded_exp(t: Array) -> Array:
    return jnp.exp(jnp.where(t > _HIGHEST, _HIGHEST, t))


def _log_survival(t: Array) -> Array:
    z = _bounded_exp(t)
    return jnp.where(t > 0, jnp.log1p(-jnp.exp(-jnp.maximum(z, 0.5))), t + jnp.log(exprel(-z)))


def _spreads() -> tuple[Array, Array]:
    """A grid of falls in t over the data's ages, and of t in their middle."""
    falls, middles = np.meshgrid(np.geomspace(0.02, 12, 10), np.linspace(-2, 2.4, 12))
    return jnp.asarray(falls), jnp.asarray(middles)


class InverseWeibull(_Inverse):
    """A hazard that rises from 0 to a peak and then falls slowly."""

    name = "inverse-weibull"
    formula = "S(x) = 1 - exp(-(x / m)^(-m / sigma))"
    source = "Carriere (1992)"
    ages = (10, 35)
    parameters = (Parameter("m", "age by which 37% have died", 1e-6, 1e9, log=True), _SIGMA)

    def index(self, x: Array, m: Array, sigma: Array) -> tuple[Array, Array]:
        shape = m / sigma
        return shape * (jnp.log(m) - log_age(x)), shape / jnp.where(x > 0, x, 1.0)

    def starts(self, crude: Crude) -> Starts:
        falls, middles = _spreads()
        middle, shape = crude.mean(crude.age), 3 * falls
        m = jnp.minimum(middle * jnp.exp(middles / shape), 1e8)
        return [crude.best(self.hazard, m, m / shape)]


class InverseGompertz(_Inverse):
    """A hazard that rises to a plateau of 1 / sigma."""

    name = "inverse-gompertz"
    formula = "S(x) = (1 - exp(-exp((m - x) / sigma))) / (1 - exp(-exp(m / sigma)))"
    source = "Carriere (1992)"
    ages = (10, 35)
    parameters = (Parameter("m", "modal age at death", lower=0), _SIGMA)

    def index(self, x: Array, m: Array, sigma: Array) -> tuple[Array, Array]:
        return (m - x) / sigma, 1 / sigma

    def survival(self, x: Array, m: Array, sigma: Array) -> Array:
        return super().survival(x, m, sigma) / super().survival(jnp.zeros(()), m, sigma)

    def starts(self, crude: Crude) -> Starts:
        falls, middles = _spreads()
        sigma = crude.oldest() / falls
        return [crude.best(self.hazard, crude.mean(crude.age) + middles * sigma, sigma)]
