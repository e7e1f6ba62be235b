"""Finite differences, extrapolated to a step of zero.

They are one-sided, with every power of the step removed in turn. Central ones would leave the
bounds, and would lose their order where a knot sits on the edge of a class.
"""

import numpy as np
from jaxtyping import Float

_RATIO = 3.0
STEPS = _RATIO ** -np.arange(10.0)
"""As shares of the first."""

_HIGHEST_ORDER = 5
_ROUNDING = 1e-15


def extrapolated(
    at_zero: Float[np.ndarray, " values"], at_steps: Float[np.ndarray, "steps values"]
) -> Float[np.ndarray, " values"]:
    """The derivative in the share of the first step: the estimate that its neighbours in the
    table confirm best. Values that are not finite only rule out the estimates that use them."""
    steps = STEPS[: len(at_steps)]
    table = (at_steps - at_zero[None]) / steps[:, None]
    noise = _ROUNDING * np.abs(at_zero).max() / steps
    best, least = np.full_like(at_zero, np.nan), np.inf
    for order in range(1, _HIGHEST_ORDER + 1):
        lower, table = table[1:], table[1:] + np.diff(table, axis=0) / (_RATIO**order - 1)
        doubts = np.maximum(np.abs(np.diff(table, axis=0)), np.abs(table - lower)[1:]).max(axis=1)
        doubts = np.nan_to_num(doubts + noise[order + 1 :], nan=np.inf, posinf=np.inf)
        if doubts.min() < least:
            best, least = table[1 + doubts.argmin()], doubts.min()
    return best
