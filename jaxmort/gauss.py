"""The Gauss-Legendre rule."""

from functools import cache

import numpy as np
from jaxtyping import Float


@cache
def unit_rule(count: int) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """The nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
