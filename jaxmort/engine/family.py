"""What a family of models must say, and what it may."""

from dataclasses import dataclass, replace
from typing import ClassVar, Generic, Protocol, TypeVar, cast

import numpy as np

from jaxmort.engine.blocks import Block
from jaxmort.engine.display import Display
from jaxmort.engine.estimates import Estimates, screen, store
from jaxmort.engine.job import Job
from jaxmort.engine.optimiser import Optimiser
from jaxmort.engine.saving import Saving
from jaxmort.engine.schemes import scheme_of
from jaxmort.errors import InputError
from jaxmort.models.base import Specification
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import default_method
from jaxmort.runtime.kernel import take_rows
from jaxmort.runtime.later import sent_once

Asked = TypeVar("Asked", bound=Specification)


class Fitted(Protocol):
    @property
    def job(self) -> Job: ...
    @property
    def estimates(self) -> Estimates: ...


class Fitter(Protocol):
    def __call__(self, source: object, model: Specification, /, *, again: bool) -> Fitted:
        """Fit the model to a user's data. Given fits, return them, or fit their data `again`."""


@dataclass(frozen=True)
class Family(Generic[Asked]):
    """One job's models."""

    job: Job

    # What a family must say

    specification: ClassVar[type[Specification]]

    def blank(self, count: int) -> Estimates:
        """So many curves without data."""
        raise NotImplementedError

    def fit_usable(self, block: Block) -> Estimates:
        """Fit curves that have deaths and enough cells, as a rule by `optimiser.estimates`."""
        raise NotImplementedError

    # What it may say

    display_type: ClassVar[type[Display]] = Display
    saving_type: ClassVar[type[Saving]] = Saving
    piece: ClassVar[int] = 256
    """The curves in a piece of a long run: a few seconds' work, and a few megabytes to send."""
    regular: ClassVar[bool] = False
    """Whether the observed information of lifetimes can be trusted. A free knot's cannot: it jumps
    as the knot passes each death."""

    @classmethod
    def prepared(cls, model: Asked, fit: Fitter) -> Asked:
        """The model, with any curves that it borrows from read and boiled down."""
        return model

    def check(self) -> None:
        """Refuse options that do not apply."""
        if self.job.fix or self.job.bounds or self.job.start:
            raise InputError(
                "Only a law's parameters can be fixed, bounded or started, and a spline's knots "
                "fixed. Leave that out."
            )

    @property
    def most_rows(self) -> int:
        """The curves in a block."""
        return 32

    @property
    def most_lanes(self) -> int:
        """The curves that a CPU runs side by side: as many as stay in its cache."""
        return 8

    def fills_a_card(self, curves: int) -> bool:
        """Whether the device `auto` takes a GPU for so many curves."""
        return curves >= self.piece

    @property
    def least_cells(self) -> int:
        return len(self.blank(0).model.names)

    @property
    def needs_deaths(self) -> bool:
        return True

    @property
    def companion(self) -> Specification | None:
        """A smoother model, if the data chose this one's form. Its distance from a fit then counts
        in the default bands."""
        return None

    def unfitted(self, block: Block) -> Estimates:
        """No estimates yet, but each curve's model, on its plain parameters, if it has any."""
        found = self.blank(len(block.first))
        return found._replace(model=found.model.uncentred())

    def cells_as_solved(self, estimates: Estimates, block: Block) -> Cells:
        """The cells of the likelihood, with any prior that these estimates rest on."""
        return scheme_of(self.job).cells_for(estimates.model, block)

    def redrawn(self, estimates: Estimates, random: np.random.Generator) -> Estimates:
        """Copies of one fit for the bootstrap, each with its own draw of what a prior assumed."""
        return estimates

    # What follows from that

    @property
    def model(self) -> Asked:
        return cast(Asked, self.job.model)

    @property
    def optimiser(self) -> Optimiser:
        return Optimiser(self.job, self.most_rows, self.most_lanes, self.regular)

    @property
    def display(self) -> Display:
        return self.display_type(self.job)

    @property
    def saving(self) -> Saving:
        return self.saving_type(self.job)

    def fit(self, block: Block) -> Estimates:
        result = self.blank(len(block.first))
        usable = screen(result, block, self.least_cells, self.needs_deaths)
        if len(usable) == len(block.first):
            return self._fit_on_device(block)
        if len(usable):
            store(result, usable, self._fit_on_device(take_rows(block, usable)))
        return result

    def _fit_on_device(self, block: Block) -> Estimates:
        with sent_once((block.cells, block.classes)):
            return self.fit_usable(block)


def companion_job(job: Job, model: Specification) -> Job:
    """The same data, fitted plainly with the smoother model."""
    method = default_method(job.kind)
    return replace(job, model=model, method=method, fix={}, test_cells=None, keep_zeros=True)
