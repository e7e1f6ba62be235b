"""The covariance of an estimate, in the forms that a user can choose from."""

import jax.numpy as jnp

from jaxmort.data.kinds import Kind
from jaxmort.inference.information import Inverse, Square, invert
from jaxmort.models.base import Flags, Model, Theta
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.objectives.penalised import as_solved


def plain_form(objective: Objective, kind: Kind, observed: bool) -> str:
    """The form behind the `_se` columns."""
    if not objective.smooth:
        return "none"
    if objective.is_likelihood:
        return "observed" if observed else "expected"
    return "propagated" if objective.by_class and kind.counted else "residuals"


def covariance(
    form: str, objective: Objective, model: Model, theta: Theta, free: Flags, cells: Cells
) -> tuple[Square, Inverse]:
    """The covariance of `theta`, and the inverse curvature that it rests on.

    - `expected`, `observed`: the inverse of that information.
    - `propagated`: the counts' own variance, carried through a loss that is not their likelihood.
    - `residuals`: one variance for all terms of a loss, estimated from their residuals.
    - `sandwich`: each term's own squared residual, enlarged for its leverage.
    - `none`: NaN, for a loss with a corner, whose curvature says nothing of the variance.
    """
    solved = as_solved(objective, model)
    if form == "observed":
        inverse = invert(solved.hessian(model, theta, cells), free)
        return inverse.covariance(), inverse
    local = solved.linearise(model, theta, cells)
    inverse = invert(local.information(), free)
    bread = inverse.covariance()
    if form in ("expected", "none"):
        return bread * (1.0 if form == "expected" else jnp.nan), inverse
    if local.summed:
        local = objective.term_by_term(model, theta, cells)
    used = local.curvature > 0
    if form == "residuals":
        spread = jnp.sum(jnp.where(used, local.slope**2 / local.curvature, 0.0))
        spare = used.sum() - jnp.sum(bread * local.information())
        return bread * jnp.where(spare > 0.5, spread / spare, jnp.nan), inverse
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
    sampling = (influence * variance[None]) @ influence.T
    if model.has_prior:
        return sampling + bread - bread @ local.information() @ bread, inverse
    return sampling, inverse
