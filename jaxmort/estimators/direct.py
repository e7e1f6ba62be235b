"""What the estimators share that work one curve at a time, without the solver."""

from contextlib import suppress
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import TEST_COLUMNS, Estimates, screen, store
from jaxmort.engine.estimator import Estimator, Refitted
from jaxmort.engine.kernels import Posed
from jaxmort.engine.status import Status
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows
from jaxmort.solve.multistart import Solution


class Unusable(Exception):
    """This curve gets no estimate. The argument is its status."""


class Found(NamedTuple):
    theta: np.ndarray
    objective: float = np.nan
    """The quantity that was minimised, if there is one."""
    errors: np.ndarray = np.full(2, np.nan)
    covariance: np.ndarray = np.full((2, 2), np.nan)
    reported: np.ndarray | None = None
    """The point that is reported, where that is too poor a curve to be `theta`."""


class Direct(Estimator):
    @property
    def errors_from(self) -> str:
        return "none"

    def estimate(self, curve: int, cells: Cells) -> Found:
        """Raises `Unusable` if this curve gets no estimate."""
        raise NotImplementedError

    def second_bounds(self) -> tuple[float, float]:
        """Those of the second entry of `theta`. The first is free."""
        raise NotImplementedError

    def fit(self, curves: Int[np.ndarray, " curves"], block: Block) -> Estimates:
        result, found = self.family.blank(len(curves)), {}
        for row in screen(result, block, 1):
            try:
                found[row] = self.estimate(curves[row], take_rows(block.cells, row))
            except Unusable as why:
                result.status[row] = why.args[0]
        if found:
            rows = np.array([*found])
            stacked = jax.tree.map(lambda *each: np.array(each), *found.values())
            store(result, rows, self._assessed(take_rows(block, rows), stacked))
        return result

    def refit(self, curves: Int[np.ndarray, " curves"], cells: Cells, like: Estimates) -> Refitted:
        theta = np.full_like(like.theta, np.nan)
        for row in np.flatnonzero(np.any(cells.deaths * cells.weight > 0, axis=1)).tolist():
            with suppress(Unusable):
                theta[row] = self.estimate(curves[row], take_rows(cells, row)).theta
        return theta, np.isfinite(theta).all(axis=1)

    def _assessed(self, block: Block, found: Found) -> Estimates:
        count, (lowest, highest) = len(found.theta), self.second_bounds()
        box = np.tile([-np.inf, lowest], (count, 1)), np.tile([np.inf, highest], (count, 1))
        posed = Posed(self.family.model, block.cells, *box)

        def at(theta: np.ndarray) -> Estimates:
            solution = Solution(theta, np.zeros(count), np.ones(count, bool), np.zeros(count))
            return self.family.optimiser.estimates_at(block, posed, solution)

        tested = at(found.theta)
        result = tested if found.reported is None else at(found.reported)
        result.theta[:], columns = found.theta, result.columns
        for name, projected in zip(TEST_COLUMNS, ("dn", "dn_df", "dn_p"), strict=True):
            columns[name] = columns[projected] = tested.columns[projected]
        columns["pearson_p"] = np.full(count, np.nan)
        columns["objective"] = np.where(
            np.isnan(found.objective), -columns["loglik"], found.objective
        )
        if self.errors_from != self.family.optimiser.errors_from:
            # Away from the likelihood's maximum, its curvature says nothing of what is identified.
            result.errors[:], result.covariance[:] = found.errors, found.covariance
            result.unidentified[:], result.inverse.flat[:] = False, 0
            bound = result.at_bound.any(axis=1)
            result.status[:] = np.where(bound, Status.at_bound, Status.converged)
        return result
