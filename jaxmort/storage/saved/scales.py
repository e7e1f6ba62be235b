"""Each kind of model between the scale of its documented formula and that of the solver."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.models.base import Model
from jaxmort.models.bspline import BSpline
from jaxmort.models.declaration import Law
from jaxmort.models.pspline import EvenSpline
from jaxmort.storage.saved.archive import Arrays

Values = Float[np.ndarray, "curves theta"]


def frame_of(estimates: Estimates) -> Arrays:
    """What defines each curve besides its parameters and its fitted ages."""
    model = estimates.model
    return {"min_gap": np.asarray(model.gap)} if isinstance(model, BSpline) else {}


def framed(job: Job, estimates: Estimates, frame: Arrays, held: frozenset[str]) -> Model:
    """The model with each curve's ages in it."""
    model, first, last = estimates.model, estimates.columns["age_min"], estimates.columns["age_max"]
    if isinstance(model, BSpline):
        n_knots = np.isfinite(estimates.values[:, model.n_coefficients :]).sum(axis=1)
        gap = frame["min_gap"].reshape(first.shape)
        return replace(model, first=first, last=last, gap=gap, n_knots=n_knots)  # type: ignore[arg-type]
    if isinstance(model, EvenSpline):
        return replace(model, first=first, last=last, smoothing=estimates.columns["smoothing"])  # type: ignore[arg-type]
    assert isinstance(job.model, Law)
    return job.model.centred(first, last, held)


def reported_bounds(estimates: Estimates) -> tuple[Values, Values]:
    """Those of a fixed parameter are equal, and a free knot's are the fitted ages."""
    model, bounds = estimates.model, np.array([estimates.lower, estimates.upper])
    if isinstance(model, Law):
        with jax.enable_x64(True):
            for i, parameter in enumerate(model.parameters):
                bounds[..., i] = parameter.natural(bounds[..., i])  # type: ignore[arg-type]
    if isinstance(model, BSpline):
        knots = slice(model.n_coefficients, None)
        ends = np.array([model.first, model.last])[..., None]
        free = (estimates.lower < estimates.upper)[:, knots]
        bounds[..., knots] = np.where(free, ends, estimates.values[:, knots])
    lower, upper = np.where(np.isnan(estimates.values), np.nan, bounds)
    return lower, upper


def on_solver_scale(
    model: Model, point: Values, lower: Values, upper: Values, at_bound: Bool[np.ndarray, "..."]
) -> tuple[Values, Values, Values]:
    """`theta` and its bounds. A law must be on the true age scale."""
    given = np.array([point, lower, upper])
    if isinstance(model, Law):
        with np.errstate(invalid="ignore"):
            for i, parameter in enumerate(model.parameters):
                given[..., i] = parameter.internal(given[..., i])
    if isinstance(model, BSpline):
        knots = slice(model.n_coefficients, None)
        with jax.enable_x64(True):
            shares = np.asarray(jax.jit(jax.vmap(BSpline.shares))(model, point[:, knots]))
        free = (lower < upper)[:, knots]
        # Rounding must not lift a knot off its bound.
        on_bound = at_bound[:, knots] & np.isclose(shares, np.round(shares), 0, 1e-9)
        shares = np.where(on_bound, np.round(shares), shares)
        given[..., knots] = shares, np.where(free, 0, shares), np.where(free, 1, shares)
        given = np.nan_to_num(given)
    return np.clip(*given), given[1], given[2]
