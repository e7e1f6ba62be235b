"""Laws under which the log of the age at death is normal or logistic. Their hazards can peak."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm
from jaxtyping import Array

from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts
from jaxmort.models.special import log_age, power


def _candidates(crude: Crude) -> tuple[Array, Array]:
    """A grid of the centre of ln x and of its spread, around the ages at which lives die."""
    spread, deviates = np.meshgrid(np.geomspace(0.02, 8, 14), np.linspace(-5, 2, 15))
    return crude.mean(jnp.log(crude.age)) - deviates * spread, jnp.asarray(spread)


class LogNormal(Law):
    """A hazard that rises from 0 to a peak, and then falls."""

    name = "log-normal"
    formula = "S(x) = 1 - Phi((ln x - m) / sigma)"
    source = "Boag (1949)"
    ages = (40, 90)
    may_fall = True
    parameters = (
        Parameter("m", "mean of the log of the age at death", -300, 300),
        Parameter("sigma", "its standard deviation", 1e-4, 1e3, log=True, stride=1.0),
    )

    def hazard(self, x: Array, m: Array, sigma: Array) -> Array:
        return jnp.exp(_log_normal_hazard(x, m, sigma))

    def log_mu(self, theta: Array, x: Array) -> Array:
        return _log_normal_hazard(x, *self._values(theta))

    def integral(self, start: Array, width: Array, m: Array, sigma: Array) -> Array:
        before, after = (_normal_integral((log_age(x) - m) / sigma) for x in (start, start + width))
        return jnp.maximum(after - before, 0)

    def starts(self, crude: Crude) -> Starts:
        return [crude.best(self.hazard, *_candidates(crude))]

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.array([theta[0] - by, theta[1]])


def _log_normal_hazard(x: Array, m: Array, sigma: Array) -> Array:
    z = (log_age(x) - m) / sigma
    return norm.logpdf(z) - jnp.log(sigma) - log_age(x) + _normal_integral(z)


def _normal_integral(z: Array) -> Array:
    """-ln(1 - Phi(z)), to full relative precision in both tails."""
    early = z < 0
    few_dead = -jnp.log1p(-ndtr(jnp.where(early, z, 0.0)))
    return jnp.where(early, few_dead, -log_ndtr(-jnp.where(early, 0.0, z), series_order=6))


class LogLogistic(Law):
    """A hazard that starts as a power of age, and in the end falls as beta / x."""

    name = "log-logistic"
    formula = "S(x) = 1 / (1 + (x / alpha)^beta)"
    source = "Bennett (1983)"
    ages = (40, 90)
    may_fall = True
    parameters = (
        Parameter("alpha", "median age at death", 1e-100, 1e100, log=True),
        Parameter("beta", "shape; above 1 the hazard has a peak", 1e-3, 1e4, log=True, stride=1.0),
    )

    def hazard(self, x: Array, alpha: Array, beta: Array) -> Array:
        dead = jax.nn.sigmoid(beta * (log_age(x) - jnp.log(alpha)))
        at_birth = beta / alpha * power(jnp.zeros(()), beta - 1)
        return jnp.where(
            x > 0, beta * dead / jnp.where(x > 0, x, 1.0), jax.lax.stop_gradient(at_birth)
        )

    def integral(self, start: Array, width: Array, alpha: Array, beta: Array) -> Array:
        before, after = (
            jax.nn.softplus(beta * (log_age(x) - jnp.log(alpha))) for x in (start, start + width)
        )
        return jnp.maximum(after - before, 0)

    def starts(self, crude: Crude) -> Starts:
        centre, spread = _candidates(crude)
        return [crude.best(self.hazard, jnp.exp(centre), 1.7 / spread)]

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.array([theta[0] - by, theta[1]])
