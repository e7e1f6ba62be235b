"""Any function of the fitted curves, with its standard error by the delta method."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxmort.engine.blocks import block_rows
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.kernels import Count
from jaxmort.engine.status import FIRST_WITH_ESTIMATES
from jaxmort.inference.information import Inverse
from jaxmort.models.base import Model, Theta
from jaxmort.runtime.kernel import Kernel, map_rows

Function = Callable[[Model, Theta, Any], Float[Array, " values"]]
"""Takes one curve's model and theta, and arguments. It is compiled once per function object."""

Values = Float[np.ndarray, "curves values"]


def values_of(function: Function, estimates: Estimates, arguments: PyTree) -> Values:
    """`arguments` are arrays shared by all curves. A curve that was not fitted gives NaN."""
    rows, block = _rows(estimates, arguments)
    return _blanked(_values(rows, block, function=function), estimates)


def with_errors(
    function: Function, estimates: Estimates, covariance: np.ndarray, arguments: PyTree
) -> tuple[Values, Values]:
    """Values and standard errors. A value that the data do not identify has a NaN error."""
    rows, block = _rows(estimates, arguments)
    found = _errors((*rows, covariance, estimates.inverse), block, function=function)
    return _blanked(found[0], estimates), _blanked(found[1], estimates)


def _rows(estimates: Estimates, arguments: PyTree) -> tuple[tuple[PyTree, ...], int]:
    count = len(estimates.theta)
    shared = jax.tree.map(lambda a: np.broadcast_to(a, (count, *np.shape(a))), arguments)
    largest = max((np.size(leaf) for leaf in jax.tree.leaves(arguments)), default=1)
    return (estimates.model, estimates.theta, shared), block_rows(max(largest, 1), 128)


def _blanked(values: Values, estimates: Estimates) -> Values:
    return np.where(estimates.status[:, None] >= FIRST_WITH_ESTIMATES, values, np.nan)


@Kernel
def _values(rows: tuple[PyTree, ...], count: Count, *, function: Function) -> Array:
    return map_rows(function, rows, count, lanes=8)


@Kernel
def _errors(rows: tuple[PyTree, ...], count: Count, *, function: Function) -> tuple[Array, Array]:
    def one(
        model: Model, theta: Theta, arguments: PyTree, covariance: Array, inverse: Inverse
    ) -> tuple[Array, Array]:
        gradients, values = jax.jacfwd(
            lambda at: (function(model, at, arguments),) * 2, has_aux=True
        )(theta)
        errors = jnp.sqrt(jnp.maximum(jnp.sum(gradients @ covariance * gradients, axis=1), 0))
        return values, jnp.where(inverse.unidentified(gradients), jnp.nan, errors)

    return map_rows(one, rows, count, lanes=8)
