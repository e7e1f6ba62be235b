"""The four laws of Heligman and Pollard, and Kostaki's extension."""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Parameter, Starts, YearlyLaw
from jaxmort.models.phases import Phases, best_hump, only_if, young_deaths
from jaxmort.models.special import log_age, power

_YOUNG = "A^((x + B)^C) + D exp(-E ln(x / F)^2)"
_A = Parameter("A", "about q(1): the level of childhood mortality", 1e-8, 0.9, log=True)
_B = Parameter("B", "age shift, which sets q(0) against q(1)", 1e-8, 10, log=True)
_C = Parameter("C", "pace of the fall through childhood", 1e-3, 1, log=True)
_D = Parameter("D", "height of the young adults' hump", 0, 0.5)
_E = Parameter("E", "its sharpness", 0.1, 100, log=True)
_F = Parameter("F", "its age", 10, 40, log=True)
_G = Parameter("G", "level of senescent mortality at age 0", 1e-30, 1, log=True)
_H = Parameter("H", "factor by which it grows in a year", 1, 1.5, log=True)


def _childhood(x: Array, A: Array, B: Array, C: Array) -> Array:
    return jnp.exp(jnp.log(A) * jnp.exp(C * jnp.log(x + B)))


def _hump(x: Array, D: Array, E: Array, F: Array) -> Array:
    return jnp.where(x > 0, D * jnp.exp(-E * (log_age(x) - jnp.log(F)) ** 2), 0.0)


def _gompertz(x: Array, G: Array, H: Array) -> Array:
    return G * jnp.exp(jnp.log(H) * x)


class HeligmanPollard(YearlyLaw):
    """The odds of death as childhood, a hump of young adults, and senescence."""

    name = "heligman-pollard"
    formula = f"q(x) / (1 - q(x)) = {_YOUNG} + G H^x"
    source = "Heligman and Pollard (1980)"
    ages = (0, 100)
    parameters: ClassVar[tuple[Parameter, ...]] = (_A, _B, _C, _D, _E, _F, _G, _H)
    odds = True

    def terms(self, x: Array, *values: Array) -> dict[str, Array]:
        return {
            "childhood": _childhood(x, *values[:3]),
            "hump": _hump(x, *values[3:6]),
            "senescence": self.senescence(x, *values[6:]),
        }

    def senescence(self, x: Array, *values: Array) -> Array:
        return _gompertz(x, *values)

    def starts(self, crude: Crude) -> Starts:
        odds = Crude(crude.age - 0.499, jnp.expm1(jnp.minimum(crude.hazard, 1.5)), crude.weight)
        phases = Phases.of(odds)
        childhood = _childhood_start(odds, phases)
        rest = _childhood(odds.age, *childhood) + phases.senescence(odds.age)
        old = (phases.level, jnp.exp(phases.slope))
        sharp, broad = best_hump(odds, rest, (6.0, 20.0)), best_hump(odds, rest, (1.5,))
        noisy = young_deaths(crude) < 3000
        return [
            (*childhood, *sharp, *old),
            (*childhood, *broad, *old),
            only_if(noisy, (*childhood, *best_hump(odds, rest, (70.0,)), *old)),
        ]


def _childhood_start(odds: Crude, phases: Phases) -> tuple[Array, Array, Array]:
    """ln(-ln y) is a line in ln(x + B): it is drawn through ages 2 and 9, and B then fits age 0."""
    toddler = jnp.log(jnp.minimum(phases.toddler, 0.5))
    child = jnp.maximum(phases.child - phases.senescence(jnp.array(9.0)), phases.child / 2)
    C = jnp.clip(jnp.log(jnp.log(jnp.minimum(child, 0.5)) / toddler) / jnp.log(9 / 2), 0.07, 0.6)
    log_A = toddler / 2**C
    B = (jnp.log(jnp.minimum(phases.infant, 0.9)) / log_A) ** (1 / C)
    return jnp.exp(log_A), jnp.clip(B, 1e-6, 1.0), C


class HeligmanPollard2(HeligmanPollard):
    """Heligman and Pollard's three terms, adding up to q and not to its odds."""

    name = "heligman-pollard-2"
    formula = f"q(x) = {_YOUNG} + G H^x / (1 + G H^x)"
    odds = False

    def senescence(self, x: Array, *values: Array) -> Array:
        odds = _gompertz(x, *values)
        return odds / (1 + odds)


class HeligmanPollard3(HeligmanPollard2):
    """The second law of Heligman and Pollard, with a free bend at old ages."""

    name = "heligman-pollard-3"
    formula = f"q(x) = {_YOUNG} + G H^x / (1 + K G H^x)"
    parameters = (
        *HeligmanPollard.parameters,
        Parameter("K", "bend at old ages: q levels off at 1 / K, or steepens if K is negative"),
    )

    def senescence(self, x: Array, *values: Array) -> Array:
        odds = _gompertz(x, *values[:2])
        return odds / (1 + values[2] * odds)

    def starts(self, crude: Crude) -> Starts:
        return [(*start, 1.0) for start in super().starts(crude)]


class HeligmanPollard4(HeligmanPollard2):
    """The second law of Heligman and Pollard, with senescence in a power of age."""

    name = "heligman-pollard-4"
    formula = f"q(x) = {_YOUNG} + G H^(x^k) / (1 + G H^(x^k))"
    parameters = (
        *(_A, _B, _C, _D, _E, _F, _G),
        Parameter("H", "its growth in x^k", 1, 1e6, log=True),
        Parameter("k", "power of age", 0.2, 4),
    )

    def senescence(self, x: Array, *values: Array) -> Array:
        return super().senescence(power(x, values[2]), *values[:2])

    def starts(self, crude: Crude) -> Starts:
        return [(*start, 1.0) for start in super().starts(crude)]


class Kostaki(HeligmanPollard):
    """Heligman and Pollard's law with a hump whose two sides differ."""

    name = "kostaki"
    formula = f"q(x) / (1 - q(x)) = {_YOUNG} + G H^x, with E = E1 up to age F and E2 after it"
    source = "Kostaki (1992)"
    parameters = (
        *(_A, _B, _C, _D),
        replace(_E, name="E1", meaning="its sharpness before the peak"),
        replace(_E, name="E2", meaning="its sharpness after the peak", lower=0.01),
        *(_F, _G, _H),
    )

    def terms(self, x: Array, *values: Array) -> dict[str, Array]:
        E1, E2, F = values[4:7]
        return super().terms(x, *values[:4], jnp.where(x <= F, E1, E2), *values[6:])

    def starts(self, crude: Crude) -> Starts:
        starts = super().starts(crude)
        skewed = (*starts[0][:4], 20.0, 1.0, 20.0, *starts[0][6:])
        return [*((*start[:5], *start[4:]) for start in starts), skewed]
