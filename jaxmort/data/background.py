"""A known hazard that lives bear besides the one that is fitted.

Data that have one have a column `background`: a table's rate in each class, or a life's hazard at
its exit. Three more place a life in a `Background`: its `stratum`, and its age and the calendar
time when its own time is 0, `age_at_0` and `year_at_0`.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.data.spells import Column, Spells

_OF_LIVES = ("stratum", "age_at_0", "year_at_0")
_HAIR = 1e-9
_LIVES_AT_ONCE = 20_000


class Background(NamedTuple):
    """The first and the last class and year go on without end."""

    ages: Float[np.ndarray, " ages"]
    years: Float[np.ndarray, " years"]
    """Both are where each starts."""
    hazard: Float[np.ndarray, "strata years ages"]
    years_advance: bool
    """Whether the calendar moves on with a life's own time."""

    def at(self, lives: Mapping[str, np.ndarray], time: Column) -> Column:
        """Just before this time of each life, so that a death on an edge counts below it."""
        age = _class_of(self.ages, lives["age_at_0"] + time - _HAIR)
        return self.hazard[lives["stratum"].astype(int), self.year_of(lives, time - _HAIR), age]

    def year_of(self, lives: Mapping[str, np.ndarray], time: Column) -> Int[np.ndarray, " rows"]:
        return _class_of(self.years, lives["year_at_0"] + self.years_advance * time)

    def spells(self, lives: Mapping[str, np.ndarray]) -> Iterator[tuple[Spells, Column]]:
        """The parts of some lives at a time in which the hazard is level, and that hazard."""
        for first in range(0, len(lives["exit"]), _LIVES_AT_ONCE):
            life = np.arange(first, min(first + _LIVES_AT_ONCE, len(lives["exit"])))
            spells = Spells(life, *(lives[name][life] for name in ("entry", "exit", "died")))
            spells, _ = spells.cut(self.ages, -lives["age_at_0"][spells.life])
            if self.years_advance:
                spells, _ = spells.cut(self.years, -lives["year_at_0"][spells.life])
            own = {name: lives[name][spells.life] for name in _OF_LIVES}
            yield spells, self.at(own, (spells.start + spells.end) / 2)


def _class_of(starts: Column, values: Column) -> Int[np.ndarray, " rows"]:
    return np.searchsorted(starts[1:], values, side="right")
