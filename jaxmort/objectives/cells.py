"""One curve's data in fixed-shape arrays, and what a model predicts for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxmort.data import kinds
from jaxmort.data.kinds import Kind
from jaxmort.gauss import unit_rule
from jaxmort.infancy import lived_in_first_year
from jaxmort.linear import computed_once
from jaxmort.models.base import AnyArray, Model, Theta
from jaxmort.models.crude import Crude
from jaxmort.models.special import exprel

PerCell = Float[Array, " cells"]
PerStep = Float[Array, "cells steps"]

_LEAST_EXCESS = 0.05
"""The share of a class's deaths that a start takes to be in excess, where they seem to be fewer."""


class Cells(eqx.Module):
    """Age classes, each cut into steps. A batch has a leading axis of curves on every array.

    | kind | deaths | size |
    |---|---|---|
    | exposure | deaths | central exposure |
    | at_risk, cohort | deaths | number alive at the start |
    | mx, qx | the rate | 1 |
    | lifetimes, complete | deaths at the cell's end | number at risk throughout |

    Padding repeats a real cell with `weight` 0, or a real step with `live` false, so that a model
    is never evaluated where it may not be finite.
    """

    start: PerStep
    width: PerStep
    live: Bool[Array, "cells steps"]
    deaths: PerCell
    size: PerCell
    weight: PerCell
    group: Int[Array, " cells+1"]
    """The test cell of each class before pooling, and last that of those who outlive them all."""
    tail: Float[Array, " edges"] | None = None
    """The edges of the steps through an open class, which is then the last cell."""
    kind: Kind = eqx.field(static=True, default=kinds.EXPOSURE)
    from_birth: bool = eqx.field(static=True, default=False)
    """Whether the first class starts at birth, and its rate is taken as deaths over time lived."""
    male: Scalar | None = None
    """The weight of the male rule for infants, if a rule gives that time and not the model."""
    as_observed: tuple[PerCell, PerCell] | None = None
    """`deaths` and `size` without a prior's share of them, if they may hold one."""
    moments: Float[Array, "2 cells"] | None = None
    """For lives weighted by amounts, `size` with their squares and with their fourth powers."""
    barrier: PerCell | None = None
    """For lifetimes, fractions of a death that keep the hazard above 0 in cells and at edges."""
    growth: Scalar | None = None
    """The yearly rate by which the ages within an open class are younger than stationary."""
    tail_shares: Float[Array, " edges-1"] | None = None
    """Of the time lived in an open class, by step, where other causes decide that too."""
    background: PerCell | None = None
    """What a known hazard adds to each class's `intensity`. For lives it is their mean."""
    background_at_end: PerCell | None = None
    """For lifetimes, that hazard of those who die at each cell's end."""

    @property
    def load(self) -> int:
        """The steps at which one curve's model is evaluated."""
        return self.start.shape[-2] * self.start.shape[-1]

    def without_prior(self) -> "Cells":
        if self.as_observed is None:
            return self
        return replace(self, deaths=self.as_observed[0], size=self.as_observed[1], as_observed=None)

    @property
    def central(self) -> bool:
        """Whether `deaths / size` is a central rate, and not a probability."""
        return self.kind.central

    @property
    def observed(self) -> PerCell:
        return self.deaths / self.size

    @property
    def age(self) -> PerCell:
        return self.start[..., 0]

    @property
    def class_ages(self) -> PerCell:
        """Unlike `age`, it holds that of an open class too."""
        if self.tail is None:
            return self.age
        xp = self.age.__array_namespace__()
        return xp.concatenate([self.age[..., :-1], self.tail[..., :1]], axis=-1)

    @property
    def span(self) -> PerCell:
        return (self.width * self.live).sum(axis=-1)

    def integrals(self, model: Model, theta: Theta) -> PerStep:
        flat = model.step_integrals(theta, self.start.ravel(), self.width.ravel())
        return flat.reshape(self.start.shape)

    def intensity(self, model: Model, theta: Theta) -> PerCell:
        """Each class's central rate if `central`, and otherwise its integrated hazard."""
        return self.with_background(self._of_model(model, theta))

    def with_background(self, intensity: PerCell) -> PerCell:
        return intensity if self.background is None else intensity + self.background

    def in_excess(self) -> "Cells":
        """With about the deaths that the background leaves, for starting values."""
        if self.background is None:
            return self
        excess = self.deaths - self.size * self.rate(self.background)
        return replace(
            self, deaths=jnp.maximum(excess, _LEAST_EXCESS * self.deaths), background=None
        )

    @jax.jit  # so that the kernels of a model share one trace, and one of its derivative
    def _of_model(self, model: Model, theta: Theta) -> PerCell:
        integrals = self.integrals(model, theta)
        if not self.central:
            return jnp.sum(integrals * self.live, axis=1)
        if integrals.shape[1] == 1:
            rates = integrals[:, 0] * computed_once(1 / self.width[:, 0])
        else:
            lived = _person_years(integrals * self.live, self.width * self.live)
            rates = jnp.sum(lived * integrals / self.width, axis=1) / jnp.sum(lived, axis=1)
        if self.from_birth:
            infants = self._rate_from_birth(model, theta, integrals[0] * self.live[0])
            rates = jnp.where(np.arange(len(rates)) == 0, infants, rates)
        if self.tail is None:
            return rates
        if self.tail_shares is not None:
            width = jnp.diff(self.tail)
            hazards = jnp.minimum(model.step_integrals(theta, self.tail[:-1], width), 50.0) / width
            return rates.at[-1].set(self.tail_shares @ hazards)
        return rates.at[-1].set(_rate_of_open_class(model, theta, self.tail, self.growth))

    def _rate_from_birth(self, model: Model, theta: Theta, integrals: Array) -> Scalar:
        """Deaths over time lived. Elsewhere the hazard is level enough for its mean to serve."""
        later = _person_years(integrals, self.width[0] * self.live[0])[1:].sum()
        if self.male is not None:
            first = lived_in_first_year(integrals[0], self.male)
        else:
            first = _lived_from_birth(model, theta, self.width[0, 0])
        return -jnp.expm1(-integrals.sum()) / (first + later)

    def rate(self, intensity: PerCell) -> PerCell:
        """The fitted counterpart of `observed`."""
        return intensity if self.central else -jnp.expm1(-intensity)

    def fitted(self, model: Model, theta: Theta) -> PerCell:
        return self.rate(self.intensity(model, theta))

    def tables(self) -> tuple["Tables", ...]:
        """The curves whose deaths make up the likelihood: as a rule, just this one."""
        return (Tables(np.zeros(1, int), jax.tree.map(lambda array: array[None], self)),)

    def with_tables(self, tables: Sequence["Cells"]) -> "Cells":
        """With other cells in each of `tables()`."""
        return jax.tree.map(lambda array: array[0], tables[0])

    def crude(self) -> Crude:
        if self.background is not None:
            return self.in_excess().crude()
        seen = (self.weight > 0) & (self.deaths > 0)
        overall = jnp.sum(self.deaths * seen) / jnp.maximum(jnp.sum(self.size * seen), 1e-300)
        rate = jnp.where(seen, self.observed, jnp.maximum(overall, 1e-300))
        hazard = rate if self.central else -jnp.log1p(-jnp.minimum(rate, 0.99)) / self.span
        precision = self.deaths if self.kind.counted else 1.0
        return Crude(self.age + self.span / 2, hazard, seen * self.weight * precision)

    def crude_with_zeros(self) -> Crude:
        """`crude`, with the exposure of the classes in which nobody died."""
        if not self.kind.counted:
            return self.crude()
        lived = self.size if self.central else self.size * self.span
        return replace(self.crude(), unharmed=self.weight * jnp.where(self.deaths > 0, 0.0, lived))


