"""The log-likelihood of a law or a spline as a pure JAX function of its reported parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.engine.blocks import Block
from jaxmort.engine.job import Job
from jaxmort.engine.schemes import lay_out
from jaxmort.errors import InputError
from jaxmort.families.registry import family_of
from jaxmort.models.base import Model
from jaxmort.models.declaration import Law
from jaxmort.models.spline import Spline
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import LIKELIHOODS


def check_likelihood(job: Job, what: str) -> None:
    if not job.kind.counted or job.data.by_amounts:
        raise InputError(
            f"{what} needs counts of deaths, or lifetimes. Rates and amounts have no likelihood."
        )
    job.refuse_robust(what.partition(" ")[2], "Model them with --frailty (frailty=).")


def log_likelihood_of(job: Job) -> Callable[[Any], Array]:
    if not isinstance(job.model, Law | Spline):
        raise InputError(
            f"The log-likelihood is for laws and the spline, and {job.model.name} is neither. "
            "Give one, as 'siler' or Spline(knots=3)."
        )
    check_likelihood(job, "The log-likelihood")
    family, count = family_of(job), len(job.data)

    def posed(curves: np.ndarray, block: Block) -> tuple[np.ndarray, Model, Cells]:
        unfitted = family.unfitted(block := block._replace(curves=curves))
        return curves, unfitted.model, family.cells_as_solved(unfitted, block)

    parts = [posed(batch.curves, batch.build()) for batch in lay_out(job, 1024).batches]
    names = (parts[0][1] if parts else family.blank(1).model).names

    def exact(values: Array) -> Array:
        found = jnp.zeros(count)
        for curves, model, cells in parts:
            found = found.at[curves].set(_logliks(model, values[curves], cells))
        return found

    # For a host program in float32. Only the product with a tangent is left to be transposed.
    @jax.custom_jvp
    def rounded(values: Array) -> Array:
        with jax.enable_x64(True):
            return exact(values.astype(jnp.float64)).astype(values.dtype)

    @rounded.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        with jax.enable_x64(True):
            found, pull = jax.vjp(exact, primals[0].astype(jnp.float64))
            found, slopes = (a.astype(primals[0].dtype) for a in (found, *pull(jnp.ones(count))))
        return found, jnp.sum(slopes * tangents[0], axis=1)

    def log_likelihood(parameters: Any) -> Array:
        if isinstance(parameters, Mapping):
            if set(given := {**family.display.fixed, **parameters}) != set(names):
                raise InputError(f"Give a value for each of: {', '.join(names)}; no others.")
            parameters = jnp.stack(jnp.broadcast_arrays(*(given[name] for name in names)), -1)
        values = jnp.asarray(parameters, float)
        if values.shape not in ((len(names),), (count, len(names))):
            raise InputError(
                f"The parameters have shape {values.shape}. Give {', '.join(names)}, once or for "
                f"each of the {count} curve(s), and use jax.vmap for more."
            )
        values = jnp.broadcast_to(values, (count, len(names)))
        found = exact(values) if values.dtype == jnp.float64 else rounded(values)
        return found[0] if count == 1 else found

    return log_likelihood


def loglik_at(model: Model, values: Array, cells: Cells) -> Array:
    likelihood = LIKELIHOODS[cells.kind]
    found = likelihood.loglik(likelihood.value(model, model.theta_of(values, jnp), cells), cells)
    return jnp.where(jnp.isnan(found), -jnp.inf, found)


_logliks = jax.jit(jax.vmap(loglik_at))
