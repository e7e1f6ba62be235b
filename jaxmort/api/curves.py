"""What fits and posteriors share: their curves, tables and measures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import wraps
from inspect import isfunction
from typing import Any, Self, TypeVar, cast

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.analysis import effects, frames, prediction
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.fitting.sources import HoldsState
from jaxmort.fitting.state import FitState
from jaxmort.inference import payments
from jaxmort.lifetable import measures
from jaxmort.lifetable.fitted import fitted_table
from jaxmort.models.base import Specification

Class = TypeVar("Class", bound=type)


def refusing_tracers(cls: Class) -> Class:
    """The public methods compute on the host, and would otherwise fail obscurely under JAX."""

    def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def checked(self: object, /, *arguments: Any, **named: Any) -> Any:
            if any(
                isinstance(each, jax.core.Tracer)
                for each in jax.tree.leaves((arguments, [*named.values()]))
            ):
                raise InputError(
                    f"{method.__name__} was given a value that JAX is tracing, but it takes plain "
                    "numbers. Under jit, grad or vmap, use differentiable() for a fit as a "
                    "function of its data, or jaxmort.log_likelihood for one of its parameters."
                )
            return method(self, *arguments, **named)

        return checked

    for name, method in list(vars(cls).items()):
        if isfunction(method) and not name.startswith("_"):
            setattr(cls, name, guarded(method))
    return cls


@refusing_tracers
@dataclass(frozen=True, repr=False, eq=False)
class FittedCurves(HoldsState):
    _state: FitState

    def __len__(self) -> int:
        return len(self._state)

    def __getitem__(self, index: int | slice | ArrayLike) -> Self:
        return type(self)(self._state[cast(np.ndarray, index)])

    def __iter__(self) -> Iterator[Self]:
        return map(type(self), self._state)

    def sel(self, /, **where: object) -> Self:
        """The curves whose keys match: `sel(sex="female", year="1990-2000")`."""
        return self[keying.matching(self.data.keys, len(self), where)]

    @property
    def data(self) -> Data:
        """The data, cut to the fitted ages."""
        return self._state.job.data

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._state.notes

    @property
    def model(self) -> Specification:
        """The model as it was asked for."""
        return self._state.job.model

    @property
    def status(self) -> Any:
        """The outcome by name, such as `converged`."""
        return self._each(frames.status_names(self._state.estimates))

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name, on the true age scale."""
        return self._by_name(self._state.estimates.values)

    def hazard(self, ages: ArrayLike) -> Any:
        """The force of mortality at exact ages."""
        return self._at("hazard", ages, 0.0)

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The probability of living from age `since` to each age."""
        return self._at("survival", ages, since)

    def distribution(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The probability of dying between age `since` and each age."""
        return self._at("distribution", ages, since)

    def density(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The density of the age at death, for those alive at age `since`."""
        return self._at("density", ages, since)

    def predict(
        self,
        ages: ArrayLike,
        *,
        since: float | None = None,
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """Hazard, survival, distribution and density, with pointwise bands.

        Survival counts from age `since`, by default the youngest of `ages`.

        Returns:
            A row for each curve and `age`: those four, each with `_lower` and `_upper`, and
            whether the age is `extrapolated`.
        """
        return prediction.predict(self._state, ages, since, level, uncertainty)

    def given(self, /, **covariates: object) -> Self:
        """The same fits, with curves, tables and measures for these values of the covariates."""
        return type(self)(effects.given(self._state, covariates))

    def components(self, ages: ArrayLike) -> pd.DataFrame:
        """The hazard at exact ages, split into a law's causes, one column each."""
        return prediction.components(self._state, ages)

    def life_table(
        self,
        *,
        ages: tuple[float, float] | None = None,
        classes: str | float | Sequence[float] | None = None,
        radix: float = 100_000,
    ) -> pd.DataFrame:
        """Each curve's life table, by default in single years over the fitted ages. See `table`."""
        return fitted_table(self._state, ages, classes, radix)

    def life_expectancy(
        self, age: ArrayLike | None = None, *, level: float = 0.95, uncertainty: str = "auto"
    ) -> pd.DataFrame:
        """The mean time left to live at each age, by default the youngest that was fitted.

        Like the next four, it gives the keys, `estimate`, `se`, `lower` and `upper`.
        """
        return measures.measured(self._state, measures.EXPECTANCY, age, level, uncertainty)

    def survival_probability(
        self,
        age: ArrayLike | None = None,
        *,
        years: float,
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """The probability of living this many more years from each age."""
        return measures.measured(
            self._state, measures.survival_probability(years), age, level, uncertainty
        )

    def annuity(
        self,
        age: ArrayLike | None = None,
        *,
        interest: float,
        term: float | None = None,
        timing: str = "due",
        frequency: int = 1,
        deferred: float = 0.0,
        growth: float = 0.0,
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """The present value at each age of 1 a year, for life or for at most `term` years.

        Args:
            interest: the yearly rate: 0.03 for 3%.
            timing: at the start of each period (`"due"`), at its end (`"immediate"`), or as a
                `"continuous"` flow.
            frequency: the payments in a year: 12 for monthly.
            deferred: the years until the first period starts.
            growth: the yearly rise of the payments, on each anniversary of that start.
        """
        paid = payments.annuity(interest, term, timing, frequency, deferred, growth)
        return measures.measured(self._state, measures.present_value(paid), age, level, uncertainty)

    def assurance(
        self,
        age: ArrayLike | None = None,
        *,
        interest: float,
        term: float | None = None,
        timing: str = "year-end",
        level: float = 0.95,
        uncertainty: str = "auto",
    ) -> pd.DataFrame:
        """The present value at each age of 1 on death, at any time or within `term` years.

        It is paid at the `"year-end"` after the death, or at once (`"continuous"`).
        """
        paid = payments.assurance(interest, term, timing)
        return measures.measured(self._state, measures.present_value(paid), age, level, uncertainty)

    def modal_age(self, *, level: float = 0.95, uncertainty: str = "auto") -> pd.DataFrame:
        """The commonest age at death, infancy aside; NaN if the deaths have no such peak."""
        found = measures.measured(self._state, measures.MODE, None, level, uncertainty)
        return found.drop(columns="age")

    def _at(self, quantity: str, ages: ArrayLike, since: float) -> Any:
        flat = prediction.checked_ages(ages, since)
        values = prediction.point_values(self._state, quantity, flat, since)
        return self._each(values.reshape(len(self), *np.shape(ages)))

    def _by_name(self, values: np.ndarray) -> dict[str, Any]:
        present = self._state.parameters
        return {name: self._each(values[:, index]) for name, index in present.items()}

    def _each(self, values: np.ndarray) -> Any:
        if len(self) > 1:
            return values.copy()
        return values[0].item() if values.ndim == 1 else values[0].copy()
