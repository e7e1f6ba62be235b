"""Checking a law that a user wrote, so that a slip gives a message and not a wrong fit."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.errors import InputError
from jaxmort.models.base import with_arrays
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter
from jaxmort.tracing import own_settings

_TAKEN = re.compile(
    r"model|method|status|objective|deviance|loglik|n_params|aic|bic|dispersion|message|se_from"
    r"|(chi2|pearson|dn)(_df|_p|_cells)?|n_cells|age|age_min|age_max|n_knots|knots|cross_validity"
    r"|population|sex|year|.*_se"
)
_ON_ONE_NUMBER = re.compile("truth value|Python scalars")
_AGES = np.array([0.5, 1.5, 5.5, 10.5, 20.5, 40.5, 60.5, 80.5, 100.5])


def check_names(law: str, names: tuple[str, ...]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The law {law} has two parameters called '{name}'. Rename one.")
        if _TAKEN.fullmatch(name):
            raise InputError(
                f"The law {law} has a parameter '{name}', which is the name of a result column. "
                "Rename it."
            )


def traced(law: str, part: str, run: Callable[[], Any]) -> Any:
    """The result of `run`, with any fault in the user's code turned into advice."""
    try:
        with own_settings():
            return run()
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        remedy = "Correct it."
        if isinstance(error, jax.errors.JAXTypeError) or _ON_ONE_NUMBER.search(reason):
            reason = reason.partition(". ")[0]
            remedy = "Use jax.numpy in place of numpy or math, and jnp.where in place of `if`."
        raise InputError(f"The {part} of the law {law} cannot run: {reason}. {remedy}") from error


@lru_cache(maxsize=64)
def check_declaration(law: Law) -> None:
    """Check a subclass of `Law` by tracing it, which compiles nothing."""
    for attribute in ("name", "formula", "parameters"):
        if not getattr(law, attribute, None):
            raise InputError(f"The law {type(law).__name__} declares no `{attribute}`. Add it.")
    if not all(isinstance(parameter, Parameter) for parameter in law.parameters):
        raise InputError(f"The `parameters` of {law.name} must be a tuple of jaxmort.Parameter.")
    check_names(law.name, law.names)
    size, crude = len(law.names), with_arrays(Crude, _AGES, _AGES, _AGES)
    theta = np.zeros(size)

    def shape(part: str, function: Callable[..., Any], *arguments: Any) -> tuple[int, ...]:
        return traced(law.name, part, lambda: jax.eval_shape(function, *arguments).shape)

    if shape("hazard", lambda *given: law.mu(*given), theta, _AGES) != _AGES.shape:
        raise InputError(f"The hazard of the law {law.name} must give one value for each age.")
    shape("integral", lambda *given: law.step_integrals(*given), theta, _AGES, _AGES)
    starts = shape("starts", lambda one: jnp.array(law.starts(one), dtype=float), crude)
    if len(starts) != 2 or starts[1] != size:
        raise InputError(
            f"The starts of the law {law.name} must be a list of tuples of {size} values, one for "
            f"each of {', '.join(law.names)}."
        )


def check_values(law: Law, start: tuple[float, ...]) -> None:
    """Check that the hazard at a start is valid somewhere, and can be differentiated there."""
    pairs = zip(law.parameters, start, strict=True)
    theta = np.array([parameter.internal(value) for parameter, value in pairs])

    def probe(at: jax.Array, ages: jax.Array) -> tuple[jax.Array, ...]:
        return law.mu(at, ages), law.mu(at, ages[1::2]), jax.jacfwd(lambda t: law.mu(t, ages))(at)

    hazard, some, slopes = traced(
        law.name, "function", lambda: [np.asarray(part) for part in jax.jit(probe)(theta, _AGES)]
    )
    valid = np.isfinite(hazard) & (hazard > 0)
    if not valid.any():
        needed = "a q between 0 and 1" if law.yearly else "a positive hazard"
        raise InputError(
            f"At its start the law {law.name} gives {needed} at none of the ages tried, from 0 to "
            "100. Check the formula and the start."
        )
    if not np.allclose(hazard[1::2], some, rtol=1e-9, atol=0, equal_nan=True):
        raise InputError(
            f"The law {law.name} gives a value at one age that depends on the other ages passed "
            "with it. Do not use x.min(), x[0], sums or differences over x."
        )
    if not np.isfinite(slopes[valid]).all():
        age = _AGES[valid & ~np.isfinite(slopes).all(axis=1)][0]
        raise InputError(
            f"At its start the law {law.name} has no finite derivative at age {age:g}. Look for a "
            "root, log or power of 0, or move the start."
        )
