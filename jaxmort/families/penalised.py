"""What the families with a penalty share."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.engine.assessment import upper_tail
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.display import Display, Messages, tests_named
from jaxmort.engine.estimates import Arrays, Estimates
from jaxmort.engine.family import Asked, Family
from jaxmort.engine.kernels import Posed
from jaxmort.engine.optimiser import Starts
from jaxmort.families.old_age import ODD_OLD_AGE, odd_in_old_age
from jaxmort.inference.criteria import criteria
from jaxmort.models.base import Model, Theta, with_arrays
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Count, Kernel, chained, map_rows
from jaxmort.solve.multistart import Solution


class Near(NamedTuple):
    """The objective without its penalty, at an optimum."""

    value: PerCurve
    gradient: Float[np.ndarray, "curves theta"]
    information: Float[np.ndarray, "curves theta theta"]
    rates: Float[np.ndarray, "curves cells"]


class PenalisedDisplay(Display):
    @property
    def tests(self) -> Mapping[str, str]:
        return tests_named("pearson", "dn")

    def remarks(self, estimates: Estimates) -> Messages:
        return {ODD_OLD_AGE: odd_in_old_age(estimates)}

    def doubts(self, estimates: Estimates) -> Messages:
        return super().doubts(estimates) | self.remarks(estimates)

    def drawn_over_years(self, estimates: Estimates) -> dict[str, list[str]]:
        return {"effective parameters": ["n_params"]}


class PenalisedFamily(Family[Asked]):
    display_type = PenalisedDisplay

    @chained
    def solve_penalised(self, posed: Posed, starts: Starts) -> tuple[Solution, Near]:
        solution = self.optimiser.solve(posed, starts)
        rows, lanes = self.optimiser.shape_of(posed.cells)
        options = {"objective": self.job.objective_of(posed.cells.kind), "lanes": lanes}
        return solution, _unpenalised((posed.model, posed.cells, solution.point), rows, **options)

    def assess_penalised(
        self, block: Block, posed: Posed, solution: Solution, near: Near, edf: PerCurve
    ) -> Estimates:
        found = self.optimiser.estimates_at(block, posed, solution)
        found.columns["objective"] = self.job.objective_of(block.cells.kind).shown_as * near.value
        self._count_effective_parameters(found.columns, edf, block)
        return found

    def _count_effective_parameters(self, columns: Arrays, edf: np.ndarray, block: Block) -> None:
        columns |= criteria(columns["loglik"], edf, block.n_obs)
        df = columns["chi2_cells"] - edf - block.cells.kind.fixed_total
        valid = (df >= 1) & self.job.objective.efficient
        columns["pearson_df"] = df
        columns["pearson_p"] = np.where(valid, upper_tail(columns["pearson"], df), np.nan)
        # The modified statistic has no known law under a penalty. Projecting out every coefficient
        # would test the unpenalised spline, so the verdict on this curve is Pearson's.
        for suffix in ("", "_df", "_p"):
            columns[f"chi2{suffix}"] = columns[f"pearson{suffix}"]
        if self.job.objective.efficient and not self.job.kind.individual:
            columns["dispersion"] = columns["pearson"] / np.where(valid, df, np.nan)


@Kernel
def _unpenalised(
    rows: tuple[Model, Cells, Array], count: Count, *, objective: Objective, lanes: int
) -> Near:
    def one(model: Model, cells: Cells, theta: Theta) -> Near:
        near = objective.linearise(model, theta, cells)
        rates = cells.fitted(model, theta) if objective.takes_prior else jnp.nan
        return with_arrays(Near, near.value, near.gradient(), near.information(), rates)

    return map_rows(one, rows, count, lanes)
