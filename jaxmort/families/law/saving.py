"""Saving the fits of a law."""

import numpy as np

from jaxmort.engine.estimates import Arrays, Estimates
from jaxmort.engine.saving import Bounded, Bounds, Json, Saving
from jaxmort.errors import InputError
from jaxmort.families.law.constraints import Constraints
from jaxmort.models.base import Model, Specification
from jaxmort.models.catalogue import resolve
from jaxmort.models.competing import Competing
from jaxmort.models.declaration import Law
from jaxmort.tracing import own_settings


class LawSaving(Saving):
    def encode(self) -> Json:
        law = Constraints.of(self.job).law
        parts = law.laws if isinstance(law, Competing) else (law,)
        custom = any(type(_built_in(part.label)) is not type(part) for part in parts)
        return {"name": law.label, "formula": law.formula, "custom": custom}

    @classmethod
    def decode(cls, specification: type[Specification], saved: Json) -> Specification | None:
        return _built_in(saved["name"])

    def model_from_saved(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        law, _, _, held = Constraints.of(self.job)
        # With every parameter held, a law keeps to the true age scale.
        held = held if as_solved else frozenset(law.names)
        return law.centred(estimates.columns["age_min"], estimates.columns["age_max"], held)

    def reported_bounds(self, estimates: Estimates) -> Bounds:
        bounds, parameters = (
            super().reported_bounds(estimates).T,
            Constraints.of(self.job).parameters,
        )
        with own_settings():
            return np.array([each.natural(bounds[i]) for i, each in enumerate(parameters)]).T

    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        constraints = Constraints.of(self.job)
        by_name = (dict(zip(constraints.law.names, each.T, strict=True)) for each in given)
        with np.errstate(invalid="ignore"):
            return tuple(map(constraints.with_values, given, by_name))


def _built_in(name: str) -> Law | None:
    try:
        return law if isinstance(law := resolve(name), Law) else None
    except InputError:
        return None
