"""The knots that a user holds with `fix`, while the others move."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from jaxmort.errors import InputError
from jaxmort.models.declaration import Parameter
from jaxmort.models.settings import checked_value
from jaxmort.models.spline import Spline


def held_ages(
    spline: Spline, fix: Mapping[str, object], capacity: int
) -> Float[np.ndarray, " capacity"] | None:
    """The age of each held knot and NaN for the others; or None, if none is held."""
    if not fix:
        return None
    if not isinstance(spline.knots, int) or spline.search is not None:
        raise InputError(
            "fix holds some of a given number of knots, while the built-in search moves the "
            "others. Give that number, as in Spline(knots=3), or leave fix out."
        )
    names = [f"knot_{number + 1}" for number in range(spline.knots)]
    for name in fix.keys() - names:
        raise InputError(
            f"fix names {name!r}, but of a spline's parameters it can hold only the knots: here "
            f"{', '.join(names) or 'there are none'}."
        )
    ages = {name: checked_value("fix", Parameter(name), fix[name]) for name in names if name in fix}
    for lower, higher in pairwise(ages):
        if ages[lower] >= ages[higher]:
            raise InputError(
                f"fix gives {lower} = {ages[lower]:g} and {higher} = {ages[higher]:g}, but knots "
                "are numbered from the youngest. Give rising ages."
            )
    held = np.full(capacity, np.nan)
    held[: len(names)] = [ages.get(name, np.nan) for name in names]
    return held
