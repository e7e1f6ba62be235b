"""Saving the fits of models that borrow from other curves."""

from dataclasses import fields, replace
from typing import cast

import numpy as np

from jaxmort.engine.estimates import Arrays, Estimates
from jaxmort.engine.saving import Bounded, Bounds, Json, Saving
from jaxmort.models.base import Model, Specification
from jaxmort.models.relational import Borrowed, BrokenLine, Library, Standards

_BORROWED: dict[str, type[Borrowed]] = {"library": Library, "standard": Standards}
"""By the name of the model's one setting."""


class _BorrowingSaving(Saving):
    def encode(self) -> Json:
        model = self.job.model
        (name,) = self._settings(type(model))
        borrowed = getattr(model, name)
        settings = {name: borrowed and borrowed.encode()}
        return {"name": model.name, "formula": model.formula, "settings": settings}

    @classmethod
    def decode(cls, specification: type[Specification], saved: Json) -> Specification | None:
        if saved["name"] != specification.name:
            return None
        (name,) = cls._settings(specification)
        borrowed = saved["settings"][name]
        return specification(**{name: borrowed and _BORROWED[name].decode(borrowed)})

    def arrays(self, estimates: Estimates) -> Arrays:
        names = (each.name for each in fields(estimates.model) if not each.metadata)
        return {name: getattr(estimates.model, name) for name in names}

    def model_from_saved(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        shapes = {name: each.shape for name, each in self.arrays(estimates).items()}
        shaped = {name: arrays[name].reshape(shape) for name, shape in shapes.items()}
        return replace(estimates.model, **shaped)


class BrokenLineSaving(_BorrowingSaving):
    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        return tuple(each - np.asarray(cast(BrokenLine, estimates.model).origin) for each in given)


class BrassSaving(_BorrowingSaving):
    def reported_bounds(self, estimates: Estimates) -> Bounds:
        bounds = super().reported_bounds(estimates)
        return np.where([False, True], np.exp(bounds), bounds)

    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        return tuple(np.column_stack([each[:, 0], np.log(each[:, 1])]) for each in given)
