"""Fitting a shared frailty. The fit without one gives the start, and the test of the variance."""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxmort.data import kinds
from jaxmort.engine.assessment import upper_tail
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.kernels import Posed
from jaxmort.errors import InputError
from jaxmort.families.regression.family import RegressionFamily
from jaxmort.families.regression.parts import frailty_of
from jaxmort.models.regression import Regressed

_MOST_VARIANCE, _FIRST_VARIANCE = 100.0, 0.5
_TESTS = ("frailty_lr", "frailty_p")


class FrailtyFamily(RegressionFamily):
    def check(self) -> None:
        super().check()
        data, instead = self.job.data, "Use --cluster (cluster=), which needs no such model."
        for lacking, what in (
            (not data.traits.individual, "a row for each life, and these are counts"),
            (not data.traits.placed, "the age at each death, and these lie in intervals"),
            (data.has_background, "the whole hazard, and not one in excess of a background"),
            (data.by_amounts, "the likelihood of lives, which amounts do not have"),
            (np.any(data.columns.get("weight", np.ones(1)) % 1), "weights that count whole lives"),
        ):
            if lacking:
                raise InputError(f"A frailty needs {what}. {instead}")

    def blank(self, count: int) -> Estimates:
        found = super().blank(count)
        found.columns.update({name: np.full(count, np.nan) for name in _TESTS})
        return found

    def _estimates(self, block: Block, posed: Posed, start: np.ndarray) -> Estimates:
        without = self.optimiser.solve(posed, start[:, None])
        model = cast(Regressed, posed.model)
        posed = Posed(
            replace(model, frailty=frailty_of(self.job, model.base, block.first)),
            replace(posed.cells, kind=kinds.FRAIL_LIVES),
            np.append(posed.lower, [[0.0]], axis=1),
            np.append(posed.upper, [[_MOST_VARIANCE]], axis=1),
        )
        for variance in (_FIRST_VARIANCE, 0.0):
            starts = np.append(without.point, [[variance]], axis=1)[:, None]
            solution = self.optimiser.solve(posed, starts)
            # The likelihood may have one peak at 0, and another inside.
            if solution.value[0] <= without.value[0] + 1e-6:
                break
        found = self.optimiser.estimates_at(block, posed, solution)
        ratio = np.maximum(2 * (without.value - solution.value), 0) * (solution.point[:, -1] > 0)
        ratio = np.where(without.optimal & solution.optimal, ratio, np.nan)
        # Half of all samples without a frailty have their optimum on the bound.
        found.columns.update(zip(_TESTS, (ratio, upper_tail(ratio, np.ones(1)) / 2), strict=True))
        return found
