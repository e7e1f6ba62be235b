"""What the rest of the package asks of a way to estimate."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.curves.measures import StepByStep
from jaxmort.curves.steps import Steps
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates, PerParameter
from jaxmort.engine.family import Family
from jaxmort.engine.job import Job
from jaxmort.inference.evaluator import Evaluator
from jaxmort.inference.quantities import Quantity, Spread, Summary, Values, by_delta_method
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows

Squares = Float[np.ndarray, "curves theta theta"]
Refitted = tuple[PerParameter, Bool[np.ndarray, " curves"]]
"""`theta` for each sample, and whether it was found."""


@dataclass(frozen=True)
class Estimator:
    family: Family

    methods: ClassVar[tuple[str, ...]]
    assessed_by: ClassVar[str | None] = None
    """See `Job`."""
    options: ClassVar[tuple[str, ...]] = ()
    """Those of `fit` that are its own."""
    intervals: ClassVar[tuple[str, ...]] = ("delta",)
    credible: ClassVar[bool] = False
    """Whether intervals come from a posterior."""

    @property
    def job(self) -> Job:
        return self.family.job

    @property
    def errors_from(self) -> str:
        """The result column `se_from`."""
        return self.family.optimiser.errors_from

    @property
    def notes(self) -> tuple[str, ...]:
        return self.family.display.notes

    def check(self) -> None:
        """Refuse a model, data or options that it cannot use."""
        raise NotImplementedError

    def fit(self, curves: Int[np.ndarray, " curves"], block: Block) -> Estimates:
        """The estimates of these curves of the job, which make up the block."""
        raise NotImplementedError

    def refit(self, curves: Int[np.ndarray, " curves"], cells: Cells, like: Estimates) -> Refitted:
        """Estimate again on resampled data. `like` holds the original fit, once for each curve."""
        raise NotImplementedError

    def central(self, quantity: Quantity, estimates: Estimates) -> Values:
        """The estimate of any function of the curves."""
        return estimates.values_of(quantity)

    def summarise(
        self, quantity: Quantity, estimates: Estimates, spread: Spread, level: float
    ) -> Summary:
        """The same with its standard error and interval."""
        return estimates.evaluated(
            lambda some, curves: by_delta_method(quantity, curves, take_rows(spread, some))
        )

    def parameter_covariance(self, estimates: Estimates, of_theta: Squares) -> Squares:
        """That of the reported parameters, given that of `theta`."""
        slopes = estimates.evaluated(lambda _, curves: curves.parameters().slopes)
        return slopes @ of_theta @ slopes.mT

    def parameter_ends(self, estimates: Estimates, level: float) -> tuple[Values, ...] | None:
        """The parameters' intervals, if it has exact ones."""
        return None

    def life_steps(self, some: np.ndarray, curves: Evaluator, steps: Steps) -> tuple[Values, ...]:
        """`StepByStep`, for the life table of these curves of the job."""
        return tuple(curves.measured(StepByStep(steps)).value.swapaxes(0, 1))

    def confirms(self, estimates: Estimates) -> bool:
        """Whether saved estimates agree with the options that a user has given again."""
        return True
