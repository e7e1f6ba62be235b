"""Laws for the whole of life that add a falling and a rising exponential, or the like."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf
from jaxtyping import Array

from jaxmort.models.classical import BACKGROUND
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Limit, Parameter, Starts, YearlyLaw
from jaxmort.models.phases import Hump, Phases, only_if, spikes, young_deaths
from jaxmort.models.special import exponential_integral, power

_CHILDHOOD = (
    Parameter("a1", "childhood mortality at birth", lower=1e-10, log=True),
    Parameter("b1", "its rate of fall", 0.01, 20, log=True),
)
_SENESCENCE = (
    Parameter("a3", "senescent mortality at age 0", lower=1e-30, log=True),
    Parameter("b3", "its rate of growth", lower=0),
)
_HEIGHT = Parameter("a2", "height of the young adults' hump", lower=0)


class Siler(Law):
    """Three competing hazards: one that falls, one that is constant and one that rises."""

    name = "siler"
    formula = "mu(x) = a1 exp(-b1 x) + a2 + a3 exp(b3 x)"
    source = "Siler (1979)"
    ages = (0, 100)
    parameters = (*_CHILDHOOD, Parameter("a2", BACKGROUND, lower=0), *_SENESCENCE)
    level_powers = (1, 0, 1, 1, 0)
    _reverse_mode = True

    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        a1, b1, a2, a3, b3 = values
        childhood, senescence = a1 * jnp.exp(-b1 * x), a3 * jnp.exp(b3 * x)
        return {"childhood": childhood, "background": a2, "senescence": senescence}

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        a1, b1, a2, a3, b3 = values
        childhood = a1 * exponential_integral(start, width, -b1)
        return childhood + a2 * width + a3 * exponential_integral(start, width, b3)

    def starts(self, crude: Crude) -> Starts:
        phases = Phases.of(crude)
        return [(*phases.decay(), phases.child, phases.level, phases.slope)]

    def limit(self, stalled: Mapping[str, np.ndarray]) -> Limit:
        """Where childhood is over within the first class, only a1 / b1 can be seen."""
        steepest = _CHILDHOOD[1].upper
        return Limit({"a1": stalled["a1"] / stalled["b1"] * steepest, "b1": steepest}, {})


class Thiele(Law):
    """A falling exponential, a normal hump and a rising exponential."""

    name = "thiele"
    formula = "mu(x) = a1 exp(-b1 x) + a2 exp(-b2 (x - c)^2 / 2) + a3 exp(b3 x)"
    source = "Thiele (1871)"
    ages = (0, 100)
    parameters = (
        *_CHILDHOOD,
        _HEIGHT,
        Parameter("b2", "its sharpness: one over its variance", 1e-4, 1, log=True, stride=1),
        Parameter("c", "its age", 10, 40, stride=4),
        *_SENESCENCE,
    )
    level_powers = (1, 0, 1, 0, 0, 1, 0)
    _reverse_mode = True

    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        a1, b1, a2, b2, c, a3, b3 = values
        return {
            "childhood": a1 * jnp.exp(-b1 * x),
            "hump": a2 * jnp.exp(-b2 * (x - c) ** 2 / 2),
            "senescence": a3 * jnp.exp(b3 * x),
        }

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        a1, b1, a2, b2, c, a3, b3 = values
        scale = jnp.sqrt(b2 / 2)
        share = (erf(scale * (start + width - c)) - erf(scale * (start - c))) / 2
        rest = Siler().integral(start, width, a1, b1, jnp.zeros(()), a3, b3)
        return rest + a2 * math.sqrt(math.pi) / scale * share

    def starts(self, crude: Crude) -> Starts:
        phases = Phases.of(crude)
        childhood, old = phases.decay(), (phases.level, phases.slope)
        humps = _humps(crude, phases)
        return [
            *(
                (*childhood, height, 2 * sharp / peak**2, peak, *old)
                for height, sharp, peak in humps
            ),
            (*childhood, crude.level(10, 40) / 2, 0.002, 30.0, *old),
        ]


class RogersPlanck(YearlyLaw):
    """Siler's three terms for q, with a skewed hump of young adults."""

    name = "rogers-planck"
    formula = "q(x) = a0 + a1 exp(-b1 x) + a2 exp(-b2 (x - m2) - exp(-c2 (x - m2))) + a3 exp(b3 x)"
    source = "Rogers and Planck (1983)"
    ages = (0, 90)
    parameters = (
        Parameter("a0", "mortality that does not depend on age", lower=0),
        *_CHILDHOOD,
        Parameter("a2", "level of the young adults' hump", lower=0),
        Parameter("b2", "its rate of fall", 0, 0.5, stride=0.15),
        Parameter("c2", "its rate of rise", 0.2, 3, log=True, stride=0.5),
        Parameter("m2", "its position", 10, 40, stride=4),
        *_SENESCENCE,
    )
    _reverse_mode = True

    def terms(self, x: Array, *values: Array) -> dict[str, Array]:
        a0, a1, b1, a2, b2, c2, m2, a3, b3 = values
        return {
            "background": a0,
            "childhood": a1 * jnp.exp(-b1 * x),
            "hump": a2 * jnp.exp(-b2 * (x - m2) - jnp.exp(-c2 * (x - m2))),
            "senescence": a3 * jnp.exp(b3 * x),
        }

    def starts(self, crude: Crude) -> Starts:
        q = _probabilities(crude)
        phases = Phases.of(q)
        young = (phases.child / 2, phases.infant, phases.decay()[1])
        # The start must keep q below 1 to the end of the last class.
        level = phases.level / jnp.maximum(phases.senescence(q.oldest() + 3) / 0.9, 1)
        humps = [
            (math.e * height, jnp.sqrt(2 * sharp) / peak, jnp.sqrt(2 * sharp) / peak, peak)
            for height, sharp, peak in _humps(q, phases)
        ]
        steps = [(q.level(18, 30) / 2, 0.02, 0.5, 17.0), (q.level(30, 50) / 2, 0.0, 0.25, 40.0)]
        narrow = (q.level(18, 30), 0.45, 0.33, 21.0)
        # Where many children die, the hump may serve better as a second childhood term.
        early = only_if(phases.toddler > 0.0005, (phases.child, 0.5, 0.2, 10.0))
        # A hump may also rise within one year: at the usual ages, or at a chance excess.
        sudden = [(q.level(18, 30) / 2, 0.08, 3.0, age) for age in (14.5, 16.7)]
        noisy = young_deaths(crude) < 500
        chance = [only_if(noisy, (2 * height, 0.5, 3.0, at - 0.3)) for height, at in spikes(q, 3)]
        shapes: Starts = [*humps, *steps, narrow, early, *sudden, *chance]
        return [(*young, *hump, level, phases.slope) for hump in shapes]


