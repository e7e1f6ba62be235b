"""Saving the fits of a spline."""

from typing import NoReturn, cast

import jax
import numpy as np

from jaxmort.engine.estimates import Arrays, Estimates
from jaxmort.engine.saving import Bounded, Bounds, Json, Saving
from jaxmort.errors import InputError
from jaxmort.families.spline.basis import splines_of
from jaxmort.families.spline.selection import OWN_RULE
from jaxmort.models.base import Model, Specification
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Spline
from jaxmort.tracing import own_settings


class SplineSaving(Saving):
    unsaved = ("search",)

    def encode(self) -> Json:
        saved = super().encode()
        if callable(cast(Spline, self.job.model).select):
            saved["settings"]["select"] = OWN_RULE
        return saved

    @classmethod
    def decode(cls, specification: type[Specification], saved: Json) -> Specification | None:
        if saved["name"] == Spline.name and saved["settings"].get("select") == OWN_RULE:
            saved = saved | {"settings": saved["settings"] | {"select": _rule_not_saved}}
        return super().decode(specification, saved)

    def arrays(self, estimates: Estimates) -> Arrays:
        return {"min_gap": np.asarray(cast(BSpline, estimates.model).gap)}

    def model_from_saved(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        first, last = estimates.columns["age_min"], estimates.columns["age_max"]
        gap, n_knots = arrays["min_gap"].reshape(first.shape), np.isfinite(estimates.knots).sum(1)
        return splines_of(self.job, first, last, gap, n_knots, estimates.human)

    def reported_bounds(self, estimates: Estimates) -> Bounds:
        """A free knot's are the fitted ages."""
        bounds, knots = super().reported_bounds(estimates), estimates.model.knot_positions
        ends = np.array([estimates.columns[end][:, None] for end in ("age_min", "age_max")])
        bounds[..., knots] = np.where((bounds[0] < bounds[1])[:, knots], ends, estimates.knots)
        return bounds

    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        (point, lower, upper), knots = np.array(given), estimates.model.knot_positions
        with own_settings():
            shares = np.asarray(jax.jit(jax.vmap(BSpline.shares))(estimates.model, point[:, knots]))
        free = (lower < upper)[:, knots]
        # Rounding must not lift a knot off its bound.
        on_bound = estimates.at_bound[:, knots] & np.isclose(shares, np.round(shares), 0, 1e-9)
        point[:, knots] = shares = np.where(on_bound, np.round(shares), shares)
        lower[:, knots], upper[:, knots] = np.where(free, 0, shares), np.where(free, 1, shares)
        return tuple(np.nan_to_num([point, lower, upper]))


def _rule_not_saved(trace: object) -> NoReturn:
    raise InputError(
        "This needs a new fit, but the knots were chosen by a rule of your own, and a saved file "
        "holds no code. Fit again with Spline(select=rule)."
    )
