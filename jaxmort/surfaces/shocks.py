"""The years of a brief rise in mortality, as in a war or a pandemic."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.grid import ByYear, Choice, Grid, chosen_data, grids_of, listed_years
from jaxmort.surfaces.level import Level

Flags = Bool[np.ndarray, " years"]
Shocks = tuple[int, ...]
"""Their years."""


class _Threshold(NamedTuple):
    spreads: float
    """In robust standard deviations of the yearly changes."""
    least: float
    """In logs."""

    def at(self, spread: float) -> float:
        return max(self.spreads * spread, self.least)


_OF_ANY_YEAR, _OF_A_PANDEMIC = _Threshold(5, 0.08), _Threshold(1.5, 0.02)
_PANDEMICS = ((1918, 1918), (2020, 2022))
_LONGEST = 5
"""A rise that lasts longer is a change of level."""
_YEARS_BEFORE, _YEARS_AFTER, _YEARS_OF_BASELINE = 30, 15, 3
_FEWEST_CALM = 8
_LEFT_OUT = "The shock of {} is left out of the trend."


def shocks_in(data: Data, choice: Choice) -> dict[str, Shocks]:
    """By each surface's label, judged on all the ages in the data. A skipped year is none."""
    try:
        whole = Choice(years=choice.years)
        keys, grids, _ = grids_of(chosen_data(data, whole), whole)
    except InputError:  # ages that were not chosen may not suit a surface
        chosen = Choice(choice.ages, choice.years)
        keys, grids, _ = grids_of(chosen_data(data, chosen), chosen)
    skipped = set(listed_years(choice.skip_years))
    return {
        keying.label(keys, at): tuple(year for year in each if year not in skipped)
        for at, each in enumerate(shocks_of(keys, grids))
    }


def shocks_of(keys: keying.Keys, grids: Sequence[Grid]) -> list[Shocks]:
    """The sexes share theirs, or their trends would part."""
    group, found = with_both_sexes(keys, len(grids)), [Shocks()] * len(grids)
    is_total = np.asarray(keys.get("sex", [""] * len(grids))) == "total"
    for members in (np.flatnonzero(group == each).tolist() for each in np.unique(group)):
        sexes = [grids[at] for at in members if not is_total[at]] or [grids[members[0]]]
        years = {year for grid in sexes for year in _years(grid, pandemics=False)}
        years |= {year for grid in _summed(sexes) for year in _years(grid, pandemics=True)}
        for at in members:
            own = np.isin(grids[at].year, [*years]) & grids[at].seen
            if np.sum(grids[at].seen & ~own) >= _FEWEST_CALM:
                found[at] = tuple(grids[at].year[own].astype(int).tolist())
    return found


def with_both_sexes(keys: keying.Keys, count: int) -> np.ndarray:
    """A number for each surface, which those share that differ only in sex."""
    return keying.group_rows({n: k for n, k in keys.items() if n != "sex"}, count)[0]


def calm(grid: Grid, shocks: Shocks) -> Grid:
    return grid._replace(weight=grid.weight * ~np.isin(grid.year, shocks))


def with_shocks(fit: Fitted, shocks: Shocks) -> Fitted:
    """Its message tells of those that were left out."""
    own = np.isin(fit.grid.year, shocks)
    left_out = in_words(fit.grid.year[own & ~fit.grid.seen].astype(int).tolist())
    said = [fit.message, _LEFT_OUT.format(left_out) if left_out else ""]
    years = tuple(fit.grid.year[own].astype(int).tolist())
    return fit._replace(shocks=years, message=" ".join(filter(None, said)))


def in_words(years: Iterable[int]) -> str:
    """Such as `1918, 2020-2022`."""
    listed = np.array(sorted(years))
    runs = np.split(listed, np.flatnonzero(np.diff(listed) > 1) + 1)
    return ", ".join(f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs if len(run))


def _summed(grids: Sequence[Grid]) -> Sequence[Grid]:
    """As one, if they have the same years and classes."""
    first, ages = grids[0], min(len(grid.age) for grid in grids)
    cut = [grid.cut(ages=slice(ages)) for grid in grids]
    if len({(grid.year.tobytes(), grid.age.tobytes()) for grid in cut}) > 1:
        return grids
    deaths, exposure, weight = np.sum([(g.deaths, g.exposure, g.weight) for g in cut], axis=0)
    return [Grid(cut[0].age, cut[0].width, first.year, first.span, deaths, exposure, weight)]


def _years(grid: Grid, pandemics: bool) -> list[float]:
    if grid.seen.sum() <= _FEWEST_CALM or not np.any(grid.deaths * grid.weight):
        return []
    level = Level.of(grid)
    flagged = _leaps(level)
    for first, last in _PANDEMICS if pandemics else ():
        (within,) = np.nonzero((level.time >= first) & (level.time <= last))
        if len(within) and np.sum(~flagged[: within[0]]) >= _YEARS_OF_BASELINE:
            above, spread = _above_trend(level, within[0], flagged)
            if len(high := within[above[: len(within)] > _OF_A_PANDEMIC.at(spread)]):
                flagged[high[0] : high[-1] + 1] = True
    return grid.year[grid.seen][flagged].tolist()


def _leaps(level: Level) -> Flags:
    """Runs of years far above the trend, which start far above the year before."""
    flagged, at = np.zeros(len(level.time), bool), 1
    while at < len(flagged):
        rise = level.value[at] - level.value[at - 1]
        if rise <= _OF_ANY_YEAR.least / 2:  # as in most years, which then need no trend
            at += 1
            continue
        above, spread = _above_trend(level, at, flagged)
        high = above > _OF_ANY_YEAR.at(spread)
        # What is left of the last pandemic after its years is the level of the day.
        high &= (level.time[at:] <= _PANDEMICS[-1][1]) | (level.time[at] > _PANDEMICS[-1][1])
        length = int(np.argmin(np.append(high, False)))
        leaps = rise > _OF_ANY_YEAR.at(spread) / 2
        if length and leaps and level.time[at + length - 1] - level.time[at] < _LONGEST:
            flagged[at : at + length] = True
            at += length
        at += 1
    return flagged


def _above_trend(level: Level, at: int, flagged: Flags) -> tuple[ByYear, float]:
    """How far this year and each later one lie above the trend of the calm years before; and the
    spread of the changes around them."""
    gaps = np.diff(level.time)
    changes = (np.diff(level.value) / gaps)[max(at - _YEARS_BEFORE, 0) : at + _YEARS_AFTER]
    drift = np.median(changes)
    spread = 1.48 * np.median(np.abs(changes - drift)) * np.median(gaps)
    detrended = level.value - drift * level.time
    baseline = np.median(detrended[:at][~flagged[:at]][-_YEARS_OF_BASELINE:])
    return detrended[at:] - baseline, spread
