"""The one rule for age 0, where the hazard falls too steeply to be taken as level.

It gives a0, the share of the first year that is lived by those who die in it. The functions take
NumPy's arrays or JAX's. `male` is the weight of the male rule: 1, 0, or a half for both sexes.
"""

from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

if TYPE_CHECKING:
    from jax import Array

Values = TypeVar("Values", np.ndarray, "Array")


class BrokenLine(NamedTuple):
    breaks: tuple[float, ...]
    intercepts: tuple[float, ...]
    slopes: tuple[float, ...]

    @classmethod
    def through(cls, x: tuple[float, ...], y: tuple[float, ...]) -> "BrokenLine":
        """Level after the last point."""
        slopes = np.append(np.diff(y) / np.diff(x), 0.0)
        return cls(x[1:], tuple((y - slopes * x).tolist()), tuple(slopes.tolist()))

    def __call__(self, x: Values) -> Values:
        # A search for the piece would be a loop in every step of a solver.
        xp, value = x.__array_namespace__(), self.intercepts[0] + self.slopes[0] * x
        for start, intercept, slope in zip(
            self.breaks, self.intercepts[1:], self.slopes[1:], strict=True
        ):
            value = xp.where(x >= start, intercept + slope * x, value)
        return value


class Rule(NamedTuple):
    of_males: BrokenLine
    of_females: BrokenLine

    def __call__(self, infant_rate: Values, male: Values | float) -> Values:
        return male * self.of_males(infant_rate) + (1 - male) * self.of_females(infant_rate)


A0_FROM_M0 = {
    "andreev-kingkade": Rule(
        BrokenLine((0.02300, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0.0)),
        BrokenLine((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0.0)),
    ),
    "coale-demeny": Rule(
        BrokenLine((0.107,), (0.045, 0.330), (2.684, 0.0)),
        BrokenLine((0.107,), (0.053, 0.350), (2.800, 0.0)),
    ),
}
A0_FROM_Q0 = Rule(
    BrokenLine.through((0.0, 0.0226, 0.0785), (0.1493, 0.1034, 0.2991)),
    BrokenLine.through((0.0, 0.0170, 0.0658), (0.1490, 0.1136, 0.3141)),
)
"""Andreev and Kingkade's, which they give in both forms."""
AGES_1_TO_4_FROM_M0 = Rule(
    BrokenLine((0.107,), (1.651, 1.352), (-2.816, 0.0)),
    BrokenLine((0.107,), (1.522, 1.361), (-1.518, 0.0)),
)
"""Coale and Demeny's: the years lived in that class by those who die in it."""


def lived_in_first_year(integral: Values, male: Values | float) -> Values:
    """By each life that is born, from the year's integrated hazard."""
    q = -integral.__array_namespace__().expm1(-integral)
    return 1 - (1 - A0_FROM_Q0(q, male)) * q
