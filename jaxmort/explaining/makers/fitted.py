"""Fits and posteriors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Float, Int
from scipy.special import exprel

from jaxmort.analysis.uncertainty import degrees_of_freedom, form_of, spread_of
from jaxmort.curves.curve import NIL
from jaxmort.curves.from_rates import StepRates
from jaxmort.curves.measures import StepByStep
from jaxmort.curves.steps import Steps
from jaxmort.data import keys as keying
from jaxmort.data.all_causes import notes_on_parts
from jaxmort.data.causes import Causes
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.status import Status
from jaxmort.estimators.averaging import Averaging
from jaxmort.explaining.hazards import NO_SOURCE, Error, Hazards, random_for, sources_of
from jaxmort.explaining.makers.base import Ages, Chosen, Lot, Maker
from jaxmort.fitting.state import FitState
from jaxmort.inference.doubt import Doubt
from jaxmort.inference.quantities import Spread
from jaxmort.lifetable.fitted import first_shown, fitted_ranges, usual_widths
from jaxmort.lifetable.rates import Remarks
from jaxmort.old_age import YEARS_TILTED
from jaxmort.runtime.kernel import take_rows

Readings = Float[np.ndarray, "3 curves causes steps"]
"""The hazard, its integral and the time lived."""

_MOST_DRAWS = 2000
_GENTLE = 2.0
"""Up to this integrated hazard, the time lived in a step shows how the hazard rises in it."""
_NOT_SOUND = "The fit reached no optimum, so what rests on it is not to be relied on."


@dataclass(frozen=True)
class FittedMaker(Maker):
    fits: FitState
    uncertainty: str
    summed: Causes | None = None

    @property
    def keys(self) -> keying.Keys:
        return self.summed.keys if self.summed else self.fits.data.keys

    @cached_property
    def notes(self) -> tuple[str, ...]:
        estimates, remarks = self.fits.estimates, Remarks(self.fits.data.keys)
        used = self._members[self._members >= 0]
        remarks.add(_NOT_SOUND, used[~estimates.optimal[used]], 0)
        if not self.summed:
            return (*self.fits.notes, *remarks)
        own = self.summed.notes(self.fits.notes)
        return (*own, *notes_on_parts(self.fits.data, self.summed), *remarks)

    @property
    def given(self) -> Mapping[str, object]:
        design = self.fits.job.design
        return design.shown if design else {}

    @property
    def without(self) -> tuple[str, ...]:
        return self.summed.without if self.summed else self.fits.data.without

    @property
    def causes(self) -> np.ndarray | None:
        return self.summed.labels[self.summed.kept] if self.summed else None

    @cached_property
    def _members(self) -> Int[np.ndarray, "curves causes"]:
        """-1 for a cause of which nobody died, and which so has no hazard."""
        if not self.summed:
            return np.arange(len(self.fits))[:, None]
        members = self.summed.members[:, self.summed.kept]
        harmless = self.fits.estimates.status[members] == Status.no_deaths
        return np.where(harmless & ~harmless.all(axis=1, keepdims=True), -1, members)

    @cached_property
    def sources(self) -> Int[np.ndarray, "curves causes"]:
        each = sources_of(self.fits.data.keys, self.fits.estimates.theta)
        return np.where(self._members >= 0, each[self._members], NO_SOURCE)

    @cached_property
    def ages(self) -> list[Ages]:
        youngest, oldest, last = fitted_ranges(self.fits)
        if self.fits.data.traits.individual:
            youngest = np.where(usual_widths(oldest) == 1, np.floor(youngest), youngest)
        youngest, length = first_shown(self.fits, youngest), self.fits.estimates.ends.step_length
        facts = np.array([youngest, last, length])[:, self._members]
        facts = np.where(self._members >= 0, facts, np.nan)
        youngest, last, length = np.fmax.reduce(facts, axis=2)
        each = zip(
            youngest.tolist(), last.tolist(), np.nan_to_num(length, nan=1).tolist(), strict=True
        )
        return [Ages(first, end, (), step) for first, end, step in each]

    @property
    def df(self) -> Float[np.ndarray, " curves"]:
        each = np.where(self._members >= 0, degrees_of_freedom(self.fits)[self._members], np.inf)
        return each.min(axis=1)

    @property
    def draws(self) -> int | None:
        fitted = np.flatnonzero(self.fits.estimates.fitted)
        if not self.fits.estimator.credible or not len(fitted):
            return None
        return min(len(self._thetas(fitted[0])), _MOST_DRAWS)

    @cached_property
    def form(self) -> str:
        return form_of(self.fits, self.uncertainty)

    @property
    def has_smoother(self) -> bool:
        return self.form == "selection"

    @cached_property
    def _spread(self) -> Spread:
        return spread_of(self.fits, 0.95, self.form)

    def hazards(self, curves: Chosen, steps: Steps) -> Hazards:
        own = self.fits.estimates
        if self.fits.estimator.credible:
            return self._of(own, None, curves, steps)
        found = self._of(own, self._spread.doubt, curves, steps)
        if not (companion := self._spread.companion):
            return found
        other = own._replace(model=companion.model, theta=companion.theta)
        return found._replace(smoother=self._of(other, companion.doubt, curves, steps))

    def drawn(self, curve: int, steps: Steps, lot: Lot) -> Hazards:
        if self.draws is None:
            return super().drawn(curve, steps, lot)
        readings = _without_deaths(lot.draws, self._members.shape[1], steps)
        for cause, fit in enumerate(self._members[curve].tolist()):
            if fit >= 0 and self.fits.estimates.fitted[fit]:
                # Chains with one seed must not be taken in step, unless they are the same.
                thetas = random_for(self.sources[curve, cause]).permutation(self._thetas(fit))
                copies = take_rows(self.fits.estimates._replace(trace={}), np.full(lot.draws, fit))
                readings[:, :, cause] = (
                    copies._replace(theta=thetas[: lot.draws])
                    .evaluated(lambda _, each: each.measured(StepByStep(steps)).value)
                    .swapaxes(0, 1)
                )
        return _added(readings, steps)

    def _thetas(self, fit: int) -> Float[np.ndarray, "draws theta"]:
        estimator = cast(Averaging, self.fits.estimator)
        even = estimator.even_draws(fit)
        return estimator.nodes(fit)[0] if even is None else even

    def _of(
        self, estimates: Estimates, doubt: Doubt | None, curves: Chosen, steps: Steps
    ) -> Hazards:
        members = self._members[curves]
        present = members >= 0
        fits, place = np.unique(np.where(present, members, members.max()), return_inverse=True)
        place = place.reshape(members.shape)
        some, estimator = take_rows(estimates._replace(trace={}), fits), self.fits.estimator

        own = some.evaluated(lambda rows, each: estimator.life_steps(fits[rows], each, steps))
        own = np.array(own)[:, place]
        readings = np.where(
            present[..., None], own, _without_deaths(len(members), members.shape[1], steps)
        )
        found = _added(readings, steps)
        if doubt is None:
            return found
        moves = _moves_of_logs(some, take_rows(doubt, fits), steps)[place]
        moves *= np.nan_to_num(found.by_cause)[..., None]
        errors = (Error(self.sources[curves, at], at, moves[:, at]) for at in range(moves.shape[1]))
        return found._replace(errors=tuple(errors))


def _without_deaths(curves: int, causes: int, steps: Steps) -> Readings:
    readings = np.zeros((3, curves, causes, len(steps.width)))
    readings[2] = steps.width
    return readings


def _moves_of_logs(
    fits: Estimates, doubt: Doubt, steps: Steps
) -> Float[np.ndarray, "curves steps variables"]:
    """What independent errors do to the log of each step's integrated hazard."""
    slopes = fits.evaluated(lambda _, curves: curves.slopes_of_logs(steps))
    # One that hardly anybody lives to see must not spoil a product with a weight of 0.
    moves = np.clip(np.nan_to_num(slopes), -1e100, 1e100) @ doubt.root()
    above = steps.start + steps.width / 2 - np.asarray(fits.ends.oldest)[:, None]
    closing = np.zeros(len(moves)) if doubt.closing is None else np.asarray(doubt.closing)
    tilt = closing[:, None] * np.clip(np.nan_to_num(above), 0, YEARS_TILTED)
    return np.concatenate([moves, tilt[..., None]], axis=2)


def _added(readings: Readings, steps: Steps) -> Hazards:
    """Each cause's time lived beyond that of a level hazard shows how its own hazard rises."""
    mu, integral, lived = readings
    total = integral.sum(axis=1)
    beyond_level = lived / (steps.width * exprel(-integral))
    together = steps.width * exprel(-total) * beyond_level.prod(axis=1)
    rates = StepRates.of(steps, -np.expm1(-total), together, mu.sum(axis=1))

    # A cause that rises more steeply than the others finds fewer lives left.
    late = np.where(total < _GENTLE, total, 0.0)[:, None] * (beyond_level - 1)
    deaths = np.clip(integral - late, integral / 2, integral * 2)
    shares = np.nan_to_num(deaths / deaths.sum(axis=1, keepdims=True), nan=1 / deaths.shape[1])
    by_cause = np.where((total < NIL)[:, None], integral, shares * rates.dying[:, None])
    return Hazards(rates, by_cause, shares)
