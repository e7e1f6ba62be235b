"""What the special estimators can be told."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmort.choices import check_choice
from jaxmort.errors import InputError

# The rank of the p-th quantile among n lives is (n + 1 - 2 offset) p + offset.
RANK_OFFSETS = {"linear": 1.0, "weibull": 0.0, "hazen": 0.5}


@dataclass(frozen=True)
class Prior:
    """Independent priors on the level (Gompertz's b, Weibull's k) and the shape (c or m).

    Args:
        alpha: the shape of the gamma prior on the level.
        beta: its scale. Infinity gives the generalised prior, which is Jeffreys' at alpha = 0.
        shape: the prior on c or m, flat by default. A distribution of `scipy.stats`, either frozen
            or as text with its arguments (`"norm:1.004,0.001"`), or a function giving the density.
    """

    alpha: float = 0.0
    beta: float = math.inf
    shape: Any = None

    def __post_init__(self) -> None:
        if not 0 <= self.alpha < math.inf:
            raise InputError(f"The prior's alpha is {self.alpha}. Give a number of 0 or more.")
        if not self.beta > 0:
            raise InputError(f"The prior's beta is {self.beta}. Give a positive scale, or inf.")
        self.log_density()

    def log_density(self) -> Callable[[np.ndarray], np.ndarray]:
        """That of the prior on the shape, up to a constant."""
        shape = distribution_named(self.shape) if isinstance(self.shape, str) else self.shape
        if shape is None:
            return np.zeros_like
        if hasattr(shape, "logpdf"):
            return shape.logpdf
        if not callable(shape):
            raise InputError(
                f"The prior's shape is {shape!r}. Give a distribution such as 'norm:1.1,0.02', or "
                "a function for its density."
            )
        return lambda values: _log_of_density(shape, values)


@dataclass(frozen=True)
class Percentiles:
    """The two shares of deaths at which the law is made to match the sample.

    `rule` is how a quantile is read between two deaths, named as in `numpy.quantile`.
    """

    lower: float = 0.25
    upper: float = 0.75
    rule: str = "linear"

    def __post_init__(self) -> None:
        if not 0 < self.lower < self.upper < 1:
            raise InputError(
                f"The percentiles are {self.lower} and {self.upper}. Give two rising shares "
                "between 0 and 1, such as 0.25 and 0.75."
            )
        check_choice("quantile rule", self.rule, RANK_OFFSETS)

    @classmethod
    def of(cls, given: Any) -> "Percentiles | None":
        try:
            if given is None or isinstance(given, cls):
                return given
            lower, upper, *rule = given
            return cls(lower, upper, *rule)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(
                f"percentiles is {given!r}. Give two shares, as in (0.25, 0.75)."
            ) from None


def distribution_named(text: str) -> Any:
    from scipy import stats

    name, _, arguments = text.partition(":")
    family = getattr(stats, name.strip(), None)
    try:
        if isinstance(family, stats.rv_continuous):
            frozen = family(*(float(number) for number in arguments.split(",") if number))
            if not np.isnan(frozen.support()).any():
                return frozen
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The prior is '{text}'. Name a continuous distribution of scipy.stats and give "
        "its arguments, as in norm:1.1,0.02 or gamma:2,0,0.5."
    )


def _log_of_density(density: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    def one(value: float) -> float:
        try:
            return density(value)
        except OverflowError:
            return math.nan

    with np.errstate(all="ignore"):
        try:
            found = np.broadcast_to(np.asarray(density(values), float), values.shape)
        except (TypeError, ValueError):  # it takes one number at a time
            found = np.array([one(value) for value in values.tolist()], float)
        if np.any(found < 0):
            raise InputError("The prior on the shape is negative. Give a density, not its log.")
        return np.log(found)
