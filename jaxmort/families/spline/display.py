"""What is shown of the fits of a spline."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from jaxmort.data import kinds
from jaxmort.engine.display import Display, Messages
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.status import SOME_UNIDENTIFIED
from jaxmort.families.old_age import ODD_OLD_AGE, odd_in_old_age
from jaxmort.families.spline.basis import capacity_of
from jaxmort.families.spline.selection import how_chosen, spaced
from jaxmort.models.spline import Spline

_NONE_ACCEPTED = (
    "The test rejects every number of knots tried; this one has the best dispersion-adjusted BIC."
)
_PLUNGES = "A coefficient is on its bound, as where nobody died. Try fewer knots, or the prior."
_FEW_DEATHS, _MOST_HUMAN_RATE = 2000, 0.15
_BORROW = (
    "A curve with under 2,000 deaths is noisy when fitted alone. For people, --model learned "
    "(model='learned') borrows the shape of real curves, and is as a rule much closer."
)


class SplineDisplay(Display):
    @property
    def model(self) -> Spline:
        return cast(Spline, self.job.model)

    @property
    def notes(self) -> tuple[str, ...]:
        data = self.job.data
        if data.traits != kinds.EXPOSURE or not 80 <= data.columns["age"].max(initial=0) <= 125:
            return ()
        deaths, exposure = (
            np.bincount(data.curve_of_row, np.nan_to_num(data.columns[name]))
            for name in ("deaths", "exposure")
        )
        small = (deaths > 0) & (deaths < _FEW_DEATHS) & (deaths < _MOST_HUMAN_RATE * exposure)
        return (_BORROW,) if self.model == Spline() and (small & ~self.job.partial).any() else ()

    @property
    def fixed(self) -> Mapping[str, object]:
        given = enumerate(self.model.fixed_knots or (), 1)
        return {**self.job.fix, **{f"knot_{number}": age for number, age in given}}

    @property
    def level(self) -> float:
        return self.model.level

    @property
    def criterion(self) -> str | None:
        if self.model.knots != "auto":
            return None
        return str(self.model.select) if self.model.select in ("aic", "bic") else "chi2"

    def parameters(self, estimates: Estimates) -> dict[str, int]:
        """Those that some curve has."""
        spare = np.isnan(estimates.values).all(axis=0)
        return {name: i for name, i in super().parameters(estimates).items() if not spare[i]}

    def columns(self, estimates: Estimates) -> Mapping[str, object]:
        return {
            "n_knots": np.where(estimates.fitted, np.isfinite(estimates.knots).sum(axis=1), np.nan),
            "knots": spaced(estimates.knots),
            "order": self.model.order,
            "selection": self._selections(estimates),
        }

    def remarks(self, estimates: Estimates) -> Messages:
        return {
            _NONE_ACCEPTED: self._selections(estimates) == "none_accepted",
            ODD_OLD_AGE: odd_in_old_age(estimates),
        }

    def _selections(self, estimates: Estimates) -> np.ndarray:
        has_test = self.job.kind.counted and self.job.kind.placed
        how = how_chosen(self.model, estimates.columns["chi2_p"], has_test)
        return np.where(estimates.fitted, how, "")

    def doubts(self, estimates: Estimates) -> Messages:
        """Knots that lie as close as they may only make a sharp bend, which casts no doubt."""
        return {
            SOME_UNIDENTIFIED: np.any(estimates.unidentified, axis=1),
            _PLUNGES: np.any(estimates.at_bound[:, : -capacity_of(self.model)], axis=1),
            ODD_OLD_AGE: odd_in_old_age(estimates),
        }

    def drawn_over_years(self, estimates: Estimates) -> dict[str, list[str]]:
        knots = [name for name in self.parameters(estimates) if name.startswith("knot")]
        return {"Ages of the knots": knots} if self.model.fixed_knots is None else {}
