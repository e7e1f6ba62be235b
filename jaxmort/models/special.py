"""Pieces of formulas, written so that they and their derivatives stay finite at the edges."""

from functools import partial
from math import factorial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.elementary import log, polynomial
from jaxmort.linear import computed_once
from jaxmort.models.base import AnyArray

ADULT = 50.0
_EXPREL_SERIES = [1 / factorial(n) for n in range(1, 12)]
Either = TypeVar("Either", Array, np.ndarray)


@jax.jit
def _exprel_and_slope(x: ArrayLike) -> tuple[Array, Array]:
    # XLA's expm1 takes several times as long as its exp and this series together.
    small = jnp.abs(x) < 0.125
    short, long = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    near = jax.jvp(partial(polynomial, _EXPREL_SERIES), (short,), (jnp.ones_like(short),))
    near, grown, inverse = computed_once((near, jnp.exp(long), 1 / long))
    far = (grown - 1) * inverse
    return jnp.where(small, near[0], far), jnp.where(small, near[1], (grown - far) * inverse)


@jax.custom_jvp
def exprel(x: ArrayLike) -> Array:
    """(exp(x) - 1) / x, which is 1 at 0."""
    return _exprel_and_slope(x)[0]


exprel.defjvps(lambda tangent, _, x: _exprel_and_slope(x)[1] * tangent)


def log1prel(x: Array) -> Array:
    """ln(1 + x) / x, which is 1 at 0."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(small, series, jnp.log1p(safe) / safe)


def log_age(x: Array) -> Array:
    """ln x, made finite at 0 and yet so low that a positive power of x vanishes there."""
    return jnp.where(x > 0, log(jnp.where(x > 0, x, 1.0)), -1e6)


def exponential_integral(start: Array, width: Array, slope: Array) -> Array:
    """The integral of exp(slope x) over each step."""
    return jnp.exp(slope * start) * width * exprel(slope * width)


def power(x: Array, exponent: Array) -> Array:
    """x ** exponent for x >= 0, with a derivative in the exponent of 0 at x = 0."""
    at_zero = jnp.where(exponent > 0, 0.0, jnp.where(exponent == 0, 1.0, jnp.inf))
    return jnp.where(x > 0, jnp.exp(exponent * jnp.log(jnp.where(x > 0, x, 1.0))), at_zero)


def power_integral(start: Array, width: Array, exponent: Array) -> Array:
    """The integral of x ** exponent over each step, without subtracting two close powers."""
    raised = exponent + 1
    log_ratio = jnp.log1p(width / jnp.where(start > 0, start, 1.0))
    share = jnp.where(start > 0, -jnp.expm1(-raised * log_ratio), 1.0)
    return power(start + width, raised) * share / raised


def is_adult_tail(last: Either) -> Either:
    """Whether a last fitted age is taken for that of human adults, in years."""
    return (last >= ADULT) & (last <= 125)


def tail_slope(slope: Array, last: AnyArray, human: AnyArray | None) -> Array:
    """That of ln mu above a spline's last age, where its own rests on few deaths. It is not
    negative, and for human adults at least 4% a year. A corner would stall a search."""
    adults = is_adult_tail(jnp.asarray(last))
    least = jnp.where(adults if human is None else adults & human, 0.04, 0.0)
    return least + 0.2 / last * jax.nn.softplus((slope - least) * last / 0.2)
