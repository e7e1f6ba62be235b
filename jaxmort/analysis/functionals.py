"""The quantities that get intervals: the parameters, or a user's function of the curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int
from numpy.typing import ArrayLike

from jaxmort.curves.from_formula import Ends
from jaxmort.curves.measures import Distribution, Hazard, Measure, PresentValue
from jaxmort.curves.own_function import cannot_trace
from jaxmort.curves.payments import Payments
from jaxmort.curves.steps import PerAge, Steps, checked_ages
from jaxmort.engine.estimates import Estimates
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.inference.evaluator import (
    Evaluator,
    Function,
    Linearised,
    reported_parameters,
    steps_for,
)
from jaxmort.inference.quantities import PLAIN, POSITIVE, Parts
from jaxmort.inference.readings import Formula, traced_curve
from jaxmort.models.base import Model, Theta
from jaxmort.runtime.kernel import take_rows
from jaxmort.tracing import own_settings


@dataclass(frozen=True)
class TracedFit:
    """One fitted curve as JAX functions. Ages must be plain numbers, not traced ones."""

    _formula: Formula
    _ends: Ends
    _step_length: float
    _read: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, model: Model, theta: Theta, ends: Ends, estimates: Estimates) -> "TracedFit":
        # Ages are not traced, so the steps of a batch are those of its longest lives.
        length = estimates.ends.step_length.max()
        ends = jax.tree.map(jnp.squeeze, ends._replace(step_length=length))
        return cls(Formula(model, theta), ends, float(length))

    @property
    def params(self) -> dict[str, Array]:
        self._read.add("params")
        model, theta = self._formula
        return dict(zip(model.names, model.reported(theta), strict=True))

    def hazard(self, ages: ArrayLike) -> Array:
        return self._measured(Hazard(Steps.at(checked_ages(ages)))).reshape(np.shape(ages))

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Array:
        flat = checked_ages(ages, since)
        steps = self._steps(np.append(flat, since), to_the_end=False)
        _, integral, _ = self._measured(Distribution(steps))
        return jnp.exp(-integral[np.searchsorted(steps.start, flat)]).reshape(np.shape(ages))

    def life_expectancy(self, age: float = 0.0) -> Array:
        return self._measured(PresentValue.of(Payments(), checked_ages(age).min(), self._steps))

    def _steps(self, ages: PerAge, to_the_end: bool) -> Steps:
        return steps_for(self._ends, self._step_length, ages, to_the_end)

    def _measured(self, measure: Measure) -> Array:
        return measure(traced_curve(self._formula, self._ends, measure))


OfCurve = Callable[[TracedFit], object]
"""Gives a number, an array, or a dictionary of them."""


class Wanted(NamedTuple):
    """The entries `chosen` of what `function` gives. `positive` ones are handled in logs."""

    function: Function
    chosen: Int[np.ndarray, " values"]
    names: list[str]
    positive: Bool[np.ndarray, " values"]
    reads_parameters: bool = True

    def linearised(self, curves: Evaluator) -> Linearised:
        return take_rows(curves.linearised(self.function), np.s_[:, self.chosen])

    def quantity(self, curves: Evaluator) -> Parts:
        found = self.linearised(curves)
        if not self.positive.any():
            return [(curves.with_errors(found, in_logs=False), PLAIN)]
        links = [POSITIVE if in_logs else PLAIN for in_logs in self.positive]
        return [
            (curves.with_errors(take_rows(found, np.s_[:, [at]]), link.in_logs), link)
            for at, link in enumerate(links)
        ]


def wanted_of(fits: FitState, function: OfCurve | None) -> Wanted:
    estimates, names = fits.estimates, list(fits.parameters)
    if function is None:
        positive = np.isin(names, list(estimates.model.positive))
        return Wanted(
            reported_parameters, np.array([*fits.parameters.values()], int), names, positive
        )

    read: set[str] = set()

    # A new function at each call: compiled code would not see a change in what the user's reads.
    def flat(model: Model, theta: Theta, ends: Ends) -> Array:
        result = function(replace(TracedFit.of(model, theta, ends, estimates), _read=read))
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
        raise cannot_trace(error) from error
    return Wanted(flat, np.arange(len(names)), list(names), np.zeros(len(names), bool), bool(read))
