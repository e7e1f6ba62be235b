"""Hazard, survival, distribution and density at any ages, with confidence bands."""

import warnings
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.analysis.derived import Values, with_errors
from jaxmort.analysis.uncertainty import covariance_of, quantile
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.errors import ExtrapolationWarning, InputError
from jaxmort.estimators.bayes import central_values, summarised
from jaxmort.inference import curve

Ages = Float[np.ndarray, " ages"]

# Bands are symmetric in the log of the function on the left, then mapped by the one on the right.
QUANTITIES: dict[str, tuple[Any, Any]] = {
    "hazard": (curve.hazard, np.asarray),
    "survival": (curve.cumulative_hazard, lambda integral: np.exp(-integral)),
    "distribution": (curve.cumulative_hazard, lambda integral: -np.expm1(-integral)),
    "density": (curve.density, np.asarray),
}


def checked_ages(ages: Any, since: float = 0.0) -> Ages:
    try:
        flat = np.asarray(ages, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The ages are {ages!r}. Give a number or a list of numbers.") from None
    if not len(flat) or not np.all(np.isfinite(flat) & (flat >= since)) or not since >= 0:
        raise InputError(f"Give one or more finite ages, none of them below {max(since, 0):g}.")
    return flat


def point_values(name: str, job: Job, estimates: Estimates, ages: Ages, since: float) -> Values:
    function, transform = QUANTITIES[name]
    arguments = _arguments(name, ages, since)
    values = central_values(function, job, estimates, arguments, transform)[:, : len(ages)]
    outside = extrapolated(estimates, ages if name == "hazard" else np.append(ages, since))
    if estimates.model.tail and outside.any():
        row = int(np.argmax(outside.any(axis=1)))
        first, last = (estimates.columns[end][row] for end in ("age_min", "age_max"))
        hint = f" since={first:g} starts inside them." if name != "hazard" and since < first else ""
        _warn(f"Outside the fitted ages, {first:g} to {last:g}, {estimates.model.tail}.{hint}")
    warn_of_invalid(estimates, values, ages)
    return values


def banded_values(
    job: Job, estimates: Estimates, ages: Ages, since: float, level: float, uncertainty: str
) -> dict[str, Values]:
    """A Bayes fit gives posterior means and credible bands."""
    z, covariance = quantile(job, estimates, level), covariance_of(job, estimates, uncertainty)
    columns = {}
    for name, (function, transform) in QUANTITIES.items():
        arguments = _arguments(name, ages, since)
        if job.method == "bayes":
            posterior = summarised(function, job, estimates, arguments, level, transform)
            found = [posterior[part] for part in ("estimate", "lower", "upper")]
        else:
            values, errors = with_errors(function, estimates, covariance, arguments)
            with np.errstate(over="ignore", invalid="ignore"):
                factor = np.exp(z[:, None] * errors / np.where(values > 0, values, np.inf))
                found = [transform(each) for each in (values, values / factor, values * factor)]
        columns[name], *ends = (array[:, : len(ages)] for array in found)
        columns |= {f"{name}_lower": np.minimum(*ends), f"{name}_upper": np.maximum(*ends)}
    warn_of_invalid(estimates, columns["density"], ages)
    return columns | {"extrapolated": extrapolated(estimates, ages)}


def component_values(job: Job, estimates: Estimates, ages: Ages) -> dict[str, Values]:
    law = estimates.model
    with jax.enable_x64(True):
        names: list[str] = []
        jax.eval_shape(
            lambda at: names.extend(law.components(at, jnp.asarray(ages))), estimates.theta[0]
        )
    if not names:
        raise InputError(f"A {law.label} has no components. Fit a law, such as siler.")
    values = central_values(_components, job, estimates, curve.padded(ages))
    values = values.reshape(len(values), len(names), -1)[..., : len(ages)]
    warn_of_invalid(estimates, values[:, 0], ages)
    return {name: values[:, index] for index, name in enumerate(names)}


def _components(law: Any, theta: Array, ages: Array) -> Array:
    parts = jnp.stack(list(law.components(theta, ages).values()))
    return jnp.where(parts.sum(axis=0, keepdims=True) >= 0, parts, jnp.nan).ravel()


def extrapolated(estimates: Estimates, ages: Ages) -> Bool[np.ndarray, "curves ages"]:
    first, last = (estimates.columns[end][:, None] for end in ("age_min", "age_max"))
    return (ages < first) | (ages > last)


def warn_of_invalid(estimates: Estimates, values: Values, ages: Ages) -> None:
    invalid = np.isnan(values) & (estimates.fitted)[:, None]
    if invalid.any():
        _warn(
            f"For {invalid.any(axis=1).sum()} curve(s) the formula gives a negative hazard, or a q "
            f"outside [0, 1], at or before age {ages[invalid.any(axis=0)].min():g}. The values "
            "that depend on it are NaN. Stay nearer the fitted ages, or choose another model."
        )


def _arguments(name: str, ages: Ages, since: float) -> Any:
    return curve.padded(ages) if name == "hazard" else curve.Grid.through(ages, since)


def _warn(message: str) -> None:
    # The warning names the user's line, however many frames of ours and Equinox's lie between.
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    ours = takewhile(lambda name: name.partition(".")[0] in ("jaxmort", "equinox"), modules)
    warnings.warn(message, ExtrapolationWarning, stacklevel=len(list(ours)) + 1)
