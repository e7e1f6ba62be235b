"""The steps that the fits of every family share: solve, then assess."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxmort.engine import kernels
from jaxmort.engine.assessment import Assessed, estimates_of
from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.inference.covariance import plain_form
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import chained
from jaxmort.solve.multistart import Solution

Starts = Float[np.ndarray, "curves starts theta"]

_MOST_IN_LANES = 15
"""With more parameters one start fills the vector units, so lanes would only add waiting."""


@dataclass(frozen=True)
class Optimiser:
    """Its fields are those of a `Family`."""

    job: Job
    most_rows: int
    most_lanes: int
    regular: bool

    @property
    def errors_from(self) -> str:
        """The form of covariance behind the standard errors of an optimum."""
        # Deaths in intervals have no expected information: the model does not say how they arose.
        kind = self.job.kind
        exact = kind.individual and self.job.objective.efficient
        return plain_form(self.job.objective, kind, exact and (self.regular or not kind.placed))

    def shape_of(self, cells: Cells) -> tuple[int, int]:
        """The rows and lanes of a kernel on these cells."""
        return shape_of(cells, self.most_rows, self.most_lanes)

    def estimates(self, block: Block, posed: Posed, starts: Starts) -> Estimates:
        """At the best optimum from these starts."""
        return estimates_of(self.job, block, self.solve_and_assess(posed, starts))

    def estimates_at(self, block: Block, posed: Posed, solution: Solution) -> Estimates:
        return estimates_of(self.job, block, self.assess(posed, solution))

    @chained
    def solve_and_assess(self, posed: Posed, starts: Starts) -> Assessed:
        return self.assess(posed, self.solve(posed, starts))

    def solve(self, posed: Posed, starts: Starts) -> Solution:
        rows, lanes = self.shape_of(posed.cells)
        lanes = 1 if starts.shape[-1] > _MOST_IN_LANES else lanes
        objective, solver = self.job.objective_of(posed.cells.kind), self.job.solver
        return kernels.solve((posed, starts), rows, objective=objective, lanes=lanes, solver=solver)

    def assess(self, posed: Posed, solution: Solution) -> Assessed:
        rows, lanes = self.shape_of(posed.cells)
        options = {"objective": self.job.objective_of(posed.cells.kind), "form": self.errors_from}
        found = kernels.assess((posed, solution.point), rows, lanes=lanes, **options)
        return Assessed(posed, solution, found)
