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
    a0 = [jnp.interp(q, jnp.array(x), jnp.array(y)) for x, y in zip(_Q0, _A0, strict=True)]
    return 1 - (1 - male * a0[0] - (1 - male) * a0[1]) * q


def lived_from_birth(model: Model, theta: Theta, width: Scalar) -> Scalar:
    """The integral of survival over one step, with nodes that crowd towards birth."""
    nodes, weights = unit_rule(10)
    edges = width * np.append(0, nodes**3)
    integrals = model.step_integrals(theta, edges[:-1], jnp.diff(edges))
    return width * (3 * nodes**2 * weights) @ jnp.exp(-(np.tri(len(nodes)) @ integrals))
