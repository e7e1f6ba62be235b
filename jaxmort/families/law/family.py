"""The family of laws."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Arrays, Estimates, blank, store
from jaxmort.engine.family import Bounded, Family, Json
from jaxmort.engine.kernels import Posed
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.families.law.barrier import solve_inside
from jaxmort.families.law.statistics import cross_validity
from jaxmort.models.base import Model, Specification
from jaxmort.models.catalogue import resolve
from jaxmort.models.competing import Competing
from jaxmort.models.declaration import Law, Parameter
from jaxmort.models.polynomial import PolynomialSurvival
from jaxmort.models.settings import constrained
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.runtime.later import fetch
from jaxmort.tracing import own_settings

_STALLED = (Status.not_converged, Status.not_identified)
_SMALL_LAW = 5
"""In parameters."""


class LawFamily(Family[Law]):
    specification = Law
    piece = 2048
    regular = True

    @cached_property
    def _constrained(self) -> tuple[tuple[Parameter, ...], dict[str, float]]:
        job = self.job
        return constrained(self.model.label, self.model.parameters, job.fix, job.bounds, job.start)

    @property
    def _declared(self) -> tuple[Parameter, ...]:
        return self._constrained[0]

    @property
    def _held(self) -> frozenset[str]:
        job, varied = self.job, self.job.design.formulas if self.job.design else ()
        return frozenset({*job.fix, *job.bounds, *job.start, *varied} & {*self.model.names})

    @property
    def _signed(self) -> bool:
        pairs = zip(self.model.parameters, self._declared, strict=True)
        return self.model.signed or any(a.lower == 0 > b.lower and not a.log for a, b in pairs)

    def check(self) -> None:
        for name in self.job.data.keys.keys() & {each.name for each in self._declared}:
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
        return sum(each.lower < each.upper for each in self._declared)

    def blank(self, count: int) -> Estimates:
        result = blank(self.model, count)
        if isinstance(self.model, PolynomialSurvival):
            result.columns["cross_validity"] = np.full(count, np.nan)
        return result

    def fit_usable(self, block: Block) -> Estimates:
        law = self.model.centred(block.first, block.last, self._held)
        sent = self.sent(block)
        posed = Posed(law, sent.cells, *self.box(block))
        starts = self._starts(law, sent)
        found = self._fit_from(starts, posed, block)
        (stalled,) = np.nonzero(np.isin(found.status, _STALLED))
        limit = law.limit(dict(zip(law.names, found.values[stalled].T, strict=True)))
        if len(stalled) and limit.values and self._held.isdisjoint(limit.values):
            posed, block = take_rows((fetch(posed), block), stalled)
            again = np.full((len(stalled), *starts.shape[1:]), np.nan)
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
        if self._signed and self.job.method == "mle":
            solution, touching = solve_inside(self, posed, starts)
        else:
            solution = self.solve(posed, starts)
        found = self.assess(block, posed, solution)
        # No one parameter is on a bound there, but the condition on the hazard binds them all.
        touching &= found.optimal
        found.status[touching], found.errors[touching] = Status.at_bound, np.nan
        found.at_bound[touching], found.unidentified[touching] = (
            (found.lower < found.upper)[touching],
            False,
        )
        for i, each in enumerate(self._declared):
            # exp(ln 40) is not quite 40.
            for bound in (each.lower, each.upper) if each.log else ():
                found.values[found.theta[:, i] == each.internal(bound), i] = bound
        if isinstance(self.model, PolynomialSurvival):
            found.columns["cross_validity"] = cross_validity(found, block.classes)
        return found

    def box(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's bounds on `theta`."""
        lower, upper = np.empty((2, len(block.last), len(self._declared)))
        for i, each in enumerate(self._declared):
            lower[:, i], upper[:, i] = each.internal(each.lower), each.internal(each.upper)
            if each.name in self.model.limiting_ages:
                beyond = each.internal(block.last * (1 + 1e-9))
                lower[:, i] = np.clip(beyond, lower[:, i], upper[:, i])
        return lower, upper

    def _starts(self, law: Law, block: Block) -> np.ndarray:
        """The law's own starts, and one more in which the user's values replace the first's."""
        rows, lanes = self.shape_of(block.classes)
        starts = guess.later((law, block.classes), rows, lanes=lanes)
        if not (given := self._constrained[1]):
            return starts
        starts = fetch(starts)
        own = self._with_values(starts[:, 0], given)
        return np.concatenate([own[:, None], starts], axis=1)

    def _with_values(self, theta: np.ndarray, values: Mapping[str, ArrayLike]) -> np.ndarray:
        changed = theta.copy()
        for i, each in enumerate(self._declared):
            if each.name in values:
                changed[:, i] = each.internal(values[each.name])
        return changed

    def encode(self) -> Json:
        parts = self.model.laws if isinstance(self.model, Competing) else (self.model,)
        custom = not all(type(self.decode({"name": law.label})) is type(law) for law in parts)
        return {"name": self.model.label, "formula": self.model.formula, "custom": custom}

    @classmethod
    def decode(cls, saved: Json) -> Specification | None:
        try:
            return law if isinstance(law := resolve(saved["name"]), Law) else None
        except InputError:
            return None

    def restored(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        # With every parameter held, a law keeps to the true age scale.
        held = self._held if as_solved else frozenset(self.model.names)
        return self.model.centred(estimates.columns["age_min"], estimates.columns["age_max"], held)

    def reported_bounds(self, estimates: Estimates) -> Float[np.ndarray, "2 curves theta"]:
        bounds = super().reported_bounds(estimates).T
        with own_settings():
            return np.array([each.natural(bounds[i]) for i, each in enumerate(self._declared)]).T

    def on_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        names = self.model.names
        with np.errstate(invalid="ignore"):
            return tuple(self._with_values(a, dict(zip(names, a.T, strict=True))) for a in given)


@Kernel
def guess(rows: tuple[Law, Cells], count: Count, *, lanes: int) -> Array:
    return map_rows(
        lambda law, classes: law.guesses(classes.crude_with_zeros()), rows, count, lanes
    )
