"""Projecting a sum of terms: its indexes go on as time series.

The errors of the parameters enter to first order, as in a valley they cancel only so.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.surfaces.fitted import Fitted, Series
from jaxmort.surfaces.forecasts.predictor import (
    ByAge,
    ByCohort,
    ByYear,
    Future,
    Predictor,
    Times,
    interpolation,
    walked,
)

_MOST_MEMORY = 0.97
_FEW_CELLS, _FEW_DEATHS = 3, 20
"""A youngest cohort with fewer is forecast, and its estimate is not used."""
_PARAMETERS = "parameters", None


class Index(NamedTuple):
    """A term over years or cohorts, before anything multiplies it."""

    central: Future
    """It broadcasts over the ages."""
    noise: tuple[ByYear | ByCohort, ...]


class Uncertain(NamedTuple):
    """Values, with the root of their errors from each stream and degrees of freedom."""

    central: Float[np.ndarray, " levels"]
    roots: dict[tuple[str, float | None], Float[np.ndarray, "levels draws"]]

    @classmethod
    def of(cls, fit: Fitted, series: Series) -> "Uncertain":
        return cls(series.value, {_PARAMETERS: series.root * fit.widening})

    def mapped(self, matrix: Float[np.ndarray, "new levels"]) -> "Uncertain":
        return Uncertain(matrix @ self.central, {by: matrix @ r for by, r in self.roots.items()})

    def plus(self, other: "Uncertain") -> "Uncertain":
        summed = {by: root + self.roots.get(by, 0) for by, root in other.roots.items()}
        return Uncertain(self.central + other.central, self.roots | summed)

    def by_year(self) -> Index:
        noise = (ByYear(name, root, np.ones((1, 1)), df) for (name, df), root in self.roots.items())
        return Index(self.central[:, None], tuple(noise))

    def by_cohort(self, cohort: np.ndarray) -> Index:
        noise = (
            ByCohort(name, root, cohort, np.ones((1, 1)), df)
            for (name, df), root in self.roots.items()
        )
        return Index(self.central[cohort], tuple(noise))


def by_indexes(fit: Fitted, time: Times) -> Predictor:
    return sum_of_terms(fit, len(time), partial(_projected, fit, time))


def sum_of_terms(fit: Fitted, years: int, index_of: Callable[[Series], Index]) -> Predictor:
    """It is NaN at an age of which a term says nothing."""
    total = Predictor(np.zeros((years, len(fit.grid.age))))
    for series in (each for each in fit.series if each.known.any()):
        if series.over == "age":
            term = by_age(fit, series, np.tile(series.known, (years, 1)))
        elif series.times:
            index, multiplier = index_of(series), fit.named(series.times)
            own = by_age(fit, multiplier, series.known * index.central)
            loading = series.known * _on_all_ages(fit, multiplier, multiplier.value)
            term = Predictor(own.central, own.noise + _scaled(index, loading).noise)
        else:
            term = _scaled(index_of(series), series.known)
        total = total.plus(term)
    return total


def by_age(fit: Fitted, series: Series, multiplier: Future) -> Predictor:
    value, root = (_on_all_ages(fit, series, each) for each in (series.value, series.root))
    return Predictor(multiplier * value, (ByAge(_PARAMETERS[0], root * fit.widening, multiplier),))


def _on_all_ages(fit: Fitted, series: Series, values: np.ndarray) -> np.ndarray:
    found = np.full((len(fit.grid.age), *values.shape[1:]), np.nan)
    found[np.isin(fit.grid.age, series.at)] = values
    return found


def _scaled(index: Index, by: Float[np.ndarray, " ages"]) -> Predictor:
    noise = (each._replace(loadings=by[:, None] * each.loadings) for each in index.noise)
    return Predictor(by * index.central, tuple(noise))


def _projected(fit: Fitted, time: Times, series: Series) -> Index:
    if series.over == "cohort":
        return _cohorts(fit, series, time)
    if not series.reverts:
        return _random_walk(fit, series, time)
    later = _steps_to(series.at, time[-1], np.median(np.diff(series.at)))
    values = _reverting(series.name, Uncertain.of(fit, series), len(later), to_zero=False)
    return values.mapped(interpolation(time, np.append(series.at[-1], later))).by_year()


def _random_walk(fit: Fitted, series: Series, time: Times) -> Index:
    """It is correlated with the surface's other ones."""
    together = [each for each in fit.series if each.over == "year" and not each.reverts]
    own = [each.name == series.name for each in together]
    central, walks = walked(series.at, np.column_stack([each.value for each in together]), time)
    # The line through the first and last values carries their errors on.
    spans_ahead, line = (time - series.at[-1]) / np.ptp(series.at), np.zeros((len(time), 2))
    line[:, 0], line[:, 1] = -spans_ahead, 1 + spans_ahead
    ends = np.eye(len(series.at))[[0, -1]]
    errors = Uncertain.of(fit, series).mapped(line @ ends).by_year().noise
    noise = (*(each._replace(loadings=each.loadings[own]) for each in walks), *errors)
    return Index(central[:, own], noise)


