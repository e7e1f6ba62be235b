"""The family of splines with free or fixed knots."""

from collections.abc import Mapping
from typing import NoReturn, cast

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxmort.data import kinds
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.estimates import Arrays, Estimates, blank
from jaxmort.engine.family import Bounded, Family, Json
from jaxmort.engine.status import SOME_UNIDENTIFIED
from jaxmort.errors import InputError
from jaxmort.families.old_age import ODD_OLD_AGE, odd_in_old_age
from jaxmort.families.spline.fitter import SplineFitter
from jaxmort.families.spline.fixing import held_ages
from jaxmort.families.spline.prior import with_prior
from jaxmort.families.spline.selection import OWN_RULE, TRACED, how_chosen, spaced
from jaxmort.models.base import Model, Specification
from jaxmort.models.bspline import BSpline
from jaxmort.models.pspline import PSpline
from jaxmort.models.spline import Spline
from jaxmort.objectives.cells import Cells
from jaxmort.tracing import own_settings

_NONE_ACCEPTED = (
    "The test rejects every number of knots tried; this one has the best dispersion-adjusted BIC."
)
_PLUNGES = "A coefficient is on its bound, as where nobody died. Try fewer knots, or the prior."
_FEW_DEATHS, _MOST_HUMAN_RATE = 2000, 0.15
_BORROW = (
    "A curve with under 2,000 deaths is noisy when fitted alone. For people, --model learned "
    "(model='learned') borrows the shape of real curves, and is as a rule much closer."
)


class SplineFamily(Family[Spline]):
    specification = Spline
    settings = ("knots", "order", "select", "level", "max_knots", "min_gap", "prior_deaths")
    most_rows = 64

    @property
    def _capacity(self) -> int:
        return max(8, -(-self.model.most_knots // 4) * 4)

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
        return (_BORROW,) if self.model == Spline() and small.any() else ()

    def check(self) -> None:
        if self.job.bounds or self.job.start:
            raise InputError("Only a law's parameters can be bounded or started. Leave that out.")
        held_ages(self.model, self.job.fix, self._capacity)

    def splines(self, first: PerCurve, last: PerCurve, gap: PerCurve, n_knots: PerCurve) -> BSpline:
        held = held_ages(self.model, self.job.fix, self._capacity)
        held = None if held is None else np.tile(held, (*np.shape(first), 1))
        return BSpline(first, last, gap, n_knots, self.model.order, self._capacity, held)

    def blank(self, count: int) -> Estimates:
        levels, unknown = self.model.most_knots + 1, np.full((), np.nan)
        trace: dict[str, tuple[int, ...]] = dict.fromkeys(TRACED, (levels,))
        trace["knots"] = (levels, self._capacity)
        model = self.splines(unknown, unknown, unknown, np.array(0))
        found = blank(model, count, trace if self.model.fixed_knots is None else None)
        found.columns["prior_deaths"] = np.zeros(count)
        return found

    def unfitted(self, block: Block) -> Estimates:
        if self.model.knots == "auto":
            raise InputError(
                "With knots='auto' the parameters are not known in advance. Give their number, as "
                "in Spline(knots=3)."
            )
        count, n_knots = len(block.first), self.model.most_knots
        no_gap, counts = np.zeros(count), np.full(count, n_knots)
        model = BSpline(block.first, block.last, no_gap, counts, self.model.order, n_knots)
        return self.blank(count)._replace(model=model)

    @property
    def fixed(self) -> Mapping[str, object]:
        given = enumerate(self.model.fixed_knots or (), 1)
        return {**self.job.fix, **{f"knot_{number}": age for number, age in given}}

    def fit(self, block: Block) -> Estimates:
        return SplineFitter(self, self.splines)(with_prior(self, block))

    def cells_as_solved(self, estimates: Estimates, block: Block) -> Cells:
        return (with_prior(self, block) if estimates.columns["prior_deaths"].any() else block).cells

    @property
    def companion(self) -> Specification | None:
        return PSpline() if self.model.fixed_knots is None and self.model.most_knots else None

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

    def remarks(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        return {
            _NONE_ACCEPTED: self._selections(estimates) == "none_accepted",
            ODD_OLD_AGE: odd_in_old_age(estimates),
        }

    def _selections(self, estimates: Estimates) -> np.ndarray:
        has_test = self.job.kind.counted and self.job.kind.placed
        how = how_chosen(self.model, estimates.columns["chi2_p"], has_test)
        return np.where(estimates.fitted, how, "")

    def doubts(self, estimates: Estimates) -> dict[str, Bool[np.ndarray, " curves"]]:
        """Knots that lie as close as they may only make a sharp bend, which casts no doubt."""
        return {
            SOME_UNIDENTIFIED: np.any(estimates.unidentified, axis=1),
            _PLUNGES: np.any(estimates.at_bound[:, : -self._capacity], axis=1),
            ODD_OLD_AGE: odd_in_old_age(estimates),
        }

    def drawn_over_years(self, estimates: Estimates) -> dict[str, list[str]]:
        knots = [name for name in self.parameters(estimates) if name.startswith("knot")]
        return {"Ages of the knots": knots} if self.model.fixed_knots is None else {}

    def encode(self) -> Json:
        saved = super().encode()
        if callable(self.model.select):
            saved["settings"]["select"] = OWN_RULE
        return saved

    @classmethod
    def decode(cls, saved: Json) -> Specification | None:
        if saved["name"] == Spline.name and saved["settings"].get("select") == OWN_RULE:
            saved = saved | {"settings": saved["settings"] | {"select": _rule_not_saved}}
        return super().decode(saved)

    def saved_arrays(self, estimates: Estimates) -> Arrays:
        return {"min_gap": np.asarray(cast(BSpline, estimates.model).gap)}

    def restored(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        first, last = estimates.columns["age_min"], estimates.columns["age_max"]
        gap, n_knots = arrays["min_gap"].reshape(first.shape), np.isfinite(estimates.knots).sum(1)
        return self.splines(first, last, gap, n_knots)

    def reported_bounds(self, estimates: Estimates) -> Float[np.ndarray, "2 curves theta"]:
        """A free knot's are the fitted ages."""
        bounds, knots = super().reported_bounds(estimates), estimates.model.knot_positions
        ends = np.array([estimates.columns[end][:, None] for end in ("age_min", "age_max")])
        bounds[..., knots] = np.where((bounds[0] < bounds[1])[:, knots], ends, estimates.knots)
        return bounds

    def on_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        (point, lower, upper), knots = np.array(given), estimates.model.knot_positions
        with own_settings():
            shares = np.asarray(jax.jit(jax.vmap(BSpline.shares))(estimates.model, point[:, knots]))
        free = (lower < upper)[:, knots]
        # Rounding must not lift a knot off its bound.
        on_bound = estimates.at_bound[:, knots] & np.isclose(shares, np.round(shares), 0, 1e-9)
        point[:, knots] = shares = np.where(on_bound, np.round(shares), shares)
        lower[:, knots], upper[:, knots] = np.where(free, 0, shares), np.where(free, 1, shares)
        return tuple(np.nan_to_num([point, lower, upper]))


def _rule_not_saved(trace: object) -> NoReturn:
    raise InputError(
        "This needs a new fit, but the knots were chosen by a rule of your own, and a saved file "
        "holds no code. Fit again with Spline(select=rule)."
    )
