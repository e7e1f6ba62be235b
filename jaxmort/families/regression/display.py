"""What is shown of a fit with covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from jaxmort.data.design import Design
from jaxmort.data.formula import written
from jaxmort.engine.display import Display, Messages, tests_named
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.status import SOME_UNIDENTIFIED
from jaxmort.families.regression.parts import of_base
from jaxmort.models.regression import Regressed

_ALIASED = (
    "Left out, as it is constant or follows from earlier columns, so its coefficient is empty: {}."
)
_NO_DEATHS = (
    "A level or range of the covariates has no deaths, so its effect has no finite estimate. "
    "Merge it with another, or leave it out."
)
AT_AVERAGE = (
    "Curves, tables and measures are for the average of the covariates. --given NAME=VALUE "
    "(given()) takes others."
)
_FAR = (
    "A covariate lies far from 0, where the baseline's parameters apply. Centre it, as in "
    "I(year - 2000), if they should mean something or the fit does not converge."
)


@dataclass(frozen=True)
class RegressionDisplay(Display):
    base: Display

    @property
    def notes(self) -> tuple[str, ...]:
        design = cast(Design, self.job.design)
        sample = design.matrix[:: len(design.matrix) // 1000 + 1]
        spread = sample.std(axis=0)
        far = np.any((np.abs(sample.mean(axis=0)) > 20 * spread) & (spread > 0))
        return (AT_AVERAGE,) * bool(design.columns) + (_FAR,) * bool(far)

    @property
    def tests(self) -> Mapping[str, str]:
        return tests_named("pearson")

    @property
    def fixed(self) -> Mapping[str, object]:
        return self.base.fixed

    def parameters(self, estimates: Estimates) -> dict[str, int]:
        model = cast(Regressed, estimates.model)
        own = {name: model.size + at for at, name in enumerate(model.coefficients)}
        return self.base.parameters(of_base(estimates)) | own

    def columns(self, estimates: Estimates) -> Mapping[str, object]:
        own = self.base.columns(of_base(estimates))
        chosen = {"selection": "pooled"} if "selection" in own and self.base.criterion else {}
        return {"covariates": written(self.job.formulas), **own, **chosen}

    def _remarks_on_columns(self, estimates: Estimates) -> Messages:
        model = cast(Regressed, estimates.model)
        aliased = np.isnan(estimates.values[:, model.size :]) & estimates.fitted[:, None]
        remarks = {_NO_DEATHS: np.asarray(estimates.at_bound[:, model.size :].any(axis=1))}
        for pattern in (each for each in np.unique(aliased, axis=0) if each.any()):
            names = ", ".join(np.array(model.coefficients)[pattern])
            remarks[_ALIASED.format(names)] = np.all(aliased == pattern, axis=1)
        return remarks

    def remarks(self, estimates: Estimates) -> Messages:
        # The test is of the covariates too, so it says nothing of the number of knots.
        accepted = estimates.columns | {"chi2_p": np.ones(len(estimates.status))}
        own = self.base.remarks(of_base(estimates)._replace(columns=accepted))
        return own | self._remarks_on_columns(estimates)

    def doubts(self, estimates: Estimates) -> Messages:
        return self.base.doubts(of_base(estimates)) | {
            SOME_UNIDENTIFIED: np.any(estimates.unidentified, axis=1),
            _NO_DEATHS: self._remarks_on_columns(estimates)[_NO_DEATHS],
        }
