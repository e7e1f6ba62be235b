"""Fitting a law to a block of curves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.estimates import Estimates, blank, estimates_at, run_solver, screen, store
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Count, Posed
from jaxmort.engine.status import FIRST_OPTIMAL, Status
from jaxmort.errors import InputError
from jaxmort.families.law.barrier import solve_inside
from jaxmort.families.law.statistics import cross_validity
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law
from jaxmort.models.polynomial import PolynomialSurvival
from jaxmort.models.settings import constrained
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows

_STALLED = (Status.not_converged, Status.not_identified)


class LawFitter:
    def __init__(self, job: Job, law: Law) -> None:
        self.job, self.law = job, law
        # A small law's time goes mostly into calling the kernels.
        size = len(law.parameters)
        self.most_rows = 1024 if size < 5 else 512 if size == 5 else 256
        self.parameters, self.start = constrained(
            law.label, law.parameters, job.fix, job.bounds, job.start
        )
        self.held = frozenset({*job.fix, *job.bounds, *job.start})
        self.signed = law.signed or any(
            own.lower == 0 > now.lower and not own.log
            for own, now in zip(law.parameters, self.parameters, strict=True)
        )
        for name in job.data.keys.keys() & set(law.names):
            raise InputError(
                f"The key column '{name}' has the name of a parameter of {law.label}. Rename it."
            )

    def blank(self, count: int) -> Estimates:
        result = blank(self.law, count)
        if isinstance(self.law, PolynomialSurvival):
            result.columns["cross_validity"] = np.full(count, np.nan)
        return result

    def __call__(self, block: Block) -> Estimates:
        result = self.blank(len(block.first))
        usable = screen(result, block, sum(each.lower < each.upper for each in self.parameters))
        if len(usable) == len(block.first):
            return self._fit(block)
        if len(usable):
            store(result, usable, self._fit(take_rows(block, usable)))
        return result

    def _fit(self, block: Block) -> Estimates:
        law = self.law.centred(block.first, block.last, self.held)
        posed = Posed(law, block.cells, *self.box(block))
        starts = self._starts(law, block)
        found = self._fit_from(starts, posed, block)
        (stalled,) = np.nonzero(np.isin(found.status, _STALLED))
        limit = law.limit(dict(zip(law.names, found.values[stalled].T, strict=True)))
        if len(stalled) and limit.values and self.held.isdisjoint(limit.values):
            posed, block = take_rows((posed, block), stalled)
            again = np.full_like(starts[stalled], np.nan)
            again[:, 0] = self._with_values(found.theta[stalled], limit.values)
            posed = posed._replace(lower=self._with_values(posed.lower, limit.floors))
            other = self._fit_from(again, posed, block)
            before, after = found.columns["objective"][stalled], other.columns["objective"]
            as_good = after <= before + np.minimum(1e-4 * np.abs(before), 0.01)
            kept = as_good & (other.status > Status.not_identified)
            store(found, stalled[kept], take_rows(other, kept))
        return found

    def _fit_from(self, starts: np.ndarray, posed: Posed, block: Block) -> Estimates:
        touching = np.zeros(len(block.first), bool)
        if self.signed and self.job.method == "mle":
            solution, touching = solve_inside(self.job, posed, starts, self.most_rows)
        else:
            solution = run_solver(self.job, posed, starts, self.most_rows)
        found = estimates_at(self.job, block, posed, solution, self.most_rows)
        # No one parameter is on a bound there, but the condition on the hazard binds them all.
        touching &= found.status >= FIRST_OPTIMAL
        found.status[touching], found.errors[touching] = Status.at_bound, np.nan
        found.at_bound[touching], found.unidentified[touching] = (
            (found.lower < found.upper)[touching],
            False,
        )
        for i, each in enumerate(self.parameters):
            # exp(ln 40) is not quite 40.
            for bound in (each.lower, each.upper) if each.log else ():
                found.values[found.theta[:, i] == each.internal(bound), i] = bound
        if isinstance(self.law, PolynomialSurvival):
            found.columns["cross_validity"] = cross_validity(found, block.classes)
        return found

    def box(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's bounds on `theta`."""
        lower, upper = np.empty((2, len(block.last), len(self.parameters)))
        for i, each in enumerate(self.parameters):
            lower[:, i], upper[:, i] = each.internal(each.lower), each.internal(each.upper)
            if each.name in self.law.limiting_ages:
                beyond = each.internal(block.last * (1 + 1e-9))
                lower[:, i] = np.clip(beyond, lower[:, i], upper[:, i])
        return lower, upper

    def _starts(self, law: Law, block: Block) -> np.ndarray:
        """The law's own starts, and one more in which the user's values replace the first's."""
        rows, lanes = shape_of(block.classes, self.most_rows)
        starts = guess((law, block.classes), rows, lanes=lanes)
        if not self.start:
            return starts
        own = self._with_values(starts[:, 0], self.start)
        return np.concatenate([own[:, None], starts], axis=1)

    def _with_values(self, theta: Any, values: Mapping[str, ArrayLike]) -> np.ndarray:
        changed = theta.copy()
        for i, each in enumerate(self.parameters):
            if each.name in values:
                changed[:, i] = each.internal(values[each.name])
        return changed


def crude_of(classes: Cells) -> Crude:
    crude = classes.crude()
    if not classes.kind.counted:
        return crude
    lived = classes.size if classes.central else classes.size * classes.span
    return replace(crude, unharmed=classes.weight * jnp.where(classes.deaths > 0, 0.0, lived))


@Kernel
def guess(rows: tuple[Law, Cells], count: Count, *, lanes: int) -> Array:
    return map_rows(lambda law, classes: law.guesses(crude_of(classes)), rows, count, lanes)
