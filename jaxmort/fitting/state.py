"""A job with its results: all that later layers know of a fit."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxmort.data import Data
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.estimator import Estimator
from jaxmort.engine.family import Family, companion_job
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.layouts.classes import quasi_curves
from jaxmort.engine.status import MESSAGES, Status
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.families.registry import family_of
from jaxmort.fitting.cluster import run_on_cluster
from jaxmort.fitting.runner import Progress, run
from jaxmort.models.base import Specification
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.runtime.executables import job_of
from jaxmort.runtime.kernel import take_rows

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_IN_EXCESS = (
    "The hazard is that in excess of the background. Its survival, tables and measures are net: "
    "they are for a world without the background's deaths."
)
_FEWEST_MEASURED_ON_A_CARD = 10_000
_USES_LIKE_A_FIT = 8
"""So many curves make a use as worth compiling in full as one more curve makes a fit."""


class FitState(eqx.Module):
    job: Job
    estimates: Estimates
    notes: tuple[str, ...]
    _kept: dict[str, "FitState"] = eqx.field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, progress: Progress | None = None, client: object = None) -> "FitState":
        """Run the job, here or on the workers of a `distributed.Client`."""
        estimates, notes = run_on_cluster(job, client, progress) if client else run(job, progress)
        for status in (Status.improper, Status.incomplete):
            if np.all(estimates.status == status):
                raise InputError(
                    f"The method '{job.method_name}' cannot be used. {MESSAGES[status]}"
                )
        own = (*estimator_of(job).notes, *family_of(job).display.notes_on(estimates))
        own += (_IN_EXCESS,) * job.data.has_background
        return cls(job, estimates, (*job.data.notes, *notes, *own))

    def __len__(self) -> int:
        return len(self.job.data)

    def __getitem__(self, index: int | slice | np.ndarray) -> "FitState":
        curves = np.atleast_1d(np.arange(len(self))[index])
        if not len(curves):
            raise IndexError("The selection holds no curve.")
        job, own = self.job.take(curves), self.job.data.notes
        notes = tuple(note for note in self.notes if note in job.data.notes or note not in own)
        return FitState(job, take_rows(self.estimates, curves), notes)

    def __iter__(self) -> Iterator["FitState"]:
        return (self[index] for index in range(len(self)))

    @property
    def data(self) -> Data:
        return self.job.data

    @property
    def family(self) -> Family:
        return family_of(self.job)

    @property
    def estimator(self) -> Estimator:
        return estimator_of(self.job)

    @property
    def parameters(self) -> dict[str, int]:
        return self.family.display.parameters(self.estimates)

    @property
    def method(self) -> str:
        return "quasi-poisson" if quasi_curves(self.job).all() else self.job.method_name

    @property
    def usable(self) -> Bool[np.ndarray, " curves"]:
        return self.estimates.optimal & ~self.family.display.doubtful(self.estimates)

    @cached_property
    def turn_ages(self) -> Float[np.ndarray, " curves"]:
        """Where each curve's tail leaves its formula."""
        return self.estimates.evaluated(lambda _, curves: curves.turn().age)

    @property
    def has_companion(self) -> bool:
        return bool(self._kept)

    def companion_job(self) -> Job:
        return companion_job(self.job, cast(Specification, self.family.companion))

    def companion(self) -> "FitState":
        """The fit of the family's companion to the same data. It is made when first needed."""
        if not self.has_companion:
            self._kept["companion"] = self.again(self.companion_job())
        return self._kept["companion"]

    def again(self, job: Job) -> "FitState":
        """The fit of a job that follows from this one's, on this machine."""
        return FitState.of(replace(job, device=if_present(job.device)))

    def posed(self, curves: np.ndarray, block: Block) -> Posed:
        """The problems that were solved for the curves of a block."""
        model, lower, upper = self.estimates.model, self.estimates.lower, self.estimates.upper
        cells = self.family.cells_as_solved(
            take_rows(self.estimates, curves), block._replace(curves=curves)
        )
        return Posed(take_rows(model, curves), cells, lower[curves], upper[curves])


def on_its_device(
    use: Callable[Concatenate[FitState, Arguments], Result],
) -> Callable[Concatenate[FitState, Arguments], Result]:
    """Makes a use of fitted curves run its kernels on the device that the fit was given."""

    @wraps(use)
    def placed(fits: FitState, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        place = running_on(if_present(fits.job.device), len(fits) >= _FEWEST_MEASURED_ON_A_CARD)
        with place, job_of(len(fits) // _USES_LIKE_A_FIT):
            return use(fits, *arguments, **named)

    return placed
