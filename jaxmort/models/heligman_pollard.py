"""The four laws of Heligman and Pollard, and Kostaki's extension."""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.elementary import log
from jaxmort.models.base import Theta
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Limit, Parameter, Starts, YearlyLaw
from jaxmort.models.phases import Hump, Phases, only_if, young_deaths
from jaxmort.models.special import log_age, power

_ANCHOR = 65.0
_YOUNG = "A^((x + B)^C) + D exp(-E ln(x / F)^2)"
_A = Parameter("A", "about q(1): the level of childhood mortality", 1e-7, 0.9, log=True)
_B = Parameter("B", "age shift, which sets q(0) against q(1)", 1e-8, 10, log=True)
_C = Parameter("C", "pace of the fall through childhood", 1e-3, 1, log=True)
_D = Parameter("D", "height of the young adults' hump", 0, 0.5)
_E = Parameter("E", "its sharpness", 0.1, 100, log=True, stride=1)
_F = Parameter("F", "its age", 10, 40, log=True, stride=0.2)
_G = Parameter("G", "level of senescent mortality at age 0", 1e-30, 1, log=True)
_H = Parameter("H", "factor by which it grows in a year", 1, 1.5, log=True)


class _AboveOne(Parameter):
    """Searched as ln ln H, which trades against the power k along a straight line."""

    def internal(self, value: ArrayLike, xp: ModuleType = np) -> Any:
        return super().internal(super().internal(value, xp), xp)

    def natural(self, internal: ArrayLike, xp: ModuleType = jnp) -> Any:
        return xp.exp(xp.exp(internal))


def _childhood(x: Array, A: Array, B: Array, C: Array) -> Array:
    return jnp.exp(jnp.log(A) * jnp.exp(C * log(x + B)))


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
    _reverse_mode = True

    def terms(self, x: Array, *values: Array) -> dict[str, Array]:
        return {
            "childhood": _childhood(x, *values[:3]),
            "hump": _hump(x, *values[3:6]),
            "senescence": self.senescence(x, *values[6:]),
        }

    def senescence(self, x: Array, *values: Array) -> Array:
        return _gompertz(x, *values)

    def starts(self, crude: Crude) -> Starts:
        odds = crude.yearly(jnp.expm1(jnp.minimum(crude.hazard, 1.5)))
        phases = Phases.of(odds)
        childhood = _childhood_start(phases)
        old = (phases.level, jnp.exp(phases.slope))
        humps = phases.humps(odds, _childhood(odds.age, *childhood), 4)
        deaths, usual = young_deaths(crude), Hump.usual(odds)
        doubtful = (deaths < 1500) & (humps[0].sharpness > 12)
        return [
            *((*childhood, *hump, *old) for hump in humps),
            only_if(doubtful | (len(self.parameters) > 8), (*childhood, *usual, *old)),
            only_if(deaths < 300, (*_brief_childhood(odds, phases), *usual, *old)),
        ]

    def limit(self, stalled: Mapping[str, np.ndarray]) -> Limit:
        return Limit({"B": stalled["B"] ** stalled["C"], "C": 1.0}, {})


def _childhood_start(phases: Phases) -> tuple[Array, ...]:
    """ln(-ln y) is a line in ln(x + B), whose slope C is read between ages 2 and 9."""
    child = jnp.maximum(phases.child - phases.senescence(jnp.array(9.0)), phases.child / 2)
    logs = jnp.log(jnp.minimum(jnp.stack([phases.toddler, child]), 0.5))
    C = jnp.clip(jnp.log(logs[1] / logs[0]) / jnp.log(4.5), 0.07, 0.4)
    return _through_infancy(phases, logs[0] / 2**C, C)


def _brief_childhood(odds: Crude, phases: Phases) -> tuple[Array, ...]:
    """A term that is over by age 3, or by age 1, which may do as well where deaths are few."""
    at_one = jnp.sum(odds.weight * (jnp.abs(odds.age - 1) < 0.5)) > 1
    log_A = jnp.where(at_one, jnp.log(jnp.minimum(phases.toddler, 0.5)) / 1.3, np.log(_A.lower))
    return _through_infancy(phases, log_A, jnp.ones(()))


