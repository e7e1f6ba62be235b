"""What the rest of the package asks of a family of models."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Protocol, TypeVar, cast

import jax
import numpy as np
from jax.tree import leaves
from jaxtyping import Bool, Float

from jaxmort.engine import kernels
from jaxmort.engine.assessment import Assessed, estimates_of
from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.estimates import Arrays, Estimates, PerParameter, screen, store
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import scheme_of
from jaxmort.engine.status import ALL_AT_BOUND, SOME_UNIDENTIFIED
from jaxmort.errors import InputError
from jaxmort.inference.covariance import plain_form
from jaxmort.models.base import Model, Specification
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import default_method
from jaxmort.runtime.kernel import take_rows
from jaxmort.runtime.later import fetch, send
from jaxmort.solve.multistart import Solution

Asked = TypeVar("Asked", bound=Specification)
Json = dict[str, Any]
Bounded = tuple[PerParameter, ...]
"""Parameters, then their lower and upper bounds."""

_MOST_IN_LANES = 15
"""With more parameters one start fills the vector units, so lanes would only add waiting."""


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
    """One job's models. A new family needs only `specification`, `blank` and `fit_usable`."""

    job: Job

    specification: ClassVar[type[Specification]]
    settings: ClassVar[tuple[str, ...]] = ()
    """The specification's arguments that are saved."""
    piece: ClassVar[int] = 256
    """The curves in a piece of a long run: a few seconds' work, and a few megabytes to send."""
    regular: ClassVar[bool] = False
    """Whether the observed information of lifetimes can be trusted. A free knot's cannot: it jumps
    as the knot passes each death."""
    tests: ClassVar[Mapping[str, str]] = {
        "chi2": "Modified chi-square",
        "pearson": "Pearson",
        "dn": "Dzhaparidze-Nikulin",
    }
    """The names of the distinct tests, by result column."""

    @property
    def model(self) -> Asked:
        return cast(Asked, self.job.model)

    @classmethod
    def prepared(cls, model: Asked, fit: Fitter) -> Asked:
        """The model, with any curves that it borrows from read and boiled down."""
        return model

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    def check(self) -> None:
        """Refuse options that do not apply."""
        if self.job.fix or self.job.bounds or self.job.start:
            raise InputError(
                "Only a law's parameters can be fixed, bounded or started, and a spline's knots "
                "fixed. Leave that out."
            )

    # Fitting

    @property
    def most_rows(self) -> int:
        """The curves in a block."""
        return 32

    @property
    def most_lanes(self) -> int:
        """The curves that a CPU runs side by side: as many as stay in its cache."""
        return 8

    def shape_of(self, cells: Cells) -> tuple[int, int]:
        return shape_of(cells, self.most_rows, self.most_lanes)

    def fills_a_card(self, curves: int) -> bool:
        """Whether the device `auto` takes a GPU for so many curves."""
        return curves >= self.piece

    @property
    def least_cells(self) -> int:
        return len(self.blank(0).model.names)

    @property
    def needs_deaths(self) -> bool:
        return True

    def blank(self, count: int) -> Estimates:
        raise NotImplementedError

    def unfitted(self, block: Block) -> Estimates:
        """No estimates yet, but each curve's model, on its plain parameters, if it has any."""
        found = self.blank(len(block.first))
        return found._replace(model=found.model.uncentred())

    @property
    def fixed(self) -> Mapping[str, object]:
        """The values of the reported parameters that are not estimated."""
        return self.job.fix

    def fit(self, block: Block) -> Estimates:
        result = self.blank(len(block.first))
        usable = screen(result, block, self.least_cells, self.needs_deaths)
        if len(usable) == len(block.first):
            return self.fit_usable(block)
        if len(usable):
            store(result, usable, self.fit_usable(take_rows(block, usable)))
        return result

    def fit_usable(self, block: Block) -> Estimates:
        """Fit curves that have deaths and enough cells, as a rule by `solve` and `assess`."""
        raise NotImplementedError

    def solve(self, posed: Posed, starts: Float[np.ndarray, "curves starts theta"]) -> Solution:
        """The solution stays on the device, for `assess` or `fetch`."""
        rows, lanes = self.shape_of(posed.cells)
        lanes = 1 if starts.shape[-1] > _MOST_IN_LANES else lanes
        objective, solver = self.job.objective_of(posed.cells.kind), self.job.solver
        return kernels.solve.later(
            (posed, starts), rows, objective=objective, lanes=lanes, solver=solver
        )

    def sent(self, block: Block) -> Block:
        """The block with its cells on the device, which spares each kernel sending them again."""
        cells = send(block.cells, rows := self.shape_of(block.cells)[0])
        # The classes are as a rule the same arrays, but for how infants are treated.
        twins = dict(zip(map(id, leaves(block.cells)), leaves(cells), strict=True))
        classes = jax.tree.map(lambda array: twins.get(id(array), array), block.classes)
        alike = self.shape_of(classes)[0] == rows
        return block._replace(cells=cells, classes=send(classes, rows) if alike else block.classes)

    def assess(self, block: Block, posed: Posed, solution: Solution) -> Estimates:
        return estimates_of(self.job, block, fetch(self.assess_later(posed, solution)))

    def assess_later(self, posed: Posed, solution: Solution) -> Assessed:
        rows, lanes = self.shape_of(posed.cells)
        options = {"objective": self.job.objective_of(posed.cells.kind), "form": self.errors_from}
        found = kernels.assess.later((posed, solution.point), rows, lanes=lanes, **options)
        return Assessed(posed, solution, found)

    @property
    def errors_from(self) -> str:
        """The form of covariance behind the standard errors of an optimum."""
        # Deaths in intervals have no expected information: the model does not say how they arose.
        kind = self.job.kind
        exact = kind.individual and self.job.objective.efficient
        return plain_form(self.job.objective, kind, exact and (self.regular or not kind.placed))

    def cells_as_solved(self, estimates: Estimates, block: Block) -> Cells:
        """The block's cells, with whatever the family added to them to get these estimates."""
        return block.cells

    def compared(self, estimates: Estimates, block: Block) -> Cells:
        """The age classes in which the data are set beside these fits."""
        return scheme_of(self.job).compared(cast(np.ndarray, block.curves), block)

    def redrawn(self, estimates: Estimates, random: np.random.Generator) -> Estimates:
        """Copies of one fit for the bootstrap, each with its own draw of what a prior assumed."""
        return estimates

    @property
    def companion(self) -> Specification | None:
        """A smoother model, if the data chose this one's form. Its distance from a fit then counts
        in the default bands."""
        return None

    def companion_job(self) -> Job:
        model, method = cast(Specification, self.companion), default_method(self.job.kind)
        return replace(
            self.job, model=model, method=method, fix={}, test_cells=None, keep_zeros=True
        )

    # Results and their display

    @property
    def level(self) -> float:
        """That at which the test of fit rejects."""
        return 0.05

    @property
    def criterion(self) -> str | None:
        """The column of the trace by which the size of the model was chosen, if it was."""
        return None

    def parameters(self, estimates: Estimates) -> dict[str, int]:
        """The position of each parameter that is reported."""
        return {name: index for index, name in enumerate(estimates.model.names)}

    def columns(self, estimates: Estimates) -> Mapping[str, object]:
        """Its own result columns, but for the numbers that `estimates.columns` holds."""
        return {}

    def remarks(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        """Its own messages, with the curves to which each applies."""
        return {}

    def doubts(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        """Why optima need care. A parameter on a bound leaves a sound curve, unless all are."""
        free = (estimates.lower < estimates.upper) & ~estimates.at_bound
        return {
            SOME_UNIDENTIFIED: estimates.unidentified.any(axis=1),
            ALL_AT_BOUND: estimates.at_bound.any(axis=1) & ~free.any(axis=1),
        }

    def doubtful(self, estimates: Estimates) -> Bool[np.ndarray, " curves"]:
        return np.any(list(self.doubts(estimates).values()), axis=0)

    def drawn_over_years(self, estimates: Estimates) -> dict[str, list[str]]:
        """Panels by title, each of some result columns, if the parameters alone mean nothing."""
        return {}

    # Saved fits, which hold everything on the scale of the documented formula

    def encode(self) -> Json:
        settings = {name: np.asarray(getattr(self.model, name)).tolist() for name in self.settings}
        return {"name": self.model.name, "formula": self.model.formula, "settings": settings}

    @classmethod
    def decode(cls, saved: Json) -> Specification | None:
        """The model, if it is one of this family's."""
        if saved["name"] != cls.specification.name:
            return None
        return cls.specification(
            **{name: value for name, value in saved["settings"].items() if name in cls.settings}
        )

    def saved_arrays(self, estimates: Estimates) -> Arrays:
        """What defines each curve besides its parameters and result columns."""
        return {}

    def restored(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        """Each curve's model: as the solver had it, or as the documented formula has it."""
        return estimates.model

    def reported_bounds(self, estimates: Estimates) -> Float[np.ndarray, "2 curves theta"]:
        return np.array([estimates.lower, estimates.upper])

    def on_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        return given
