"""What fits and posteriors share: their curves, tables and measures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.analysis import frames, prediction
from jaxmort.analysis.given import given
from jaxmort.api.measurable import How, Measurable
from jaxmort.api.result import Chosen, Result
from jaxmort.api.tracers import refusing_tracers
from jaxmort.curves.steps import checked_ages
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.fitting.sources import HoldsState
from jaxmort.fitting.state import FitState
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.lifetable.fitted import fitted_table
from jaxmort.lifetable.measures import measured
from jaxmort.models.base import Specification

if TYPE_CHECKING:
    from jaxmort.data.causes import Causes
    from jaxmort.explaining.makers.base import Maker
    from jaxmort.storage.saved.archive import Encoded


@refusing_tracers
@dataclass(frozen=True, repr=False, eq=False)
class FittedCurves(Result, Measurable, HoldsState):
    _state: FitState

    _is_fitted = True

    def __len__(self) -> int:
        return len(self._state)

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
        """The same fits, with curves, tables and measures for these values of the covariates.

        A fit with a frailty also takes `frailty=1`, or any factor, for one cluster's curve.
        """
        return type(self)(given(self._state, covariates))

    def entering(self, age: float, /, **covariates: object) -> Self:
        """As `given`, for someone who enters at this age, and for whom time then moves on.

        `year` is that of entry, and `2020` means its first day. It goes up at each New Year, while
        `since_entry` passes through the classes of `split`. Tables and measures start at `age`.
        """
        return type(self)(given(self._state, covariates, age))

    def components(self, ages: ArrayLike) -> pd.DataFrame:
        """The hazard at exact ages, split into a law's causes, one column each."""
        return prediction.components(self._state, ages)

    @property
    def _keys(self) -> keying.Keys:
        return self.data.keys

    def _take(self, chosen: Chosen) -> Self:
        return type(self)(self._state[chosen])

    def _statuses(self) -> np.ndarray:
        return frames.status_names(self._state.estimates)

    def _measured(self, question: Question, age: ArrayLike | None, how: How) -> pd.DataFrame:
        how.refuse_cohort()
        return measured(self._state, question, age, how.level, how.uncertainty)

    def _maker(self, how: How, summed: "Causes | None" = None) -> "Maker":
        from jaxmort.explaining.makers.fitted import FittedMaker

        how.refuse_cohort()
        return FittedMaker(self._state, how.uncertainty, summed)

    def _encoded(self) -> "Encoded":
        from jaxmort.storage.saved.api import encode_curves_of

        return encode_curves_of(self._state)

    def _life_table(
        self, ages: tuple[float, float] | None, classes: ClassChoice, radix: float
    ) -> pd.DataFrame:
        return fitted_table(self._state, ages, classes, radix)

    def _at(self, quantity: str, ages: ArrayLike, since: float) -> Any:
        flat = checked_ages(ages, since)
        values = prediction.point_values(self._state, quantity, flat, since)
        return self._each(values.reshape(len(self), *np.shape(ages)))

    def _by_name(self, values: np.ndarray) -> dict[str, Any]:
        present = self._state.parameters
        return {name: self._each(values[:, index]) for name, index in present.items()}
