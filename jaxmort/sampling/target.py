"""The posterior density, in coordinates in which it is nearly a standard normal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.models.base import AnyArray, Model, Theta
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.runtime.kernel import Count, Kernel, map_rows
from jaxmort.sampling.priors import LOG_DENSITIES

PerParameter = Float[AnyArray, "*curves theta"]


class SoftBounds(NamedTuple):
    """Bounds made soft. Between them `theta` moves in step with the free coordinate, so a ridge
    stays straight; within about `softness` of one it closes in exponentially."""

    lower: PerParameter
    upper: PerParameter
    softness: PerParameter

    def theta(self, free: Array) -> tuple[Theta, Array]:
        """And the log of its derivative."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        lower, upper = jnp.where(below, self.lower, 0.0), jnp.where(above, self.upper, 0.0)
        inside, short = (free - lower) / self.softness, (upper - free) / self.softness
        rise, fall = (self.softness * jax.nn.softplus(each) for each in (inside, short))
        past = self.softness * jax.nn.softplus(-short)
        before = self.softness * jax.nn.softplus(-inside)
        theta = jnp.select(
            [below & (inside < 0), above & (short < 0)],
            [lower + rise - above * past, upper - fall + below * before],
            free + below * before - above * past,
        )
        slope = below * jax.nn.log_sigmoid(inside) + above * jax.nn.log_sigmoid(short)
        return jnp.where(self.lower == self.upper, lower, theta), slope


class Target(NamedTuple):
    model: Model
    cells: Cells
    bounds: SoftBounds
    priors: Float[AnyArray, "*curves theta 4"]
    """`loc`, `scale` and two shapes."""
    dispersion: Float[AnyArray, "*curves"]
    """The likelihood is raised to one over this."""
    centre: PerParameter
    root: Float[AnyArray, "*curves theta theta"]

    def free(self, z: Array) -> Array:
        return jnp.asarray(self.centre) + self.root @ z

    def log_density(self, z: Array, families: tuple[str, ...]) -> Scalar:
        theta, slopes = self.bounds.theta(self.free(z))
        varies = self.bounds.lower < self.bounds.upper
        priors = log_priors(self.model, theta, self.priors, families)
        # A held parameter's coordinate keeps a density of its own, which nothing reads.
        own = (
            jnp.where(varies, priors + slopes, 0.0).sum() - jnp.sum(jnp.where(varies, 0, z**2)) / 2
        )
        return (
            own
            - LIKELIHOODS[self.cells.kind].value(self.model, theta, self.cells) / self.dispersion
        )


def log_priors(model: Model, theta: Theta, priors: Any, families: tuple[str, ...]) -> Array:
    """Each parameter's, as a density of its entry in `theta`."""
    values, slopes = jax.jvp(lambda at: model.values_of(at, jnp), (theta,), (jnp.ones_like(theta),))
    z = (values - priors[:, 0]) / priors[:, 1]
    each = [LOG_DENSITIES[name](z[at], *priors[at, 2:]) for at, name in enumerate(families)]
    return jnp.stack(each) + jnp.log(slopes)


@Kernel
def curvature(rows: tuple[Any, ...], count: Count, families: tuple[str, ...]) -> Any:
    """At a fit, on its own scale: the gradient and information, and the Jacobian of the plain
    `theta`. Then the curvature of the priors, on the plain scale."""

    def one(model: Model, cells: Cells, theta: Theta, priors: Array, near: Theta) -> Any:
        local = LIKELIHOODS[cells.kind].linearise(model, theta, cells)
        jacobian = jax.jacfwd(lambda at: model.theta_of(model.reported(at), jnp))(theta)
        slope = jax.grad(lambda at: -log_priors(model, at, priors, families).sum())
        return (
            local.gradient(),
            local.information(),
            jacobian,
            jax.jvp(slope, (near,), (1 + 0 * near,))[1],
        )

    return map_rows(one, rows, count, None)


def scaled(target: Target, theta: np.ndarray, found: tuple[np.ndarray, ...]) -> Target:
    """One curve's target, centred and scaled from its fit. `found` is what `curvature` gave."""
    gradient, information, jacobian, bend = (np.nan_to_num(each) for each in found)
    lower, upper = np.asarray(target.bounds.lower), np.asarray(target.bounds.upper)
    varies, room = lower < upper, np.where(lower < upper, upper - lower, 1.0)
    # A gradient that presses on a bound holds a parameter near it, and so does a narrow range.
    held = np.maximum(bend, 0) + 12 / room**2 + 1e-12 * (room == np.inf)
    precision = information / target.dispersion + np.diag((gradient / target.dispersion) ** 2)
    precision = (precision + jacobian.T * held @ jacobian)[np.ix_(varies, varies)]
    scale = np.diag(precision) ** -0.5
    values, vectors = np.linalg.eigh(precision * scale * scale[:, None])
    root, size = np.eye(len(theta)), np.ones(len(theta))
    root[np.ix_(varies, varies)] = (
        jacobian[np.ix_(varies, varies)] * scale @ vectors / np.sqrt(np.maximum(values, 1e-13))
    )
    size[varies] = np.linalg.norm(root[varies], axis=1)
    softness = np.minimum(size / 2, room / 8)
    centre = np.where(varies, np.clip(theta, lower, upper), 0.0)
    return target._replace(bounds=SoftBounds(lower, upper, softness), centre=centre, root=root)
