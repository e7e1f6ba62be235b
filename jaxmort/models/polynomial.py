"""Laws made of polynomials in age.

Powers of the true age are too alike to solve for, so a fit works in powers of a centred and scaled
age. Only `reported` turns the coefficients back into those of the documented formula.
"""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import InputError
from jaxmort.models.base import Theta, quadrature
from jaxmort.models.classical import rising_line
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts

HIGHEST_DEGREE = 10


class _Centred(Law):
    signed = True

    centre: Any = eqx.field(default=0.0, kw_only=True, repr=False)
    scale: Any = eqx.field(default=1.0, kw_only=True, repr=False)

    def centred(self, first: np.ndarray, last: np.ndarray, held: frozenset[str]) -> Self:
        frame = (first + last) / 2, (last - first) / 2
        if held:
            frame = np.zeros_like(first), np.ones_like(first)
        return eqx.tree_at(lambda law: (law.centre, law.scale), self, frame)

    def _at(self, x: Array, coefficients: Sequence[Array | float]) -> Array:
        u, total = (x - self.centre) / self.scale, jnp.zeros_like(x)
        for coefficient in reversed(coefficients):
            total = total * u + coefficient
        return total

    def _uncentred(self, coefficients: Array) -> Array:
        size = len(coefficients)
        shifts = jnp.cumprod(jnp.append(1.0, jnp.full(size, -self.centre / self.scale)))
        scales = jnp.cumprod(jnp.append(1.0, jnp.full(size, 1 / self.scale)))[:size]
        row, column = np.indices((size, size))
        binomial = np.vectorize(math.comb, otypes=[float])(column, row)
        return scales * ((binomial * shifts[np.maximum(column - row, 0)]) @ coefficients)

    def _line(self, at_zero: Array | float, slope: Array | float, size: int) -> list[Any]:
        """The first `size` centred coefficients of a straight line."""
        return [at_zero + slope * self.centre, slope * self.scale, *[0.0] * size][:size]


def _written(letter: str, powers: range) -> str:
    return " + ".join(f"{letter}{i}{['', ' x', f' x^{i}'][min(i, 2)]}" for i in powers)


def _coefficients(letter: str, powers: range, of: str) -> tuple[Parameter, ...]:
    return tuple(Parameter(f"{letter}{i}", f"coefficient of x^{i} in {of}") for i in powers)


def _check_count(what: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} is {value!r}. Give a whole number from {least} to {most}.")


class GM(_Centred):
    """The actuaries' GM(r, s): a polynomial of r terms plus the exponential of one of s terms."""

    source = "Forfar, McCutcheon and Wilkie (1988)"
    ages = (30, 100)

    r: int = eqx.field(static=True, default=1)
    s: int = eqx.field(static=True, default=3)

    def __check_init__(self) -> None:
        _check_count("In GM(r, s), r", self.r, 0, HIGHEST_DEGREE + 1)
        _check_count("In GM(r, s), s", self.s, 0, HIGHEST_DEGREE + 1)
        if self.r + self.s == 0 or (self.r > 0 and self.s == 1):
            fault = "has two constants" if self.r else "has no terms"
            raise InputError(f"GM({self.r}, {self.s}) {fault}. Give s = 2 or more.")

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"gm-{self.r}-{self.s}"

    @property
    def formula(self) -> str:  # type: ignore[override]
        terms = _written("a", range(self.r)), self.s and f"exp({_written('b', range(self.s))})"
        return "mu(x) = " + " + ".join(term for term in terms if term)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return (
            *_coefficients("a", range(self.r), "the polynomial"),
            *_coefficients("b", range(self.s), "the exponent"),
        )

    def reported(self, theta: Theta) -> Theta:
        parts = (part for part in (theta[: self.r], theta[self.r :]) if len(part))
        return jnp.concatenate([self._uncentred(part) for part in parts])

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray:
        exponent = theta[self.r :] + by * (np.arange(self.s) == 0)
        return np.append(theta[: self.r] * np.exp(by), exponent)

    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        polynomial, exponent = self._at(x, values[: self.r]), self._at(x, values[self.r :])
        if self.r and self.s:
            return {"background": polynomial, "senescence": jnp.exp(exponent)}
        return {self.name: polynomial if self.r else jnp.exp(exponent)}

    @property
    def long_steps(self) -> bool:
        return False

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        nodes = max(4 if self.s else 1, (self.r + 1) // 2)
        return quadrature(lambda x: self.hazard(x, *values), start, width, nodes)

    def starts(self, crude: Crude) -> Starts:
        if not self.s:
            return [self._line(crude.level(0, jnp.inf), 0.0, self.r)]
        if not self.r:
            if self.s == 1:
                return [(jnp.log(crude.lowest()),)]
            return [self._line(*crude.log_line(crude.age), self.s)]
        level, slope = rising_line(crude, crude.older_half())
        exponent = self._line(jnp.log(level), slope, self.s)
        return [(*self._line(crude.lowest() / 2, 0.0, self.r), *exponent)]


class LogQuadratic(GM):
    """A log hazard that is a parabola, so that its rise can slow at old ages."""

    source = "Coale and Kisker (1990)"
    ages = (60, 110)

    def __init__(self) -> None:
        self.r, self.s, self.centre, self.scale = 0, 3, 0.0, 1.0

    @property
    def name(self) -> str:  # type: ignore[override]
        return "log-quadratic"


class Polynomial(GM):
    """A hazard that is a polynomial in age. Anson's law is that of the fifth degree."""

    source = "Anson (1988)"
    ages = (40, 90)

    def __init__(self, degree: int = 5) -> None:
        _check_count("The polynomial's degree", degree, 0, HIGHEST_DEGREE)
        self.r, self.s, self.centre, self.scale = degree + 1, 0, 0.0, 1.0

    @property
    def name(self) -> str:  # type: ignore[override]
        return "anson" if self.r == 6 else f"polynomial-{self.r - 1}"


class PolynomialSurvival(_Centred):
    """A survival function that is a polynomial in age. Its fits report `cross_validity`."""

    source = "as given by Oirov, Terbish and Dorj (2021)"
    ages = (40, 90)

    degree: int = eqx.field(static=True, default=4)

    def __check_init__(self) -> None:
        _check_count("The polynomial's degree", self.degree, 1, HIGHEST_DEGREE)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"polynomial-survival-{self.degree}"

    @property
    def formula(self) -> str:  # type: ignore[override]
        return f"S(x) = 1 + {_written('a', range(1, self.degree + 1))}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return _coefficients("a", range(1, self.degree + 1), "the survival function")

    def reported(self, theta: Theta) -> Theta:
        # The hazard does not depend on a factor in S, which is 1 at the centre for the solver.
        coefficients = self._uncentred(jnp.append(1.0, theta))
        return coefficients[1:] / coefficients[0]

    def hazard(self, x: Array, *values: Array) -> Array:
        slope = self._at(x, [i * value for i, value in enumerate(values, 1)]) / self.scale
        return -slope / self._alive(x, values)

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        return jnp.log(self._alive(start, values) / self._alive(start + width, values))

    def starts(self, crude: Crude) -> Starts:
        limit = 1.1 * crude.oldest() + 1 / crude.level(0, jnp.inf)
        return [(-self.scale / (limit - self.centre), *[0.0] * (self.degree - 1))]

    def _alive(self, x: Array, values: Sequence[Array]) -> Array:
        alive = self._at(x, [1.0, *values])
        return jnp.where(alive > 0, alive, jnp.nan)
