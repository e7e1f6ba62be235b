"""The laws of de Moivre, Gompertz, Makeham, Weibull and Azbel."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import InputError
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts, YearlyLaw
from jaxmort.models.special import exponential_integral, exprel, power, power_integral

BACKGROUND = "hazard that does not depend on age"
LEVEL = Parameter("b", "senescent hazard at age 0", lower=1e-50, log=True)
GROWTH = Parameter("c", "factor by which it grows in one unit of age", log=True)
_MODE = Parameter("m", "modal age of the senescent deaths")
_SPREAD = Parameter("sigma", "their spread: the hazard grows by e in this time", log=True)


class Constant(Law):
    """A hazard that is the same at every age: exponential lifetimes, or a background cause."""

    name = "constant"
    formula = "mu(x) = a"
    ages = (5, 14)
    parameters = (Parameter("a", BACKGROUND, lower=0),)
    level_powers = (1,)

    def hazard(self, x: Array, a: Array) -> Array:
        return a * jnp.ones_like(x)

    def integral(self, start: Array, width: Array, a: Array) -> Array:
        return a * width

    def starts(self, crude: Crude) -> Starts:
        return [(crude.level(0, jnp.inf),)]

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return theta * np.exp(by)


class DeMoivre(Law):
    """Deaths spread evenly up to a limiting age."""

    name = "de-moivre"
    formula = "mu(x) = 1 / (w - x)"
    source = "de Moivre (1729)"
    ages = (60, 90)
    parameters = (Parameter("w", "limiting age, beyond the oldest that is fitted", log=True),)

    @property
    def limiting_ages(self) -> tuple[str, ...]:
        return ("w",)

    def hazard(self, x: Array, w: Array) -> Array:
        return 1 / (w - x)

    def integral(self, start: Array, width: Array, w: Array) -> Array:
        return -jnp.log1p(-width / (w - start))

    def starts(self, crude: Crude) -> Starts:
        return [(1.1 * crude.oldest() + 1 / crude.level(0, jnp.inf),)]


class Gompertz(Law):
    """A hazard that grows exponentially with age."""

    name = "gompertz"
    formula = "mu(x) = b c^x"
    source = "Gompertz (1825)"
    ages = (40, 90)
    parameters = (LEVEL, GROWTH)
    level_powers = (1, 0)

    def hazard(self, x: Array, b: Array, c: Array) -> Array:
        return b * jnp.exp(jnp.log(c) * x)

    def integral(self, start: Array, width: Array, b: Array, c: Array) -> Array:
        return b * exponential_integral(start, width, jnp.log(c))

    def starts(self, crude: Crude) -> Starts:
        intercept, slope = crude.log_line(crude.age)
        return [(jnp.exp(intercept), jnp.exp(slope))]

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.array([theta[0] + by, theta[1] * np.exp(by)])


class Makeham(Law):
    """Gompertz's law with a constant background hazard."""

    name = "makeham"
    formula = "mu(x) = a + b c^x"
    source = "Makeham (1860)"
    ages = (30, 90)
    parameters = (Parameter("a", BACKGROUND, lower=0), LEVEL, GROWTH)
    level_powers = (1, 1, 0)

    def causes(self, x: Array, a: Array, b: Array, c: Array) -> dict[str, Array]:
        return {"background": a, "senescence": Gompertz().hazard(x, b, c)}

    def integral(self, start: Array, width: Array, a: Array, b: Array, c: Array) -> Array:
        return a * width + Gompertz().integral(start, width, b, c)

    def starts(self, crude: Crude) -> Starts:
        intercept, slope = crude.log_line(crude.age, crude.older_half())
        return [(crude.lowest() / 2, jnp.exp(intercept), jnp.exp(slope))]

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.append(theta[0] * np.exp(by), Gompertz().hastened(theta[1:], by))


class ModalGompertz(Law):
    """Gompertz's law in terms of the modal age at death."""

    name = "gompertz-modal"
    formula = "mu(x) = exp((x - m) / sigma) / sigma"
    source = "Carriere (1992)"
    ages = (40, 90)
    parameters = (_MODE, _SPREAD)

    def hazard(self, x: Array, m: Array, sigma: Array) -> Array:
        return jnp.exp((x - m) / sigma) / sigma

    def integral(self, start: Array, width: Array, m: Array, sigma: Array) -> Array:
        return self.hazard(start, m, sigma) * width * exprel(width / sigma)

    def starts(self, crude: Crude) -> Starts:
        return [modal_line(crude, 1.0)]

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.array([theta[0] - by * np.exp(theta[1]), theta[1]])

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.array([theta[0] * np.exp(-by), theta[1] - by])


