"""What fits of any kind are compared by."""

from typing import TypeVar

import numpy as np
from jaxtyping import Float

Values = TypeVar("Values", float, np.ndarray)
Squares = Float[np.ndarray, "*fits theta theta"]


def criteria(loglik: Values, n_params: Values, n_obs: Values) -> dict[str, Values]:
    """The result columns that depend on the number of parameters."""
    return {
        "n_params": n_params,
        "aic": 2 * n_params - 2 * loglik,
        "bic": np.log(n_obs) * n_params - 2 * loglik,
    }


def effective_parameters(information: Squares, penalty: Squares) -> Float[np.ndarray, "*fits"]:
    """The trace of a penalised fit's hat matrix."""
    penalised = information + penalty
    # A direction that neither informs would make this singular.
    penalised = penalised + np.eye(penalised.shape[-1]) * (1e-15 * penalised + 1e-100)
    return np.trace(np.linalg.solve(penalised, information), axis1=-2, axis2=-1)


def parameters_lost(root: Squares, penalty: Squares) -> float:
    """By how much `effective_parameters` falls short of their number. For a large fit, whose root
    of the covariance is at hand, this spares a solve."""
    return float(np.sum(root * (penalty @ root)))
