"""Everything that one call of `fit` was asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.data import Data, kinds
from jaxmort.data import keys as keying
from jaxmort.data.causes import of_one_cause
from jaxmort.data.clusters import Clustering
from jaxmort.data.curves import offsets_from
from jaxmort.data.design import Design
from jaxmort.data.kinds import Kind
from jaxmort.engine.options import Percentiles, Prior
from jaxmort.engine.weights import Weights
from jaxmort.errors import InputError
from jaxmort.models.base import Specification
from jaxmort.objectives.base import Objective
from jaxmort.objectives.methods import objective_for


@dataclass(frozen=True)
class Job:
    data: Data
    model: Specification
    method: str | Objective
    """A name, or a user's own loss."""
    solver: str = "scoring"
    test_cells: int | tuple[float, ...] | None = None
    open_class: bool | None = None
    """None fits it in the curves where it holds much of the deaths."""
    growth: bool = False
    """Whether the ages within an open class allow for the growth of the population."""
    infant_rate: str = "central"
    keep_zeros: bool = False
    """Whether a curve of rates with a zero is fitted by quasi-likelihood, whatever the method."""
    uncertainty: str | None = None
    """The default form of bands, where it is not the family's."""
    weights: Weights | None = None
    fix: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    prior: Prior | None = None
    percentiles: Percentiles | None = None
    assessed_by: str | None = None
    """For a method that minimises no objective, the method whose objective assesses its result."""
    design: Design | None = None
    """The covariates. `data` then holds the units of each fit pooled."""
    knows_causes: bool = False
    """Whether it allows for curves that are `partial`. Fits saved before that was so do not."""
    device: str = "auto"
    """Where the fit runs, and whatever is later worked out from it. It is not saved."""

    @property
    def kind(self) -> Kind:
        # Weights break a cohort's fixed total, which leaves its classes' binomial counts.
        kind = self.data.traits
        return kinds.AT_RISK if kind.fixed_total and self.weights is not None else kind

    @cached_property
    def partial(self) -> Bool[np.ndarray, " curves"]:
        """Which curves are only part of their lives' mortality: some causes, or an excess."""
        whole_batch = bool(self.data.without) or self.data.has_background
        return (of_one_cause(self.data) | whole_batch) & self.knows_causes

    @property
    def objective(self) -> Objective:
        return self.objective_of(self.kind)

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else "custom"

    def objective_of(self, kind: Kind) -> Objective:
        """The objective for a block's cells, whose kind may be a special case of the job's."""
        return objective_for(
            self.assessed_by or self.method, kind, pooled=self.test_cells is not None
        )

    @property
    def formulas(self) -> Mapping[str, str]:
        """Those of the covariates, by what they act on."""
        return self.design.formulas if self.design else {}

    @property
    def clustering(self) -> Clustering:
        return self.design.clustering if self.design else Clustering()

    @property
    def is_robust(self) -> bool:
        """Whether the variance of the score is measured, as the information does not give it."""
        return self.data.by_amounts or self.clustering.cluster is not None

    def refuse_robust(self, what: str, remedy: str) -> None:
        if self.is_robust:
            why = "Amounts" if self.data.by_amounts else "Clusters"
            raise InputError(f"{why} have no true likelihood, and so no {what}. {remedy}")

    def units(self) -> "Units":
        individual = self.kind.individual
        if not (design := self.design):
            offsets = self.data.offsets if individual else np.arange(len(self.data) + 1)
            return Units(self, np.empty((offsets[-1], 0)), offsets)
        if design.tables is None:
            columns = {str(name): each.to_numpy() for name, each in design.frame.items()}
            columns = dict(design.clustering.named.values()) | columns
            factors = design.frame.select_dtypes("category").items()
            levels = {str(name): tuple(each.cat.categories) for name, each in factors}
            data = replace(self.data, covariates=keying.take(columns, design.units), levels=levels)
        else:
            data = design.tables.take(design.units)
        plain = replace(self, data=data, design=None)
        return Units(plain, design.matrix[design.units], design.offsets)

    def on_samples(
        self, columns: Mapping[str, np.ndarray], sources: Int[np.ndarray, " lives"]
    ) -> Self:
        """For one curve of lives: a curve for each row of these columns. A life in a sample has the
        covariates of its source."""
        samples = len(columns["exit"])
        offsets = offsets_from(np.full(samples, len(sources)))
        flat = {name: column.ravel() for name, column in columns.items()}
        data = replace(
            self.data, keys={}, offsets=offsets, columns=flat, covariates={}, by_cause={}
        )
        if design := self.design:
            units = np.tile(design.units[sources], samples)
            design = replace(design, units=units, offsets=offsets)
        return replace(self, data=data, design=design)

    def take(self, curves: Int[np.ndarray, " chosen"]) -> Self:
        design = self.design and self.design.take(curves)
        return replace(self, data=self.data.take(curves), design=design)

    def refuse_background(self, what: str) -> None:
        if self.data.has_background and self.kind.individual:
            raise InputError(
                f"{what} would need each life's background past its exit. Tabulate the lives, and "
                "fit the counts with that background."
            )

    def refuse_covariates(self, what: str) -> None:
        if self.design:
            raise InputError(f"{what} is not offered with covariates. Fit each group on its own.")


class Units(NamedTuple):
    """What a job's fits are made of: lives, or curves of a table."""

    job: Job
    """That of the units, without covariates."""
    rows: Float[np.ndarray, "units columns"]
    """Each one's covariates. There may be no columns."""
    offsets: Int[np.ndarray, " fits+1"]