def _steps_to(at: np.ndarray, end: float, step: float) -> np.ndarray:
    return at[-1] + step * np.arange(1, max(np.ceil((end - at[-1]) / step), 0) + 1)


def _cohorts(fit: Fitted, series: Series, time: Times) -> Index:
    """An AR(1) about a line, so that the forecast does not depend on the constraints."""
    grid, kept = fit.grid, _well_seen(fit, series)
    at, values = series.at[kept], Uncertain.of(fit, series).mapped(np.eye(len(kept))[kept])
    born = time[:, None] - grid.middle
    later = _steps_to(at, born.max(), grid.step)
    levels = np.append(at, later)

    to_line = np.vander(levels - at.mean(), 2) @ np.linalg.pinv(np.vander(at - at.mean(), 2))
    about_line = values.mapped(np.eye(len(at)) - to_line[: len(at)])
    onward = _reverting(series.name, about_line, len(later), to_zero=True)
    whole = values.mapped(to_line).plus(about_line.mapped(np.eye(len(levels), len(at))))
    after_the_last = np.eye(len(levels), len(later) + 1, k=1 - len(at))
    after_the_last[len(at) - 1] = 0
    whole = whole.plus(onward.mapped(after_the_last))

    distinct, place = np.unique(born, return_inverse=True)
    return whole.mapped(interpolation(distinct, levels)).by_cohort(place.reshape(born.shape))


def _well_seen(fit: Fitted, series: Series) -> np.ndarray:
    grid, used = fit.grid, fit.grid.weight > 0
    member = grid.cohorts(grid.time)[used] == series.at[:, None]
    sound = (member.sum(axis=1) >= _FEW_CELLS) & (member @ grid.deaths[used] >= _FEW_DEATHS)
    return sound | (sound.sum() < 4)


def _reverting(name: str, values: Uncertain, steps: int, to_zero: bool) -> Uncertain:
    """The last value, and those of so many more steps of an AR(1)."""
    before, after = values.central[:-1], values.central[1:]
    apart = before - (0 if to_zero else before.mean())
    memory = np.clip(apart @ after / max(apart @ apart, 1e-300), 0, _MOST_MEMORY)
    shocks = after - memory * before
    mean, df = 0 if to_zero else shocks.mean(), max(len(shocks) - 2, 1)
    scale = np.sqrt(np.sum((shocks - mean) ** 2) / df)

    step = np.arange(steps + 1)
    since_shock = step[:, None] - np.arange(1, max(steps, 1) + 1)
    left_of_shock = np.where(since_shock >= 0, memory ** np.maximum(since_shock, 0), 0)
    left_of_all = left_of_shock.sum(axis=1, keepdims=True)
    of_mean = scale / np.sqrt(len(shocks)) * left_of_all
    added = Uncertain(
        mean * left_of_all[:, 0], {(f"{name} mean", df): of_mean, (name, df): scale * left_of_shock}
    )
    last = np.eye(len(values.central))[-1]
    return values.mapped(np.outer(memory**step, last)).plus(added)