class Tables(NamedTuple):
    """Curves of one shape, with a first axis of units."""

    unit: Int[AnyArray, " units"]
    """Each one's position among the units of its fit."""
    cells: Cells


def _lived_from_birth(model: Model, theta: Theta, width: Scalar) -> Scalar:
    """The integral of survival over one step, with nodes that crowd towards birth."""
    nodes, weights = unit_rule(10)
    edges = width * np.append(0, nodes**3)
    integrals = model.step_integrals(theta, edges[:-1], jnp.diff(edges))
    return width * (3 * nodes**2 * weights) @ jnp.exp(-(np.tri(len(nodes)) @ integrals))


def _person_years(integrals: Array, width: Array) -> Array:
    """The time lived in each step along the last axis, by one life that enters the first."""
    before = jnp.cumsum(integrals, axis=-1) - integrals
    return jnp.exp(-before) * width * exprel(-integrals)


def _rate_of_open_class(model: Model, theta: Theta, edges: Array, growth: Scalar | None) -> Scalar:
    """Without growth it is one over the expectation of life."""
    width = jnp.diff(edges)
    # Nobody outlives an integral of 50, and far larger ones would swamp the sums before them.
    integrals = jnp.minimum(model.step_integrals(theta, edges[:-1], width), 50.0)
    forces = integrals if growth is None else integrals + growth * width
    lived = _person_years(forces, width)
    beyond = jnp.exp(-jnp.sum(forces)) * width[-1] / jnp.maximum(forces[-1], integrals[-1] / 2)
    deaths = (
        1.0 if growth is None else lived @ (integrals / width) + beyond * integrals[-1] / width[-1]
    )
    return deaths / (jnp.sum(lived) + beyond)
