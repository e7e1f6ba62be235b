"""The family of splines with free or fixed knots."""

import numpy as np

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates, blank
from jaxmort.engine.family import Family
from jaxmort.errors import InputError
from jaxmort.families.spline.basis import capacity_of, splines_of
from jaxmort.families.spline.display import SplineDisplay
from jaxmort.families.spline.fitter import SplineFitter
from jaxmort.families.spline.fixing import held_ages
from jaxmort.families.spline.prior import with_prior
from jaxmort.families.spline.saving import SplineSaving
from jaxmort.families.spline.selection import TRACED
from jaxmort.models.base import Specification
from jaxmort.models.bspline import BSpline
from jaxmort.models.pspline import PSpline
from jaxmort.models.spline import Spline
from jaxmort.objectives.cells import Cells


class SplineFamily(Family[Spline]):
    specification = Spline
    display_type = SplineDisplay
    saving_type = SplineSaving
    most_rows = 64

    def fills_a_card(self, curves: int) -> bool:
        """No run on a card has yet finished, so only `gpu` sends this family there."""
        return False

    def check(self) -> None:
        if self.job.bounds or self.job.start:
            raise InputError("Only a law's parameters can be bounded or started. Leave that out.")
        held_ages(self.model, self.job.fix, capacity_of(self.model))

    def blank(self, count: int) -> Estimates:
        levels, unknown = self.model.most_knots + 1, np.full((), np.nan)
        trace: dict[str, tuple[int, ...]] = dict.fromkeys(TRACED, (levels,))
        trace["knots"] = (levels, capacity_of(self.model))
        model = splines_of(self.job, unknown, unknown, unknown, np.array(0), np.array(True))
        found = blank(model, count, trace if self.model.fixed_knots is None else None)
        found.columns["prior_deaths"] = np.zeros(count)
        return found

    def unfitted(self, block: Block) -> Estimates:
        if self.model.knots == "auto":
            raise InputError(
                "With knots='auto' the parameters are not known in advance. Give their number, as "
                "in Spline(knots=3)."
            )
        count, n_knots = len(block.first), self.model.most_knots
        no_gap, counts = np.zeros(count), np.full(count, n_knots)
        model = BSpline(
            block.first, block.last, no_gap, counts, self.model.order, n_knots, None, block.human
        )
        return self.blank(count)._replace(model=model)

    def fit(self, block: Block) -> Estimates:
        return SplineFitter(self)(with_prior(self.job, block))

    def cells_as_solved(self, estimates: Estimates, block: Block) -> Cells:
        return (
            with_prior(self.job, block) if estimates.columns["prior_deaths"].any() else block
        ).cells

    @property
    def companion(self) -> Specification | None:
        return PSpline() if self.model.fixed_knots is None and self.model.most_knots else None
