"""Polynomials and logarithms for the inner loops of kernels.

On a CPU, XLA takes a float64 logarithm one number at a time, a fifth of a law's fit.
Those here use only arithmetic, which it runs in vector units, and are right to rounding.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.linear import computed_once

_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = np.sqrt(0.5).view(np.int64)
_ARTANH = [2 / power for power in range(1, 20, 2)]
"""The series of 2 artanh(r) / r in r^2. The next term is under 3e-17 of the sum."""


def polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """By Horner's rule, from the lowest power's coefficient. `jnp.polyval` would make a loop."""
    value = jnp.ones_like(x) * coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """With x = m 2^e and m near 1, this is e ln 2 + 2 artanh((m - 1) / (m + 1))."""
    if x.dtype != np.float64:
        return jnp.log(x)
    bits = x.view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = (bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    # Two half series, which a processor works on at once.
    even, odd = (polynomial(_ARTANH[first::2], ratio**4) for first in (0, 1))
    series = even + odd * ratio**2
    # A sum, since XLA would make a branch of a choice between this and the series.
    at_edge = jnp.where(x > 0, jnp.where(x < jnp.inf, 0.0, x), jnp.where(x == 0, -jnp.inf, jnp.nan))
    return exponent.astype(np.int32) * np.log(2) + ratio * series + at_edge


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """ln(1 + x), with a first-order term for the digits that the sum loses."""
    total = computed_once(1 + x)  # or XLA would cancel the 1 below
    lost = jnp.where(total < jnp.inf, x - (total - 1), 0.0)
    return computed_once(log(total) + lost / jnp.maximum(total, 1e-30))


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
