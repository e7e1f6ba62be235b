"""A long-term rate of improvement, which the user assumes and a forecast comes to follow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.choices import labelled_numbers, number
from jaxmort.errors import InputError
from jaxmort.lifetable.schedule import Ages

ByYearAndAge = Float[np.ndarray, "years ages"]

YEARS_TO_REACH = 20
_TAPER = (85.0, 110.0)
_LARGEST = 0.1


class LongTermRate(NamedTuple):
    """The yearly fall in q at some ages. It is linear between them, and level beyond."""

    ages: tuple[float, ...]
    rates: tuple[float, ...]

    @classmethod
    def of(cls, given: object) -> "LongTermRate":
        """Past the last age that is given, and 85, it tapers to 0."""
        if hasattr(given, "items"):
            ages, rates = labelled_numbers("long_term_rate", given, "age", "{60: 0.015, 90: 0.01}")
        else:
            ages, rates = np.array([[_TAPER[0]], [number("long_term_rate", given)]])
        for rate in rates[~(np.abs(rates) <= _LARGEST)]:
            raise InputError(
                f"long_term_rate is {rate:g}. Give a yearly fall as a fraction: 0.015 for 1.5%."
            )
        if ages[0] < 0 or ages[-1] > 150:
            raise InputError(
                f"long_term_rate runs from {ages[0]:g} to {ages[-1]:g}. Index it by age."
            )
        points = dict(zip(ages.tolist(), rates.tolist(), strict=True))
        points |= {_TAPER[0]: rates[-1].item()} if ages[-1] < _TAPER[0] else {}
        points[max(_TAPER[1], ages[-1].item() + 1)] = 0.0
        return cls(tuple(points), tuple(points.values()))

    @property
    def wording(self) -> str:
        least, most = (f"{100 * each(self.rates[:-1]):.4g}%" for each in (min, max))
        size = least if least == most else f"{least} to {most} by age"
        taper = f"tapering to 0 from age {self.ages[-2]:g} to {self.ages[-1]:g}"
        return f"a long-term rate of {size}, reached in {YEARS_TO_REACH} years and {taper}"

    def followed(self, q: ByYearAndAge, ages: Ages) -> ByYearAndAge:
        """From the first row on, each year's fall moves from its own to this, with no corner."""
        falls = 1 - q[1:] / q[:-1]
        elapsed = np.minimum(np.arange(len(falls)) / (YEARS_TO_REACH - 1), 1)[:, None]
        falls += elapsed**2 * (3 - 2 * elapsed) * (np.interp(ages, self.ages, self.rates) - falls)
        return np.minimum(np.cumprod(np.vstack([q[0], 1 - falls]), axis=0), 1)
