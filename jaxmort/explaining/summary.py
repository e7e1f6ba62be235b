"""Values that depend on several curves, with intervals from linear errors or from draws."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtr, stdtrit

from jaxmort.curves.from_rates import PerStep
from jaxmort.curves.steps import Steps
from jaxmort.explaining.hazards import Hazards, Values, variance_of
from jaxmort.explaining.makers.base import Ages, Lot, Maker
from jaxmort.fitting.runner import Progress, Task, each_task
from jaxmort.inference.quantities import BOTH_SMOOTH
from jaxmort.runtime.blas import blas_on_one_thread
from jaxmort.runtime.executables import job_of
from jaxmort.runtime.kernel import stack_rows
from jaxmort.surfaces.forecasts.limits import (
    MORE_PATHS,
    Control,
    Limits,
    Linear,
    paths_to_start_with,
)

Limit = Callable[[Values, Values], Values]
"""From an estimate and a signed margin on its own scale, to one end of its interval."""

_NUMBERS_AT_ONCE, _MOST_AT_ONCE = 1_000_000, 512
_DRAWS_OF_LINEAR_ERRORS = 1000
ROWS_LIKE_A_FIT = 16


class Reading:
    """Some values of the hazards of one curve from each maker."""

    steps: Steps
    size: int = 1
    """How many derivatives it holds at once for each step."""
    is_smooth: bool = True
    """Whether its derivatives show how chance moves it."""

    def steps_of(self, side: int) -> Steps:
        return self.steps

    def values(self, hazards: Sequence[Hazards], of_draws: bool = False) -> Values:
        raise NotImplementedError

    def slopes(self, hazards: Sequence[Hazards]) -> Sequence[PerStep]:
        """The derivatives in each side's rates, if there is just one value."""
        return ()

    def with_variance(self, hazards: Sequence[Hazards]) -> tuple[Values, Values]:
        terms = [
            (error, np.nan_to_num(slopes)[:, None])
            for own, slopes in zip(hazards, self.slopes(hazards), strict=True)
            for error in own.errors
        ]
        return self.values(hazards), variance_of(terms)


class Found(NamedTuple):
    estimate: Values
    se: Values
    lower: Values
    upper: Values
    p: Values
    """Of a true value of 0."""
    mc_error: Values
    """Of limits that come from a forecast's paths."""

    def without_p(self) -> dict[str, Values]:
        return {name: each for name, each in self._asdict().items() if name != "p"}


class Rows(NamedTuple):
    """Each row takes one curve from each maker."""

    makers: Sequence[Maker]
    curves: Int[np.ndarray, "makers rows"]

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(self.makers, self.curves[:, rows])

    def alike(self) -> Iterator[tuple[Int[np.ndarray, " rows"], list[Ages]]]:
        """The rows that can share their steps, each set with the ages of all its curves."""
        sets: dict[tuple[int, ...], list[int]] = defaultdict(list)
        codes = [_codes(maker.ages)[own] for maker, own in zip(*self, strict=True)]
        for row, code in enumerate(zip(*(each.tolist() for each in codes), strict=True)):
            sets[code].append(row)
        for rows in map(np.array, sets.values()):
            yield rows, self.take(rows).ages()

    def ages(self) -> list[Ages]:
        """The distinct ones."""
        each = (maker.ages[at] for maker, own in zip(*self, strict=True) for at in own.tolist())
        return list(dict.fromkeys({id(ages): ages for ages in each}.values()))

    def youngest(self) -> float:
        """The youngest age that all the curves have."""
        return max(each.youngest for each in self.ages())

    def df(self) -> Values:
        return np.min([maker.df[own] for maker, own in zip(*self, strict=True)], axis=0)[:, None]


def _codes(ages: Sequence[Ages]) -> Int[np.ndarray, " curves"]:
    numbers: dict[object, int] = {}
    distinct = {id(each): each for each in ages}  # a table's edges are slow to compare
    known = {at: numbers.setdefault(each[2:], len(numbers)) for at, each in distinct.items()}
    return np.array([known[id(each)] for each in ages])


def symmetric(estimate: Values, margin: Values) -> Values:
    return estimate + margin


def in_logs(estimate: Values, margin: Values) -> Values:
    return np.where(estimate > 0, estimate * np.exp(margin / estimate), estimate + margin)


def of_survival(chance: Values, margin: Values) -> Values:
    """On the log-log scale."""
    inside = (chance > 0) & (chance < 1)
    return np.where(
        inside, chance ** np.exp(margin / (chance * np.log(chance))), chance + 0 * margin
    )


def of_death(chance: Values, margin: Values) -> Values:
    return 1 - of_survival(1 - chance, -margin)


