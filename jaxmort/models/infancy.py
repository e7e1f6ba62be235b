"""The time lived in the first year, where the hazard falls too steeply to be taken as level."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxmort.gauss import unit_rule
from jaxmort.models.base import Model, Theta

# Andreev and Kingkade's a0 as a broken line in q0, for males and then females.
_Q0 = ((0.0, 0.0226, 0.0785), (0.0, 0.0170, 0.0658))
_A0 = ((0.1493, 0.1034, 0.2991), (0.1490, 0.1136, 0.3141))


def lived_in_first_year(integral: Array, male: Array) -> Array:
    """By the human rule, from the year's integrated hazard."""
    q = -jnp.expm1(-integral)
    of_males, of_females = (_broken_line(q, x, y) for x, y in zip(_Q0, _A0, strict=True))
    return 1 - (1 - male * of_males - (1 - male) * of_females) * q


def _broken_line(at: Array, x: tuple[float, ...], y: tuple[float, ...]) -> Array:
    """As `jnp.interp`, whose search for the segment would be a loop in every step of a solver."""
    value = jnp.full_like(at, y[-1])
    for i in reversed(range(len(x) - 1)):
        slope = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
        value = jnp.where(at > x[i + 1], value, y[i] + slope * (at - x[i]))
    return jnp.where(at < x[0], y[0], value)


def lived_from_birth(model: Model, theta: Theta, width: Scalar) -> Scalar:
    """The integral of survival over one step, with nodes that crowd towards birth."""
    nodes, weights = unit_rule(10)
    edges = width * np.append(0, nodes**3)
    integrals = model.step_integrals(theta, edges[:-1], jnp.diff(edges))
    return width * (3 * nodes**2 * weights) @ jnp.exp(-(np.tri(len(nodes)) @ integrals))
