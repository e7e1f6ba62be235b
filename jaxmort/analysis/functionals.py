"""The quantities that get intervals: the parameters, or a user's function of the curve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmort.analysis.prediction import checked_ages
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.kernels import Count
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.inference import sums
from jaxmort.inference.evaluator import Ends, Evaluator, Sloped, Traced
from jaxmort.inference.payments import Payments
from jaxmort.inference.quantities import PLAIN, POSITIVE, Link
from jaxmort.inference.steps import step_length
from jaxmort.models.base import Model, Theta, with_arrays
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.tracing import own_settings

Function = Callable[[Model, Theta, Ends], Float[Array, " values"]]
"""Of one curve. It is compiled once for each function object."""


@dataclass(frozen=True)
class Curve:
    """One fitted curve as JAX functions. Ages must be plain numbers, not traced ones."""

    _traced: Traced
    _read: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, model: Model, theta: Theta, ends: Ends, estimates: Estimates) -> "Curve":
        length = step_length(estimates.columns["age_max"], model.yearly).max()
        return cls(with_arrays(Traced, model, theta, jax.tree.map(jnp.ravel, ends), length))

    @property
    def params(self) -> dict[str, Array]:
        self._read.add("params")
        model, theta = self._traced.model, jnp.asarray(self._traced.theta)
        return dict(zip(model.names, model.reported(theta), strict=True))

    def hazard(self, ages: ArrayLike) -> Array:
        return jnp.reshape(sums.hazard(self._traced, checked_ages(ages)).value, np.shape(ages))

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Array:
        _, integral, _ = sums.distribution(self._traced, checked_ages(ages, since), since)
        return jnp.exp(-integral.value).reshape(np.shape(ages))

    def life_expectancy(self, age: float = 0.0) -> Array:
        found = sums.present_value(self._traced, checked_ages(age).min(), Payments())
        return jnp.reshape(found.value[0, 0], ())


OfCurve = Callable[[Curve], object]
"""Gives a number, an array, or a dictionary of them."""


class Wanted(NamedTuple):
    """The entries `chosen` of what `function` gives. `positive` ones are handled in logs."""

    function: Function
    chosen: Int[np.ndarray, " values"]
    names: list[str]
    positive: Bool[np.ndarray, " values"]
    reads_parameters: bool = True

    def quantity(self, curves: Evaluator) -> Sequence[tuple[Sloped, Link]]:
        if self.function is not _reported:
            rows = curves.model, curves.theta, curves.ends
            return [(_with_slopes(rows, 128, function=self.function), PLAIN)]
        found, links = curves.parameters(), (POSITIVE if log else PLAIN for log in self.positive)
        each = [(found.at(at), link) for at, link in zip(self.chosen[:, None], links, strict=True)]
        return each or [(found.at(self.chosen), PLAIN)]


def wanted_of(fits: FitState, function: OfCurve | None) -> Wanted:
    estimates, names = fits.estimates, list(fits.parameters)
    if function is None:
        positive = np.isin(names, list(estimates.model.positive))
        return Wanted(_reported, np.array([*fits.parameters.values()], int), names, positive)

    read: set[str] = set()

    # A new function at each call: compiled code would not see a change in what the user's reads.
    def flat(model: Model, theta: Theta, ends: Ends) -> Array:
        result = function(replace(Curve.of(model, theta, ends, estimates), _read=read))
        parts = result if isinstance(result, Mapping) else {"value": result}
        arrays = {name: jnp.asarray(part, float) for name, part in parts.items()}
        names[:] = [
            f"{name}[{i}]" if array.ndim else str(name)
            for name, array in arrays.items()
            for i in range(array.size)
        ]
        return jnp.concatenate([array.ravel() for array in arrays.values()])

    try:
        with own_settings():
            jax.eval_shape(flat, *take_rows((estimates.model, estimates.theta, estimates.ends), 0))
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).splitlines() or [""])[0]
        raise InputError(
            f"The function cannot be traced by JAX: {type(error).__name__}: {reason}. Write it "
            "with jax.numpy, from curve.hazard(ages), curve.survival(ages) and curve.params."
        ) from error
    return Wanted(flat, np.arange(len(names)), list(names), np.zeros(len(names), bool), bool(read))


def _reported(model: Model, theta: Theta, _: Ends) -> Array:
    return model.reported(theta)


@Kernel
def _with_slopes(rows: tuple[Model, Array, Ends], count: Count, *, function: Function) -> Sloped:
    def one(model: Model, theta: Theta, ends: Ends) -> Sloped:
        slopes, values = jax.jacfwd(lambda at: (function(model, at, ends),) * 2, has_aux=True)(
            theta
        )
        return Sloped(values, slopes)

    return map_rows(one, rows, count, lanes=8)
