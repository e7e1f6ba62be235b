"""The family of laws."""

from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Array, Float

from jaxmort.engine.assessment import Assessed, estimates_of
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates, blank, store
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Posed
from jaxmort.engine.optimiser import Starts
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.families.law.barrier import solve_inside
from jaxmort.families.law.constraints import Constraints
from jaxmort.families.law.saving import LawSaving
from jaxmort.families.law.statistics import cross_validity
from jaxmort.models.base import Model
from jaxmort.models.declaration import Law, Limit
from jaxmort.models.polynomial import PolynomialSurvival
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, chained, map_rows, take_rows

_STALLED = (Status.not_converged, Status.not_identified)
_SMALL_LAW = 5
"""In parameters."""


class LawFamily(Family[Law]):
    specification = Law
    saving_type = LawSaving
    piece = 2048
    regular = True

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints.of(self.job)

    def check(self) -> None:
        for name in self.job.data.keys.keys() & {each.name for each in self.constraints.parameters}:
            raise InputError(
                f"The key column '{name}' has the name of a parameter of {self.model.label}. "
                "Rename it."
            )

    @property
    def most_rows(self) -> int:
        # Each block ends with idle lanes, so few and large ones are quickest. But a card's memory
        # must hold all the starts of its far wider block.
        return 256 if placement().wide and len(self.model.parameters) > _SMALL_LAW else 1024

    @property
    def most_lanes(self) -> int:
        return 16 if len(self.model.parameters) > _SMALL_LAW else 64

    @property
    def least_cells(self) -> int:
        return sum(each.lower < each.upper for each in self.constraints.parameters)

    def blank(self, count: int) -> Estimates:
        result = blank(self.model, count)
        if isinstance(self.model, PolynomialSurvival):
            result.columns["cross_validity"] = np.full(count, np.nan)
        return result

    def fit_usable(self, block: Block) -> Estimates:
        law = self.model.centred(block.first, block.last, self.constraints.held)
        posed = Posed(law, block.cells, *self.constraints.box(block))
        if self.constraints.starts or self._needs_barrier:
            starts = self._starts(law, block.classes)
            found, n_starts = self._fit_from(starts, posed, block), starts.shape[1]
        else:
            n_starts, assessed = self._from_guesses(posed, block.classes)
            found = self._finished(estimates_of(self.job, block, assessed), block)
        self._try_limit(found, posed, block, n_starts)
        return found

    @property
    def _needs_barrier(self) -> bool:
        return self.constraints.may_be_negative and self.job.method_name == "mle"

    @chained
    def _from_guesses(self, posed: Posed, classes: Cells) -> tuple[int, Assessed]:
        starts = self._guesses(posed.model, classes)
        return starts.shape[1], self.optimiser.solve_and_assess(posed, starts)

    def _guesses(self, law: Model, classes: Cells) -> Starts:
        rows, lanes = self.optimiser.shape_of(classes)
        return guess((law, classes), rows, lanes=lanes)

    def _starts(self, law: Law, classes: Cells) -> Starts:
        """The law's own starts, and one more in which the user's values replace the first's."""
        starts = self._guesses(law, classes)
        if not self.constraints.starts:
            return starts
        own = self.constraints.with_values(starts[:, 0], self.constraints.starts)
        return np.concatenate([own[:, None], starts], axis=1)

    def _try_limit(self, found: Estimates, posed: Posed, block: Block, n_starts: int) -> None:
        """A search that stalled may be on its way to a limit of the law. It starts again there."""
        law, names = cast(Law, posed.model), self.model.names

        def limit_of(values: Float[np.ndarray, "curves theta"]) -> Limit:
            return law.limit(dict(zip(names, values.T, strict=True)))

        # The status `at_bound`, for another parameter, hides a plateau.
        changed = np.isin(names, list(limit_of(found.values[:0]).values))
        hidden = (found.status == Status.at_bound) & found.unidentified[:, changed].any(axis=1)
        (stalled,) = np.nonzero(np.isin(found.status, _STALLED) | hidden)
        limit = limit_of(found.values[stalled])
        if not (len(stalled) and limit.values and self.constraints.held.isdisjoint(limit.values)):
            return
        posed, block = take_rows((posed, block), stalled)
        # As many starts as at first, for the same compiled solver, which skips those of NaN.
        starts = np.full((len(stalled), n_starts, len(names)), np.nan)
        starts[:, 0] = self.constraints.with_values(found.theta[stalled], limit.values)
        posed = posed._replace(lower=self.constraints.with_values(posed.lower, limit.floors))
        # What was an optimum already stays on the floors: rounding would move it off, on a plateau.
        on_floors = self.constraints.with_values(posed.upper, limit.floors)
        upper = np.where(found.optimal[stalled, None], on_floors, posed.upper)
        other = self._fit_from(starts, posed, block, upper)
        before, after = found.columns["objective"][stalled], other.columns["objective"]
        as_good = after <= before + np.minimum(1e-4 * np.abs(before), 0.01)
        kept = as_good & (other.status > Status.not_identified)
        store(found, stalled[kept], take_rows(other, kept))

    def _fit_from(
        self, starts: Starts, posed: Posed, block: Block, upper: np.ndarray | None = None
    ) -> Estimates:
        """`upper` narrows the search alone."""
        searched = posed if upper is None else posed._replace(upper=upper)
        if not self._needs_barrier:
            solution = self.optimiser.solve(searched, starts)
            return self._finished(self.optimiser.estimates_at(block, posed, solution), block)
        solution, touching = solve_inside(self.optimiser, searched, starts)
        found = self.optimiser.estimates_at(block, posed, solution)
        # No one parameter is on a bound there, but the condition on the hazard binds them all.
        touching &= found.optimal
        found.status[touching], found.errors[touching] = Status.at_bound, np.nan
        found.at_bound[touching] = (found.lower < found.upper)[touching]
        found.unidentified[touching] = False
        return self._finished(found, block)

    def _finished(self, found: Estimates, block: Block) -> Estimates:
        for i, each in enumerate(self.constraints.parameters):
            # exp(ln 40) is not quite 40.
            for bound in (each.lower, each.upper) if each.log else ():
                found.values[found.theta[:, i] == each.internal(bound), i] = bound
        if isinstance(self.model, PolynomialSurvival):
            found.columns["cross_validity"] = cross_validity(found, block.classes)
        return found


@Kernel
def guess(rows: tuple[Law, Cells], count: Count, *, lanes: int) -> Array:
    return map_rows(
        lambda law, classes: law.guesses(classes.crude_with_zeros()), rows, count, lanes
    )
