"""Fitting `learned`, TOPALS and Brass's logit."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from jaxtyping import Float

from jaxmort.data import keys as keying
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.estimates import Estimates, blank
from jaxmort.engine.family import Asked, Family, Fitter
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import scheme_of
from jaxmort.errors import InputError
from jaxmort.families.penalised import Near, PenalisedFamily
from jaxmort.families.relational.display import LearnedDisplay, OnStandardDisplay, TopalsDisplay
from jaxmort.families.relational.library import bundled_library, learned_from
from jaxmort.families.relational.mixture import Evidence, Normal, chosen_prior, first_prior
from jaxmort.families.relational.saving import BrassSaving, BrokenLineSaving
from jaxmort.families.relational.standards import standards_from, usual_standards
from jaxmort.inference.criteria import effective_parameters
from jaxmort.models.relational import (
    KNOTS,
    YEARS,
    Brass,
    BrokenLine,
    Learned,
    Library,
    Logit,
    Standards,
    Topals,
    hats,
)
from jaxmort.objectives.methods import default_method

WithStandard = TypeVar("WithStandard", Topals, Brass)

_TOPALS_KNOTS = (0, 1, 10, 20, 40, 70)
_ROUNDS_ON_RATES = 4


class _Borrowing(Family[Asked]):
    @cached_property
    def _male(self) -> PerCurve:
        return keying.male_share(self.job.data.keys, len(self.job.data))


class _OnStandard(_Borrowing[WithStandard]):
    @classmethod
    def prepared(cls, model: WithStandard, fit: Fitter) -> WithStandard:
        if isinstance(model.standard, Standards | None):
            return model
        return replace(model, standard=standards_from(model.standard, fit))

    @cached_property
    def _partners(self) -> np.ndarray:
        data, standards = self.job.data, cast(Standards, self.model.standard)
        return keying.partners(data.keys, len(data), standards.keys, "--standard-where")

    def check(self) -> None:
        super().check()
        if isinstance(standards := self.model.standard, Standards):
            youngest = standards.ages[self._partners, 0].max()
            if (first := scheme_of(self.job).extent()[0]) < youngest:
                raise InputError(
                    f"The standard starts at age {youngest:g}, and the data at {first:g}. Give a "
                    "longer standard, or fit from its first age with --ages (ages=)."
                )

    def _standards(self, block: Block) -> Float[np.ndarray, "curves years"]:
        if isinstance(self.model.standard, Standards):
            return self.model.standard.log_mu[self._partners[block.curves]]
        return usual_standards(self._male[block.curves])


class _Prior(NamedTuple):
    model: BrokenLine
    """Its root is in units of the log-likelihood."""
    columns: dict[str, PerCurve]


class _OfBrokenLines(_Borrowing[Asked], PenalisedFamily[Asked]):
    saving_type = BrokenLineSaving
    least_cells = 1
    rounds: ClassVar[int]

    def check(self) -> None:
        super().check()
        if self.job.method not in (default_method(self.job.kind), "quasi-poisson"):
            raise InputError(
                f"{self.model.name} weighs the data against a prior, which the method "
                f"'{self.job.method_name}' cannot do. Leave out the method."
            )

    def prior(self, block: Block, evidence: Evidence | None) -> _Prior:
        """Given what the data said of the reported parameters under the last one, if any."""
        raise NotImplementedError

    def fit_usable(self, block: Block) -> Estimates:
        cells, counted = block.cells, self.job.kind.counted
        evidence, values = None, None
        # Rates have no sample size, so their residuals say how much they count against the prior.
        usual = noise = np.full(
            len(block.first), 1.0 if counted or block.cells.kind.quasi else 1e-3
        )
        for _ in range(self.rounds if counted else _ROUNDS_ON_RATES):
            model, columns = self.prior(block, evidence)
            model = replace(model, root=model.root * np.sqrt(noise)[:, None, None])
            start = 0 * model.origin if values is None else values - model.origin
            free = np.full(start.shape, np.inf)
            posed = Posed(model, cells, -free, free)
            solution, near = self.solve_penalised(posed, np.asarray(start)[:, None])
            near = Near._make(np.nan_to_num(part, posinf=0, neginf=0) for part in near)
            values, root = np.nan_to_num(solution.point) + model.origin, np.asarray(model.root)
            edf = effective_parameters(near.information, root.mT @ root)
            if not counted:
                noise = (2 * near.value + usual) / (np.maximum(block.n_cells - edf, 0) + 1)
            score = np.einsum("cij,cj->ci", near.information, values) - near.gradient
            evidence = Evidence(score / noise[:, None], near.information / noise[:, None, None])
        found = self.assess_penalised(block, posed, solution, near, edf)
        at_105 = model.standard[:, 105] + np.sum(found.theta * hats(model.knots)[..., 105], axis=1)
        found.columns.update(columns, hazard_at_105=np.exp(at_105))
        return found

    def redrawn(self, estimates: Estimates, random: np.random.Generator) -> Estimates:
        model = cast(BrokenLine, estimates.model)
        root, knots = np.asarray(model.root[0]), np.asarray(model.knots[0])
        moved = random.standard_normal(model.root.shape[:2]) @ np.linalg.pinv(root).T
        standard, origin = model.standard + moved @ hats(knots), model.origin + moved
        model = replace(model, standard=standard, origin=origin)
        return estimates._replace(model=model, theta=estimates.theta - moved)


def _blank_line(name: str, names: tuple[str, ...], terms: int, count: int) -> Estimates:
    shapes = (len(YEARS), len(names), (terms, len(names)), len(names))
    standard, knots, root, origin = (np.full(shape, np.nan) for shape in shapes)
    return blank(BrokenLine(standard, knots, root, origin, (name, names)), count)


class LearnedFamily(_OfBrokenLines[Learned]):
    specification = Learned
    display_type = LearnedDisplay
    rounds = 2
    _names = tuple(f"log_mu_{knot:g}" for knot in KNOTS)

    @classmethod
    def prepared(cls, model: Learned, fit: Fitter) -> Learned:
        if isinstance(model.library, Library | None):
            return model
        return Learned(learned_from(model.library, fit))

    @property
    def needs_deaths(self) -> bool:
        return not self.job.kind.counted

    def blank(self, count: int) -> Estimates:
        found = _blank_line(Learned.name, self._names, len(KNOTS), count)
        found.columns["unlike_library"] = np.full(count, np.nan)
        return found

    def prior(self, block: Block, evidence: Evidence | None) -> _Prior:
        library = cast(Library, self.model.library or bundled_library())
        male = self._male[block.curves]
        chosen: tuple[Normal, PerCurve] = (
            chosen_prior(library, male, evidence)
            if evidence
            else (first_prior(library, male), male)
        )
        (mean, covariance), unlike = chosen
        root, knots = np.linalg.inv(np.linalg.cholesky(covariance)), 0 * mean + KNOTS
        model = BrokenLine(mean @ hats(KNOTS), knots, root, mean, (Learned.name, self._names))
        return _Prior(model, {"unlike_library": unlike})


class TopalsFamily(_OnStandard[Topals], _OfBrokenLines[Topals]):
    specification = Topals
    display_type = TopalsDisplay
    rounds = 1
    _names = tuple(f"offset_{knot}" for knot in (*_TOPALS_KNOTS, "last"))

    def blank(self, count: int) -> Estimates:
        return _blank_line(Topals.name, self._names, len(_TOPALS_KNOTS), count)

    def prior(self, block: Block, evidence: Evidence | None) -> _Prior:
        last = np.clip(np.ceil(block.last) - (block.cells.tail is None), 80, YEARS[-1])
        knots = np.column_stack([np.tile(_TOPALS_KNOTS, (len(last), 1)), last])
        # The log-likelihood loses the sum of the squared steps.
        root = np.tile(np.sqrt(2) * np.diff(np.eye(knots.shape[1]), axis=0), (len(last), 1, 1))
        called = Topals.name, self._names
        return _Prior(BrokenLine(self._standards(block), knots, root, 0 * knots, called), {})


class BrassFamily(_OnStandard[Brass]):
    specification = Brass
    display_type = OnStandardDisplay
    saving_type = BrassSaving
    most_rows = 128
    regular = True

    def blank(self, count: int) -> Estimates:
        return blank(Logit(np.full(len(YEARS), np.nan)), count)

    def fit_usable(self, block: Block) -> Estimates:
        bound = np.tile([np.inf, np.log(10)], (len(block.first), 1))
        posed = Posed(Logit(self._standards(block)), block.cells, -bound, bound)
        return self.optimiser.estimates(block, posed, np.zeros((len(bound), 1, 2)))