class ModalMakeham(Law):
    """Makeham's law in terms of the modal age of the senescent deaths."""

    name = "makeham-modal"
    formula = "mu(x) = lam + exp((x - m) / sigma) / sigma"
    source = "Talawar and Agadi (2019)"
    ages = (30, 90)
    parameters = (Parameter("lam", BACKGROUND, lower=0), _MODE, _SPREAD)

    def causes(self, x: Array, lam: Array, m: Array, sigma: Array) -> dict[str, Array]:
        return {"background": lam, "senescence": ModalGompertz().hazard(x, m, sigma)}

    def integral(self, start: Array, width: Array, lam: Array, m: Array, sigma: Array) -> Array:
        return lam * width + ModalGompertz().integral(start, width, m, sigma)

    def starts(self, crude: Crude) -> Starts:
        return [(crude.lowest() / 2, *modal_line(crude, crude.older_half()))]

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.append(theta[0] * np.exp(by), ModalGompertz().raised(theta[1:], by))

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.append(theta[0] * np.exp(by), ModalGompertz().hastened(theta[1:], by))


def rising_line(crude: Crude, emphasis: Array | float) -> tuple[Array, Array]:
    """Level and slope of a Gompertz line through the data, made to rise if they do not."""
    slope = jnp.maximum(crude.log_line(crude.age, emphasis)[1], 0.2 / crude.oldest())
    return jnp.exp(crude.mean(jnp.log(crude.hazard) - slope * crude.age, emphasis)), slope


def modal_line(crude: Crude, emphasis: Array | float) -> tuple[Array, Array]:
    """Mode and spread of that line."""
    level, slope = rising_line(crude, emphasis)
    return jnp.log(slope / level) / slope, 1 / slope


class Weibull(Law):
    """A hazard that is a power of age."""

    name = "weibull"
    formula = "mu(x) = k x^m"
    source = "Weibull (1951)"
    ages = (40, 90)
    parameters = (
        Parameter("k", "hazard at age 1", lower=1e-150, log=True),
        Parameter("m", "power of age; the hazard falls if it is negative", lower=-0.999),
    )
    level_powers = (1, 0)

    def hazard(self, x: Array, k: Array, m: Array) -> Array:
        return k * power(x, m)

    def integral(self, start: Array, width: Array, k: Array, m: Array) -> Array:
        return k * power_integral(start, width, m)

    def log_mu(self, theta: Array, x: Array) -> Array:
        at_birth = jnp.where(theta[1] == 0, 0.0, -jnp.inf * jnp.sign(theta[1]))
        return theta[0] + jnp.where(
            x > 0, theta[1] * jnp.log(jnp.where(x > 0, x, 1.0)), jax.lax.stop_gradient(at_birth)
        )

    def starts(self, crude: Crude) -> Starts:
        intercept, slope = crude.log_line(jnp.log(crude.age))
        return [(jnp.exp(intercept), jnp.maximum(slope, -0.9))]

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray:
        return np.array([theta[0] + by * (theta[1] + 1), theta[1]])


class Azbel(YearlyLaw):
    """A probability of death that grows exponentially, and reaches 1 at age T."""

    name = "azbel"
    formula = "q(x) = exp(b (x - T))"
    source = "Azbel (1996)"
    ages = (30, 90)
    parameters = (
        Parameter("b", "slope of ln q", lower=1e-4, log=True),
        Parameter("T", "age at which q is 1"),
    )

    @staticmethod
    def convert(A: float, b: float, X: float) -> dict[str, float]:
        """The `b` and `T` of q(x) = A b exp(b (x - X)), in which A and X cannot be told apart."""
        if not (0 < A < math.inf and 0 < b < math.inf and math.isfinite(X)):
            raise InputError(f"A, b and X are {A}, {b} and {X}. Give finite ones, A and b above 0.")
        return {"b": b, "T": X - math.log(A * b) / b}

    def terms(self, x: Array, b: Array, T: Array) -> dict[str, Array]:
        return {self.name: jnp.exp(b * (x - T))}

    def starts(self, crude: Crude) -> Starts:
        q = crude.yearly(-jnp.expm1(-crude.hazard))
        level, slope = rising_line(q, 1.0)
        # The last class may be wide, and q must stay below 1 to its end.
        beyond = crude.oldest() + 1 + jnp.max(jnp.diff(crude.age)) / 2
        return [(slope, jnp.maximum(-jnp.log(level) / slope, beyond))]
