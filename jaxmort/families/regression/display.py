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
from jaxmort.families.regression.columns import means_of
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
OF_POPULATION = (
    "With a frailty, curves, tables and measures are the population's, whose frail members die "
    "first. The parameters and ratios compare lives of equal frailty. --given frailty=1 (given()) "
    "gives the curve of such a life."
)
_NO_FRAILTY = "The frailty's variance is 0: the clusters differ no more than chance has them."
_AT_MEANS = (
    "The base curve, and so the model's own parameters, are for the mean of each numeric covariate "
    "and not for 0, which lies far off or needs a free level that the model lacks. The column "
    "base_at has those means."
)


@dataclass(frozen=True)
class RegressionDisplay(Display):
    base: Display

    @property
    def design(self) -> Design:
        return cast(Design, self.job.design)

    @property
    def notes(self) -> tuple[str, ...]:
        frailty = self.job.clustering.frailty
        return (AT_AVERAGE,) * bool(self.design.columns) + (OF_POPULATION,) * bool(frailty)

    def notes_on(self, estimates: Estimates) -> tuple[str, ...]:
        return (_AT_MEANS,) * bool(np.any(cast(Regressed, estimates.model).origin))

    @property
    def tests(self) -> Mapping[str, str]:
        return {"chi2": "Chi-square by age"} if self.job.kind.individual else tests_named("pearson")

    @property
    def fixed(self) -> Mapping[str, object]:
        return self.base.fixed

    def parameters(self, estimates: Estimates) -> dict[str, int]:
        model = cast(Regressed, estimates.model)
        own = {name: model.size + at for at, name in enumerate(model.names[model.size :])}
        return self.base.parameters(of_base(estimates)) | own

    def columns(self, estimates: Estimates) -> Mapping[str, object]:
        own = self.base.columns(of_base(estimates))
        chosen = {"selection": "pooled"} if "selection" in own and self.base.criterion else {}
        base_at = {"base_at": self._origins(estimates)} if self.design.numeric else {}
        groupings = {option: each.name for option, each in self.job.clustering.named.items()}
        return {"covariates": written(self.job.formulas), **groupings, **own, **chosen, **base_at}

    def _origins(self, estimates: Estimates) -> list[str]:
        """Empty where the base curve is for covariates of 0."""

        def means(curve: int) -> str:
            return ", ".join(f"{name}={at:.15g}" for name, at in means_of(self.job, curve).items())

        moved = np.any(cast(Regressed, estimates.model).origin, axis=1)
        return [means(curve) if each else "" for curve, each in enumerate(moved)]

    def _remarks_on_columns(self, estimates: Estimates) -> Messages:
        model = cast(Regressed, estimates.model)
        aliased = np.isnan(estimates.values[:, model.columns]) & estimates.fitted[:, None]
        remarks = {_NO_DEATHS: np.asarray(estimates.at_bound[:, model.columns].any(axis=1))}
        for pattern in (each for each in np.unique(aliased, axis=0) if each.any()):
            names = ", ".join(np.array(model.coefficients)[pattern])
            remarks[_ALIASED.format(names)] = np.all(aliased == pattern, axis=1)
        return remarks

    def remarks(self, estimates: Estimates) -> Messages:
        # The test is of the covariates too, so it says nothing of the number of knots.
        accepted = estimates.columns | {"chi2_p": np.ones(len(estimates.status))}
        own = self.base.remarks(of_base(estimates)._replace(columns=accepted))
        if self.job.clustering.frailty:
            own[_NO_FRAILTY] = estimates.values[:, -1] == 0
        return own | self._remarks_on_columns(estimates)

    def doubts(self, estimates: Estimates) -> Messages:
        return self.base.doubts(of_base(estimates)) | {
            SOME_UNIDENTIFIED: np.any(estimates.unidentified, axis=1),
            _NO_DEATHS: self._remarks_on_columns(estimates)[_NO_DEATHS],
        }