class Wittstein(YearlyLaw):
    """A childhood term and an old-age term of one shape, with q reaching 1 at age M."""

    name = "wittstein"
    formula = "q(x) = A^(-(B x)^N) / B + A^(-(M - x)^N)"
    source = "Wittstein (1883)"
    ages = (0, 90)
    parameters = (
        Parameter("A", "base of both terms", 1.000001, 1e3, log=True),
        Parameter("B", "about 1 / q(0)", 1, 1e5, log=True),
        Parameter("M", "age at which q is 1", upper=300),
        Parameter("N", "power of age in both terms", 0.1, 3),
    )

    def terms(self, x: Array, A: Array, B: Array, M: Array, N: Array) -> dict[str, Array]:
        senescence = jnp.exp(-jnp.log(A) * power(M - x, N))
        return {
            "childhood": jnp.exp(-jnp.log(A) * power(B * x, N)) / B,
            "senescence": jnp.where(x <= M, senescence, jnp.nan),
        }

    def starts(self, crude: Crude) -> Starts:
        q = _probabilities(crude)
        B, old = 1 / q.level(0, 1), q.within(20, 100)
        beyond, N = map(np.ravel, np.meshgrid([4, 8, 14, 22, 35], [0.4, 0.55, 0.7, 1, 1.3]))
        M = jnp.maximum(q.oldest(), 88) + beyond
        distance = power(M[:, None] - q.age[None], jnp.asarray(N)[:, None])
        weighted = distance * (old * q.weight)[None]
        log_A = -(weighted @ jnp.log(q.hazard)) / jnp.sum(weighted * distance, axis=1)
        return [crude.best(self.hazard, jnp.exp(log_A), B, M, N)]


def _humps(crude: Crude, phases: Phases) -> list[Hump]:
    level, rate = phases.decay()
    childhood = level * jnp.exp(-rate * crude.age) + phases.child
    return phases.humps(crude, childhood, 3, jnp.ones_like(crude.age))


def _probabilities(crude: Crude) -> Crude:
    return crude.yearly(-jnp.expm1(-crude.hazard))
