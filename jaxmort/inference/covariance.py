"""The covariance of an estimate, in the forms that a user can choose from."""

import jax
import jax.numpy as jnp

from jaxmort.inference.information import Inverse, Square, invert
from jaxmort.models.base import Flags, Model, Theta
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import LIKELIHOODS


def plain_form(objective: Objective, kind: str, observed: bool) -> str:
    """The form behind the `_se` columns."""
    if objective.is_likelihood:
        return "observed" if observed else "expected"
    return "propagated" if objective.by_class and kind in LIKELIHOODS else "residuals"


def covariance(
    form: str, objective: Objective, model: Model, theta: Theta, free: Flags, cells: Cells
) -> tuple[Square, Inverse]:
    """The covariance of `theta`, and the inverse curvature that it rests on.

    - `expected`, `observed`: the inverse of that information.
    - `propagated`: the counts' own variance, carried through a loss that is not their likelihood.
    - `residuals`: one variance for all terms of a loss, estimated from their residuals.
    - `sandwich`: each term's own squared residual, enlarged for its leverage.
    """
    if form == "observed":
        inverse = invert(jax.hessian(lambda at: objective.value(model, at, cells))(theta), free)
        return inverse.covariance(), inverse
    local = objective.linearise(model, theta, cells)
    inverse = invert(local.information(), free)
    bread = inverse.covariance()
    if form == "expected":
        return bread, inverse
    used = local.curvature > 0
    if form == "residuals":
        spread = jnp.sum(jnp.where(used, local.slope**2 / local.curvature, 0.0))
        spare = used.sum() - inverse.rank
        return bread * jnp.where(spare > 0, spread / spare, jnp.nan), inverse
    influence = bread @ local.jacobian
    if form == "sandwich":
        # A class that the model fits exactly has no residual, so it gets the others' mean square.
        unfitted = 1 - local.curvature * jnp.sum(influence * local.jacobian, axis=0)
        squares = jnp.where(used, local.slope**2 / local.curvature, 0.0)
        typical = squares.sum() / jnp.sum(unfitted * used)
        variance = local.curvature * jnp.where(unfitted > 0.05, squares / unfitted, typical)
    else:
        precision = LIKELIHOODS[cells.kind].curvature(objective.predict(model, theta, cells), cells)
        variance = jnp.where(used, local.curvature**2 / precision, 0.0)
    return (influence * variance[None]) @ influence.T, inverse
