"""What the user chooses about a forecast."""

from typing import NamedTuple

import numpy as np

from jaxmort.choices import JUMP_OFFS, check_choice, number
from jaxmort.errors import InputError
from jaxmort.surfaces.forecasts.long_term import LongTermRate

_RANGES = {"horizon": (1, 150), "paths": (20, 20_000), "seed": (0, 2**63), "window": (1, 1000)}


class Settings(NamedTuple):
    horizon: int
    jump_off: str = "fitted"
    paths: int = 1000
    seed: int = 0
    long_term_rate: LongTermRate | None = None
    shock_half_life: float | None = None
    plain_limits: bool = False
    """Whether limits are the paths' own quantiles, as those of some saved files must stay."""
    adds_paths: bool = True
    """Whether a limit that needs more paths gets them, as it does unless the user sets them."""

    def changed(self, **given: object) -> "Settings":
        """With these of the user's arguments, checked. None leaves one as it is."""
        given = {name: value for name, value in given.items() if value is not None}
        if "long_term_rate" in given:
            given["long_term_rate"] = LongTermRate.of(given["long_term_rate"])
        if "shock_half_life" in given:
            given["shock_half_life"] = _checked_half_life(given["shock_half_life"])
        if "paths" in given:
            given["adds_paths"] = False
        whole = {name: int(each) for name, each in given.items() if isinstance(each, np.integer)}
        found = self._replace(**given | whole)  # type: ignore[arg-type]
        check_choice("jump-off", found.jump_off, JUMP_OFFS)
        check_ranges(horizon=found.horizon, paths=found.paths, seed=found.seed)
        return found

    def projects_like(self, other: "Settings") -> bool:
        of_paths = {"paths": other.paths, "seed": other.seed, "adds_paths": other.adds_paths}
        return self._replace(**of_paths) == other  # type: ignore[arg-type]


def check_ranges(**given: object) -> None:
    for name, value in given.items():
        least, most = _RANGES[name]
        if not isinstance(value, int | np.integer) or not least <= value <= most:
            raise InputError(f"{name} is {value!r}. Give a whole number, {least} to {most:,}.")


def _checked_half_life(given: object) -> float:
    if not (years := number("shock_half_life", given)) >= 0:
        raise InputError(f"shock_half_life is {given}. Give a number of years, 0 or more.")
    return years