def _through_infancy(phases: Phases, log_A: Array, C: Array) -> tuple[Array, ...]:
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
        starts = super().starts(crude)
        broad = (*starts[0][:4], 1.3, 39.0, *starts[0][6:])
        # With K below 1, high odds would start q above 1.
        odds = _gompertz(crude.oldest() + 3, *map(jnp.asarray, broad[6:]))
        return [(*start, jnp.maximum(0.5, 1 - 0.5 / odds)) for start in (*starts, broad)]


class HeligmanPollard4(HeligmanPollard2):
    """The second law of Heligman and Pollard, with senescence in a power of age."""

    name = "heligman-pollard-4"
    formula = f"q(x) = {_YOUNG} + G H^(x^k) / (1 + G H^(x^k))"
    parameters = (
        *(_A, _B, _C, _D, _E, _F, replace(_G, lower=0, upper=math.inf)),
        _AboveOne("H", "its growth in x^k", 1 + 1e-9, 1e6, log=True),
        Parameter("k", "power of age", 0.2, 4),
    )

    anchor: Any = eqx.field(default=0.0, kw_only=True, repr=False)
    """The age at which the solver measures G. At 0, G swings too far with k to be followed."""

    def centred(self, first: np.ndarray, last: np.ndarray, held: frozenset[str]) -> Self:
        return type(self)(anchor=np.full_like(first, 0.0 if "G" in held else _ANCHOR))

    def reported(self, theta: Theta) -> Theta:
        values = super().reported(theta)
        return values.at[6].set(self._odds(jnp.zeros(()), *values[6:]))

    def senescence(self, x: Array, *values: Array) -> Array:
        odds = self._odds(x, *values)
        return odds / (1 + odds)

    def starts(self, crude: Crude) -> Starts:
        starts = super().starts(crude)
        broad = (*starts[0][:4], 1.3, 39.0, *starts[0][6:])
        G, H = map(jnp.asarray, broad[6:])
        # A power above 1 leaves more to the line and less to the hump, which is then narrow.
        k = 1.6
        steep = jnp.exp(jnp.log(H) * _ANCHOR ** (1 - k) / k)
        level = G * H**_ANCHOR * steep ** (power(self.anchor, jnp.array(k)) - _ANCHOR**k)
        return [
            *((*start[:6], G * H**self.anchor, H, 1.0) for start in (*starts, broad)),
            (*broad[:3], crude.level(18, 30) / 3, 20.0, 21.0, level, steep, k),
        ]

    def _odds(self, x: Array, G: Array, H: Array, k: Array) -> Array:
        return _gompertz(power(x, k) - power(self.anchor, k), G, H)


class Kostaki(HeligmanPollard):
    """Heligman and Pollard's law with a hump whose two sides differ."""

    name = "kostaki"
    formula = f"q(x) / (1 - q(x)) = {_YOUNG} + G H^x, with E = E1 up to age F and E2 after it"
    source = "Kostaki (1992)"
    parameters = (
        *(_A, _B, _C, _D),
        replace(_E, name="E1", meaning="its sharpness before the peak"),
        replace(_E, name="E2", meaning="its sharpness after the peak"),
        *(_F, _G, _H),
    )

    def terms(self, x: Array, *values: Array) -> dict[str, Array]:
        E1, E2, F = values[4:7]
        return super().terms(x, *values[:4], jnp.where(x <= F, E1, E2), *values[6:])

    def starts(self, crude: Crude) -> Starts:
        starts = super().starts(crude)
        skewed = [(20.0, 1.0, 20.0), (100.0, 0.1, 40.0)]
        return [
            *((*start[:5], *start[4:]) for start in starts),
            *((*starts[0][:4], *hump, *starts[0][6:]) for hump in skewed),
        ]
