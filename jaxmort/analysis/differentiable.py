"""A finished fit of one curve, turned into pure JAX functions of its data and of its knots."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from jaxmort.analysis.functionals import OfCurve, TracedFit, wanted_of
from jaxmort.data import Data
from jaxmort.engine.blocks import Block
from jaxmort.engine.implicit import optimum, polished, require_float64, with_implicit_derivatives
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.families.spline.knot_profile import KnotProfile
from jaxmort.fitting.state import FitState
from jaxmort.models.base import Theta
from jaxmort.objectives.base import Likelihood, Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows

_HAIR = 1e-8


def as_fitted(fits: FitState) -> tuple[Objective, Posed, Block]:
    """The problem that was solved, without an axis of curves."""
    job, estimates = fits.job, fits.estimates
    if len(job.data) > 1:
        raise InputError(
            f"This needs one curve, and there are {len(job.data):,}. Choose with sel or an index."
        )
    if not estimates.fitted[0]:
        status = Status(estimates.status[0]).name
        raise InputError(f"The curve has no fit: its status is {status}. See its message.")
    block = lay_out(job, 1).batches[0].build()
    posed, block = take_rows((fits.posed(np.zeros(1, int), block), block), 0)
    return job.objective_of(posed.cells.kind), posed, block


def knot_profile(fits: FitState) -> KnotProfile:
    if not fits.estimates.model.knot_positions:
        raise InputError("Only the model 'spline' has a knot profile. Fit Spline(knots=0).")
    fits.job.refuse_covariates("The knot profile")
    objective, posed, block = as_fitted(fits)
    return KnotProfile(objective, posed, block.classes)


def differentiable(fits: FitState, function: OfCurve | None) -> Callable[..., Any]:
    check_differentiable(fits.job)
    fits.job.refuse_covariates("A fit as a function of one curve's deaths")
    objective, posed, _ = as_fitted(fits)
    wanted_of(fits, function)  # for its message, if the function cannot be traced
    data, estimates = fits.data, fits.estimates
    names = np.array(estimates.model.names)[np.isfinite(estimates.values[0])].tolist()
    rows, observed = rows_of(data, 0, posed.cells), posed.cells.without_prior()
    lent = posed.cells.deaths - observed.deaths, posed.cells.size - observed.size

    def refit(deaths: ArrayLike, exposure: ArrayLike | None = None) -> Any:
        require_float64()
        given = _column("deaths", deaths, data)
        if exposure is not None and (data.traits.fixed_total or not data.traits.counted):
            raise InputError(f"These data are {data.describe()}, with no exposure. Leave it out.")
        size = observed.size if exposure is None else _column("exposure", exposure, data)[rows]
        if data.traits.fixed_total:
            older = data.columns["at_risk"][-1] - data.columns["deaths"][-1]
            size = (older + jnp.cumsum(given[::-1])[::-1])[rows]
        theta = _refitted(
            objective, posed, estimates.theta[0], given[rows] + lent[0], size + lent[1]
        )
        curve = TracedFit.of(posed.model, theta, estimates.ends, estimates)
        return function(curve) if function else {name: curve.params[name] for name in names}

    return refit


def check_differentiable(job: Job) -> None:
    if job.kind.individual:
        raise InputError("Derivatives in the data need deaths by age class. Use jaxmort.tabulate.")
    check_smooth(job)


def check_smooth(job: Job) -> None:
    if job.assessed_by or not job.objective.smooth:
        raise InputError(
            f"The method '{job.method_name}' is not the optimum of a smooth objective, so it has "
            "no derivatives. Use another, such as the default."
        )


def rows_of(data: Data, curve: int, cells: Cells) -> Int[np.ndarray, " cells"]:
    """The row of each of a curve's cells, counted from the curve's first."""
    ages = data.columns["age"][data.offsets[curve] : data.offsets[curve + 1]]
    return np.searchsorted(ages, cells.class_ages)


def with_counts(objective: Objective, cells: Cells, deaths: Array, size: Array) -> Cells:
    """The cells with other data. Missing cells are masked, and impossible ones spoil the fit."""
    known = ~jnp.isnan(deaths) & ~jnp.isnan(size) & (size != 0)
    deaths, size = jnp.where(known, deaths, cells.deaths), jnp.where(known, size, cells.size)
    possible = (deaths >= 0) & (size > 0) & (cells.central | (deaths <= size))
    if isinstance(objective, Likelihood):
        # Where nobody dies, or everybody, the loss takes a branch that is blind to one more death.
        deaths += _HAIR * (deaths == 0) - _HAIR * ((deaths == size) & (not cells.central))
    weight = jnp.where(possible, cells.weight * known, jnp.nan)
    return replace(cells, deaths=deaths, size=size, weight=weight)


@jax.jit
def _refitted(
    objective: Objective, posed: Posed, fitted: Theta, deaths: Array, size: Array
) -> Theta:
    posed = posed._replace(cells=with_counts(objective, posed.cells, deaths, size))
    crude = jax.lax.stop_gradient(posed.cells).crude_with_zeros()
    starts = jnp.concatenate([fitted[None], posed.model.guesses(crude)])
    theta = polished(objective, posed, optimum(objective, posed, starts))
    return with_implicit_derivatives(objective, posed, theta)


def _column(name: str, values: ArrayLike, data: Data) -> Array:
    column, count = jnp.asarray(values, float), len(data.columns["age"])
    if column.shape != (count,):
        raise InputError(
            f"{name} has shape {column.shape}. Give one value for each of the {count} rows of the "
            "fit's data, and use jax.vmap for several curves."
        )
    return column
