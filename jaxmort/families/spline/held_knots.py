"""A spline whose knots are held, which leaves only its coefficients to fit."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.linear import solve_positive
from jaxmort.models.base import Ages, Model, Theta
from jaxmort.models.bspline import BSpline, Knots
from jaxmort.objectives.cells import Cells


class HeldKnots(Model):
    """`theta` is the coefficients, and the knots are part of the problem."""

    spline: BSpline
    shares: Knots

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        return self.spline.log_mu(jnp.append(theta, self.shares), x)

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        return self.spline.step_integrals(jnp.append(theta, self.shares), start, width)


def smooth_theta(spline: BSpline, classes: Cells, knots: Array) -> Theta:
    """At given knots, the weighted regression of the crude log hazard on the basis."""
    crude, shares = classes.crude(), spline.shares(knots)
    zeros = jnp.zeros(spline.n_coefficients)
    basis = jax.jacfwd(HeldKnots(spline, shares).log_mu)(zeros, crude.age)
    level, weight = crude.mean(jnp.log(crude.hazard)), crude.weight / crude.weight.sum()
    gram = basis.T @ (weight[:, None] * basis) + 1e-7 * jnp.eye(len(zeros))
    change = solve_positive(gram, basis.T @ (weight * (jnp.log(crude.hazard) - level)))
    return jnp.append(level + change, shares)
