"""Saving a fit with covariates."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from jaxmort.engine.estimates import Arrays, Estimates
from jaxmort.engine.saving import Bounded, Bounds, Json, Saving
from jaxmort.families.regression.parts import as_shown, of_base, regressed
from jaxmort.models.base import Model
from jaxmort.models.regression import Regressed


@dataclass(frozen=True)
class RegressionSaving(Saving):
    base: Saving

    def encode(self) -> Json:
        return self.base.encode()

    def arrays(self, estimates: Estimates) -> Arrays:
        model = cast(Regressed, estimates.model)
        own = {f"design_{n}": np.asarray(getattr(model, n)) for n in ("row", "origin", "steps")}
        return self.base.arrays(of_base(estimates)) | own

    def model_from_saved(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        base = self.base.model_from_saved(of_base(estimates), arrays, as_solved)
        row, steps = arrays["design_row"], arrays["design_steps"]
        origin = arrays.get("design_origin", np.zeros_like(row))
        model = regressed(self.job, base, row, origin, steps)
        return as_shown(self.job, model, estimates.columns["age_min"])

    def reported_bounds(self, estimates: Estimates) -> Bounds:
        own = self.base.reported_bounds(of_base(estimates))
        return np.concatenate(
            [own, super().reported_bounds(estimates)[..., own.shape[2] :]], axis=2
        )

    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        size = cast(Regressed, estimates.model).size
        own = self.base.to_solver_scale(of_base(estimates), tuple(a[:, :size] for a in given))
        rest = (np.where(np.isnan(each[:, size:]), 0, each[:, size:]) for each in given)
        return tuple(map(np.hstack, zip(own, rest, strict=True)))
