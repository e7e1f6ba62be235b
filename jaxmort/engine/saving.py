"""How the fits of a family are saved: on the scale of the documented formula, and with no code.

The defaults suit a model whose `theta` is its reported parameters.
"""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from jaxmort.engine.estimates import Arrays, Estimates, PerParameter
from jaxmort.engine.job import Job
from jaxmort.models.base import Model, Specification

Json = dict[str, Any]
Bounds = Float[np.ndarray, "2 curves theta"]
Bounded = tuple[PerParameter, ...]
"""Parameters, then their lower and upper bounds."""


@dataclass(frozen=True)
class Saving:
    job: Job

    unsaved: ClassVar[tuple[str, ...]] = ()
    """The specification's fields that are left out."""

    def encode(self) -> Json:
        model = self.job.model
        names = self._settings(type(model))
        settings = {name: np.asarray(getattr(model, name)).tolist() for name in names}
        return {"name": model.name, "formula": model.formula, "settings": settings}

    @classmethod
    def decode(cls, specification: type[Specification], saved: Json) -> Specification | None:
        """The model, if it is one of this family's."""
        if saved["name"] != specification.name:
            return None
        names = saved["settings"].keys() & cls._settings(specification)
        return specification(**{name: saved["settings"][name] for name in names})

    def arrays(self, estimates: Estimates) -> Arrays:
        """What defines each curve besides its parameters and result columns."""
        return {}

    def model_from_saved(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        """Each curve's model: as the solver had it, or as the documented formula has it."""
        return estimates.model

    def reported_bounds(self, estimates: Estimates) -> Bounds:
        return np.array([estimates.lower, estimates.upper])

    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        return given

    @classmethod
    def _settings(cls, specification: type) -> list[str]:
        return [each.name for each in fields(specification) if each.name not in cls.unsaved]
