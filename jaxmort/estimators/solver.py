"""Estimates that minimise an objective."""

import numpy as np
from jaxtyping import Int

from jaxmort.choices import INTERVALS
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.estimator import Estimator, Refitted
from jaxmort.engine.kernels import Posed
from jaxmort.engine.sandwich import with_sandwich
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import METHODS


class Minimising(Estimator):
    methods = tuple(METHODS)
    intervals = INTERVALS

    @property
    def errors_from(self) -> str:
        return "sandwich" if self.job.is_robust else super().errors_from

    def check(self) -> None:
        self.job.objective_of(self.job.kind)

    def fit(self, curves: Int[np.ndarray, " curves"], block: Block) -> Estimates:
        found = self.family.fit(block._replace(curves=curves))
        return with_sandwich(self.job, curves, block, found) if self.job.is_robust else found

    def refit(self, curves: Int[np.ndarray, " curves"], cells: Cells, like: Estimates) -> Refitted:
        posed = Posed(like.model, cells, like.lower, like.upper)
        solution = self.family.optimiser.solve(posed, like.theta[:, None])
        return solution.point, solution.optimal
