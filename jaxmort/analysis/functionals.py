"""The quantities that get intervals: the parameters, or a user's function of the curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int
from numpy.typing import ArrayLike

from jaxmort.analysis.derived import Function
from jaxmort.analysis.prediction import checked_ages
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.errors import InputError
from jaxmort.families.registry import family_of
from jaxmort.inference import curve
from jaxmort.models.base import Model, Theta
from jaxmort.runtime.kernel import take_rows


@dataclass(frozen=True)
class Curve:
    """One fitted curve as JAX functions. Ages must be plain numbers, not traced ones."""

    _model: Model
    _theta: Theta
    _oldest: float

    @property
    def params(self) -> dict[str, Array]:
        return dict(zip(self._model.names, self._model.reported(self._theta), strict=True))

    def hazard(self, ages: ArrayLike) -> Array:
        at = jnp.asarray(checked_ages(ages))
        return curve.hazard(self._model, self._theta, at).reshape(np.shape(ages))

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Array:
        at = checked_ages(ages, since)
        integrals = curve.cumulative_hazard(self._model, self._theta, curve.Grid.through(at, since))
        return jnp.exp(-integrals[: len(at)]).reshape(np.shape(ages))

    def life_expectancy(self, age: float = 0.0) -> Array:
        from jaxmort.lifetable.steps import Payments, Steps, present_value  # it builds on fitting

        steps = Steps.through(checked_ages(age), self._oldest, self._model.yearly)
        flow = np.ones(len(steps.start))
        return present_value(
            self._model, self._theta, Payments(steps, 0 * flow, flow, np.zeros(()))
        )[0]


class Quantities(NamedTuple):
    """The entries `chosen` of what `function` gives. `positive` ones are handled in logs."""

    function: Function
    chosen: Int[np.ndarray, " values"]
    names: list[str]
    positive: Bool[np.ndarray, " values"]


def parameters_of(job: Job, estimates: Estimates) -> Quantities:
    present, logs = family_of(job).parameters(estimates), estimates.model.positive
    positive = np.array([name in logs for name in present], bool)
    return Quantities(_reported, np.array([*present.values()], int), list(present), positive)


def quantities_of(function: Callable[[Curve], Any], estimates: Estimates) -> Quantities:
    """`function` gives a number, an array, or a dictionary of them."""
    names: list[str] = []
    oldest = float(np.nanmax(np.append(estimates.columns["age_max"], 1.0)))

    # A new function at each call: compiled code would not see a change in what the user's reads.
    def flat(model: Model, theta: Theta, _: Any = None) -> Array:
        result = function(Curve(model, theta, oldest))
        parts = result if isinstance(result, Mapping) else {"value": result}
        arrays = {name: jnp.asarray(part, float) for name, part in parts.items()}
        names[:] = [
            f"{name}[{i}]" if array.ndim else str(name)
            for name, array in arrays.items()
            for i in range(array.size)
        ]
        return jnp.concatenate([array.ravel() for array in arrays.values()])

    try:
        with jax.enable_x64(True):
            jax.eval_shape(flat, *take_rows((estimates.model, estimates.theta), 0))
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).splitlines() or [""])[0]
        raise InputError(
            f"The function cannot be traced by JAX: {type(error).__name__}: {reason}. Write it "
            "with jax.numpy, from curve.hazard(ages), curve.survival(ages) and curve.params."
        ) from error
    return Quantities(flat, np.arange(len(names)), list(names), np.zeros(len(names), bool))


def _reported(model: Model, theta: Theta, _: Any) -> Array:
    return model.reported(theta)
