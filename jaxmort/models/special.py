"""Pieces of formulas, written so that they and their derivatives stay finite at the edges."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.models.base import AnyArray, elementwise

ADULT = 50.0
Either = TypeVar("Either", Array, np.ndarray)


@elementwise
def exprel(x: ArrayLike) -> Array:
    """(exp(x) - 1) / x, which is 1 at 0."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))
    return jnp.where(small, series, jnp.expm1(safe) / safe)


def log1prel(x: Array) -> Array:
    """ln(1 + x) / x, which is 1 at 0."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(small, series, jnp.log1p(safe) / safe)


def log_age(x: Array) -> Array:
    """ln x, made finite at 0 and yet so low that a positive power of x vanishes there."""
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), -1e6)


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


def tail_slope(slope: Array, last: AnyArray) -> Array:
    """That of ln mu above a spline's last age, where its own rests on few deaths. It is not
    negative, and for human adults at least 4% a year. A corner would stall a search."""
    least = jnp.where(is_adult_tail(jnp.asarray(last)), 0.04, 0.0)
    return least + 0.2 / last * jax.nn.softplus((slope - least) * last / 0.2)
