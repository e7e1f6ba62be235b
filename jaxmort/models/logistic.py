"""Laws whose hazard levels off at the oldest ages."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.models.classical import BACKGROUND, GROWTH, LEVEL, rising_line
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts
from jaxmort.models.special import exponential_integral, exprel, log1prel

_LEVEL = Parameter("a", "level of the senescent hazard at age 0", lower=1e-50, log=True)
_SLOPE = Parameter("b", "its rate of growth before it levels off", lower=0)
_CONSTANT = Parameter("c", BACKGROUND, lower=0)


def _levelled(gompertz: Array, denominator: Array, frailty: Array) -> Array:
    """The integral of g / d where d' = frailty g, from that of g and from d at the start."""
    ratio = gompertz / denominator
    return ratio * log1prel(frailty * ratio)


class Beard(Law):
    """A logistic hazard whose plateau is 1 / k."""

    name = "beard"
    formula = "mu(x) = a exp(b x) / (1 + k a exp(b x))"
    source = "Beard (1971)"
    ages = (60, 110)
    parameters = (_LEVEL, _SLOPE, Parameter("k", "one over the plateau of the hazard", lower=0))
    level_powers = (1, 0, -1)

    def hazard(self, x: Array, a: Array, b: Array, k: Array) -> Array:
        return 1 / (k + jnp.exp(-b * x) / a)

    def integral(self, start: Array, width: Array, a: Array, b: Array, k: Array) -> Array:
        rising = a * jnp.exp(b * start)
        return _levelled(rising * width * exprel(b * width), 1 + k * rising, k * b)

    def starts(self, crude: Crude) -> Starts:
        return [(*rising_line(crude, 1.0), 0.1 / jnp.max(crude.hazard))]


class Kannisto(Law):
    """A logistic hazard whose plateau is 1 a year: the usual law for ages over 80."""

    name = "kannisto"
    formula = "mu(x) = a exp(b x) / (1 + a exp(b x))"
    source = "Thatcher, Kannisto and Vaupel (1998)"
    ages = (80, 110)
    parameters = (_LEVEL, _SLOPE)

    def hazard(self, x: Array, a: Array, b: Array) -> Array:
        return Beard().hazard(x, a, b, jnp.ones(()))

    def integral(self, start: Array, width: Array, a: Array, b: Array) -> Array:
        return Beard().integral(start, width, a, b, jnp.ones(()))

    def starts(self, crude: Crude) -> Starts:
        odds = crude.hazard / jnp.maximum(1 - crude.hazard, 0.3)
        return [rising_line(Crude(crude.age, odds, crude.weight), 1.0)]


class GammaGompertz(Law):
    """The hazard of a population of Gompertz lives whose frailty at birth has a gamma law."""

    name = "gamma-gompertz"
    formula = "mu(x) = a exp(b x) / (1 + gamma a (exp(b x) - 1) / b)"
    source = "Vaupel, Manton and Stallard (1979)"
    ages = (60, 110)
    parameters = (_LEVEL, _SLOPE, Parameter("gamma", "variance of the frailty", lower=0))
    level_powers = (1, 0, -1)

    def hazard(self, x: Array, a: Array, b: Array, gamma: Array) -> Array:
        return 1 / (jnp.exp(-b * x) / a + gamma * x * exprel(-b * x))

    def integral(self, start: Array, width: Array, a: Array, b: Array, gamma: Array) -> Array:
        before = a * start * exprel(b * start)
        return _levelled(a * exponential_integral(start, width, b), 1 + gamma * before, gamma)

    def starts(self, crude: Crude) -> Starts:
        return [(*rising_line(crude, 1.0), 0.02)]


class _WithConstant(Law):
    """The law `plain` with a background hazard as its last parameter."""

    ages = (30, 110)
    plain: ClassVar[Law]

    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        return {"background": values[-1], "senescence": self.plain.hazard(x, *values[:-1])}

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        return values[-1] * width + self.plain.integral(start, width, *values[:-1])

    def starts(self, crude: Crude) -> Starts:
        older = Crude(crude.age, crude.hazard, crude.weight * crude.older_half())
        return [(*start, crude.lowest() / 2) for start in self.plain.starts(older)]


class KannistoMakeham(_WithConstant):
    """Kannisto's law with a constant background hazard."""

    name = "kannisto-makeham"
    formula = "mu(x) = c + a exp(b x) / (1 + a exp(b x))"
    source = Kannisto.source
    parameters = (*Kannisto.parameters, _CONSTANT)
    plain = Kannisto()


class BeardMakeham(_WithConstant):
    """Beard's law with a constant background hazard."""

    name = "beard-makeham"
    formula = "mu(x) = c + a exp(b x) / (1 + k a exp(b x))"
    source = Beard.source
    parameters = (*Beard.parameters, _CONSTANT)
    level_powers = (*Beard.level_powers, 1)
    plain = Beard()


class GammaGompertzMakeham(_WithConstant):
    """The gamma-Gompertz law with a constant background hazard."""

    name = "gamma-gompertz-makeham"
    formula = "mu(x) = c + a exp(b x) / (1 + gamma a (exp(b x) - 1) / b)"
    source = GammaGompertz.source
    parameters = (*GammaGompertz.parameters, _CONSTANT)
    level_powers = (*GammaGompertz.level_powers, 1)
    plain = GammaGompertz()


class Perks(Law):
    """Makeham's law, damped so that it levels off at b / d."""

    name = "perks"
    formula = "mu(x) = (a + b c^x) / (1 + d c^x)"
    source = "Perks (1932)"
    ages = (30, 110)
    parameters = (
        Parameter("a", "hazard of the young", lower=0),
        LEVEL,
        GROWTH,
        Parameter("d", "damping at the oldest ages", lower=0),
    )
    level_powers = (1, 1, 0, 0)

    def causes(self, x: Array, a: Array, b: Array, c: Array, d: Array) -> dict[str, Array]:
        falling = jnp.exp(-jnp.log(c) * x)
        return {"background": a * falling / (falling + d), "senescence": b / (falling + d)}

    def integral(self, start: Array, width: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
        slope = jnp.log(c)
        rising = jnp.exp(slope * start)
        damped = _levelled(rising * width * exprel(slope * width), 1 + d * rising, d * slope)
        return a * width + (b - a * d) * damped

    def starts(self, crude: Crude) -> Starts:
        level, slope = rising_line(crude, crude.older_half())
        return [(crude.lowest() / 2, level, jnp.exp(slope), 0.1 * level / jnp.max(crude.hazard))]
