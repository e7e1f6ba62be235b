"""The basis of a forecast, in one line."""

from collections.abc import Sequence

import numpy as np

from jaxmort.surfaces.forecasts.basis import Basis
from jaxmort.surfaces.forecasts.projecting import half_life_of
from jaxmort.surfaces.forecasts.settings import Settings


def statement(basis: Basis, settings: Settings, made: Sequence[int]) -> str:
    if basis.is_scaled or not made:
        return f"Basis: {basis.formula}."
    fits = [basis.fitted[at] for at in made]
    grids = [fit.grid.cut(years=fit.grid.seen) for fit in fits]
    years = np.concatenate([np.append(grid.year, grid.year + grid.span - 1) for grid in grids])
    ages = np.concatenate([grid.age for grid in grids])
    said = [
        f"{basis.model} fitted to {years.min():g}-{years.max():g} at ages {ages.min():g}-"
        f"{ages.max():g}, from the {settings.jump_off} jump-off"
    ]
    if settings.long_term_rate:
        said.append(settings.long_term_rate.wording)
    else:
        said.append("the default long-term rate" if fits[0].smooth else "no long-term rate")
    for half_life in {half_life_of(basis, at, settings) for at in made} - {None}:
        said.append(f"a half-life of {half_life:g} year(s) for the last year's excess")
    return f"Basis: {'; '.join(said)}."