def summarised(
    reading: Reading,
    rows: Rows,
    level: float,
    limit: Limit = symmetric,
    progress: Progress | None = None,
) -> Found:
    """The rows must be `alike`. Estimates are those of the central curves."""
    counts = [maker.draws for maker in rows.makers if maker.draws]
    counts = counts or [_DRAWS_OF_LINEAR_ERRORS] * (not reading.is_smooth)
    exact, count = all(maker.is_exact for maker in rows.makers), rows.curves.shape[1]

    @np.errstate(all="ignore")
    def work(some: Rows) -> Found:
        hazards = [
            maker.hazards(some.curves[side], reading.steps_of(side))
            for side, maker in enumerate(some.makers)
        ]
        if exact:
            estimate = reading.values(hazards)
            return Found(estimate, *np.full((5, *estimate.shape), np.nan))
        if counts:
            return _from_draws(reading, some, hazards, min(counts), level)
        return with_interval(*_with_errors(reading, hazards), some.df(), level, limit)

    at_once = np.clip(
        _NUMBERS_AT_ONCE // (reading.size * len(reading.steps.start)), 1, _MOST_AT_ONCE
    )
    parts = np.split(np.arange(count), range(at_once, count, at_once))
    tasks = [Task(part, partial(work, rows.take(part))) for part in parts]
    with blas_on_one_thread(), job_of(count * max(counts, default=1) // ROWS_LIKE_A_FIT):
        # The first part fills the makers' caches, which threads would each fill again.
        first = tasks[0].work()
        others = each_task(tasks[1:], progress) if len(tasks) > 1 else ()
        return stack_rows([first, *(found for _, found in others)])


def with_interval(
    estimate: Values, se: Values, df: Values, level: float, limit: Limit = symmetric
) -> Found:
    margin = stdtrit(df, (1 + level) / 2) * se
    with np.errstate(all="ignore"):
        p = np.where((estimate == 0) & (se == 0), 1.0, 2 * stdtr(df, -np.abs(estimate / se)))
        lower, upper = limit(estimate, -margin), limit(estimate, margin)
    return Found(estimate, se, lower, upper, p, np.nan * lower)


def _with_errors(reading: Reading, hazards: Sequence[Hazards]) -> tuple[Values, Values]:
    estimate, variance = reading.with_variance(hazards)
    if any(each.smoother for each in hazards):
        other, its_variance = reading.with_variance([each.smoother or each for each in hazards])
        wider = np.fmax(variance, its_variance) + (other - estimate) ** 2
        # The bias that a fit shares with its companion is much the same on both sides.
        wider *= BOTH_SMOOTH**2 if len(hazards) == 1 else 1
        variance = np.where(np.isfinite(wider), wider, variance)
    return estimate, np.where(np.isnan(estimate), np.nan, np.sqrt(variance))


def _from_draws(
    reading: Reading, rows: Rows, central: Sequence[Hazards], count: int, level: float
) -> Found:
    estimate, slopes = reading.values(central), reading.slopes(central)
    found = np.full((len(Found._fields), *estimate.shape), np.nan)

    def draw(chosen: np.ndarray, count: int) -> None:
        for row in np.flatnonzero(chosen.any(axis=1)):
            own = [each[row, None] for each in slopes]
            found[1:, row] = _drawn(reading, rows.take(np.array([row])), own, count, level)

    found[0] = estimate
    adds_draws = bool(slopes) and all(maker.adds_draws for maker in rows.makers)
    count = paths_to_start_with(count, level) if adds_draws else count
    draw(np.isfinite(estimate), count)
    # A row's draws are held all at once, so it takes only the first step to more.
    share, more = MORE_PATHS[0]
    if adds_draws and more > count:
        _, _, lower, upper, _, mc_error = found
        draw(Limits(lower, upper, mc_error).are_rougher_than(share), more)
    return Found(*found)


def _drawn(
    reading: Reading, row: Rows, slopes: Sequence[PerStep], count: int, level: float
) -> Float[np.ndarray, "5 values"]:
    """All that is `Found` but the estimate."""
    sides = [
        (maker, int(row.curves[side, 0]), reading.steps_of(side))
        for side, maker in enumerate(row.makers)
    ]
    company = [each for maker, curve, _ in sides for each in maker.company(curve)]
    lot, linear = Lot(count // 2 * 2, company), list[Linear]()
    hazards = [maker.drawn(curve, steps, lot) for maker, curve, steps in sides]
    values = reading.values(hazards, of_draws=True).T
    for (maker, curve, steps), own in zip(sides, slopes, strict=False):
        linear += maker.linear(curve, steps, lot, own)
    lower, upper, mc_error = Limits.of(
        values, level, Control(linear) if linear else None, bool(company)
    )
    beyond = np.minimum(np.sum(values <= 0, axis=1), np.sum(values >= 0, axis=1))
    p = np.minimum(2 * (beyond + 1) / (lot.draws + 1), 1)
    se = np.ma.masked_invalid(values).std(axis=1).filled(np.nan)
    return np.where(
        np.isfinite(values).mean(axis=1) > level, [se, lower, upper, p, mc_error], np.nan
    )
