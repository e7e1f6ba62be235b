"""Carriere's mixtures of lives that end in childhood, in young adulthood and in old age."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.elementary import log
from jaxmort.models.base import earlier
from jaxmort.models.classical import ModalMakeham
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Limit, Parameter, Starts
from jaxmort.models.extreme_value import InverseGompertz, InverseWeibull
from jaxmort.models.phases import Hump, Phases, only_if, spikes, young_deaths
from jaxmort.models.special import log_age, power

_BRIEFEST = 3e-3
_FIRST = "S(x) = phi1 exp(-(x / m1)^(m1 / sigma1))"
_THIRD = "(1 - phi1 - phi2) exp(-lam x + exp(-m3 / sigma3) - exp((x - m3) / sigma3))"


class Carriere(Law):
    """A mixture of Weibull, inverse Weibull and Makeham lifetimes."""

    name = "carriere"
    formula = f"{_FIRST} + phi2 (1 - exp(-(x / m2)^(-m2 / sigma2))) + {_THIRD}"
    source = "Carriere (1992), with the constant of Talawar and Agadi (2019)"
    ages = (0, 100)
    parameters = (
        Parameter("phi1", "share of lives that end by childhood causes", 0, 1),
        Parameter("m1", "their location in age", 1e-3, 10, log=True, stride=0.7),
        Parameter("sigma1", "their spread", _BRIEFEST, 200, log=True, stride=0.5),
        Parameter("phi2", "share that end in the young adults' hump", 0, 1),
        Parameter("m2", "their location", 10, 40, log=True, stride=0.25),
        Parameter("sigma2", "their spread", 0.3, 80, log=True, stride=0.5),
        Parameter("m3", "modal age of the senescent deaths", 20, 120),
        Parameter("sigma3", "their spread", 2, 50, log=True),
        Parameter("lam", "constant hazard of that third group", lower=0),
    )
    _reverse_mode = True
    hump: ClassVar[InverseWeibull | InverseGompertz] = InverseWeibull()

    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        _, m1, sigma1, _, m2, sigma2, m3, sigma3, lam = values
        hazards = {
            "childhood": power(x / m1, m1 / sigma1 - 1) / sigma1,
            "hump": self.hump.hazard(x, m2, sigma2),
            "senescence": ModalMakeham().hazard(x, lam, m3, sigma3),
        }
        alive = self._alive(x, *values)
        return {
            name: jnp.where(group > 0, hazard, 0.0) * group / sum(alive)
            for (name, hazard), group in zip(hazards.items(), alive, strict=True)
        }

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        before, after = (sum(self._alive(x, *values)) for x in (start, start + width))
        return log(jnp.maximum(jnp.divide(before, after), 1))

    def _alive(self, x: Array, *values: Array) -> tuple[Array, Array, Array]:
        phi1, m1, sigma1, phi2, m2, sigma2, m3, sigma3, lam = values
        phi3 = jnp.where(phi1 + phi2 <= 1, 1 - phi1 - phi2, jnp.nan)
        log_childhood = earlier(m1 / sigma1 * (log_age(x) - jnp.log(m1)), jnp.array(7.0))
        return (
            phi1 * jnp.exp(-jnp.exp(log_childhood)),
            phi2 * self.hump.survival(x, m2, sigma2),
            phi3 * jnp.exp(-lam * x + jnp.exp(-m3 / sigma3) - jnp.exp((x - m3) / sigma3)),
        )

    def starts(self, crude: Crude) -> Starts:
        phases = Phases.of(crude)
        later = 4 * phases.toddler + 3 * phases.child
        phi1 = -jnp.expm1(-phases.infant - later)
        old = (jnp.log(phases.slope / phases.level) / phases.slope, 1 / phases.slope)

        def start(shape: float, hump: Hump) -> tuple[Array, ...]:
            # The Weibull of this shape that leaves the same share of its deaths after age 1.
            m1 = jnp.maximum(jnp.log1p(phases.infant / later) ** (-1 / shape), 2e-3)
            area = hump.height * hump.peak * jnp.sqrt(jnp.pi / hump.sharpness)
            phi2 = (1 - phi1) * jnp.minimum(-jnp.expm1(-area), 0.8)
            sigma2 = hump.peak / (1.5 * jnp.sqrt(hump.sharpness))
            return (phi1, m1, m1 / shape, phi2, hump.peak, sigma2, *old, phases.child / 4)

        childhood = jnp.where(crude.age < 1, phases.infant, phases.toddler * 2 / crude.age)
        humps = phases.humps(crude, childhood + phases.child / 3, 4, jnp.ones_like(crude.age))
        late = Hump(crude.level(25, 45) / 2, jnp.array(9.0), jnp.array(39.0))
        spike = Hump(1.5 * humps[0].height, jnp.array(900.0), humps[0].peak)
        deaths = young_deaths(crude)
        noisy, faint = deaths < 500, phi1 < 0.007
        # A long childhood tail stands in for the constant, or bends the oldest ages.
        tail = (phi1 * (1 + 0.3 * (1 - phi1) ** 4), 0.01, 0.13)
        longer_tail = (phi1 * (1 + 0.6 * (1 - phi1) ** 4), 5.0, 60.0)
        plain = start(0.5, Hump.usual(crude))
        return [
            *(start(0.35, hump) for hump in humps),
            only_if(phi1 < 0.03, (*longer_tail, *plain[3:])),
            only_if(noisy | faint, (*tail, *plain[3:])),
            only_if(noisy | faint, start(1.0, late)),
            only_if(noisy, start(0.35, spike)),
            only_if((deaths < 6000) | (phi1 > 0.2), plain),
        ]

    def limit(self, stalled: Mapping[str, np.ndarray]) -> Limit:
        """Where the first group is gone by age 2, only its survival to age 1 can be seen, and a
        steeper shape always fits a hair better. That stops at sigma1 = m1 / 3."""
        log_first_year = -stalled["m1"] / stalled["sigma1"] * np.log(stalled["m1"])
        gone = log_first_year > 2.5
        m1 = np.where(gone, _BRIEFEST, np.exp(-np.clip(log_first_year, -6, 6) / 3))
        sigma1 = np.where(gone, _BRIEFEST, m1 / 3)
        return Limit({"m1": m1, "sigma1": sigma1}, {"sigma1": sigma1})


class Carriere2(Carriere):
    """Carriere's mixture with an inverse Gompertz hump."""

    name = "carriere-2"
    formula = (
        f"{_FIRST} + phi2 (1 - exp(-exp((m2 - x) / sigma2))) / (1 - exp(-exp(m2 / sigma2)))"
        f" + {_THIRD}"
    )
    source = "Carriere (1992), with a constant added"
    hump = InverseGompertz()

    def starts(self, crude: Crude) -> Starts:
        """Carriere's, and more: this hump can be broader, and can also fill a single year."""
        starts = super().starts(crude)
        first, noisy = starts[0], young_deaths(crude) < 500
        phi1, old = jnp.asarray(first[0]), first[6:]
        young = 20 * crude.level(18, 38) * (1 - phi1)
        chance = [(height * (1 - phi1), at + 0.3, 0.3) for height, at in spikes(crude, 3)]
        return [
            *starts,
            (*first[:3], jnp.minimum(young, 0.2), 29.0, 15.0, *old),
            (*first[:3], jnp.minimum(young / 6, 0.05), 22.0, 5.0, *old),
            only_if(
                phi1 < 0.03, (1.6 * phi1, 8.0, 80.0, jnp.minimum(2 * young, 0.2), 39.0, 16.0, *old)
            ),
            only_if(noisy, (*first[:3], jnp.minimum(young / 3, 0.1), 39.0, 70.0, *old)),
            *(only_if(noisy, (*first[:3], *hump, *old)) for hump in chance),
        ]
