"""`background=`, for the functions that fit."""

from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.fitting.sources import HoldsState, state_or_data
from jaxmort.io import read


def read_with_background(
    data: object, background: object, ages: tuple[float, float] | None
) -> Data:
    if background is None:
        return read(data)
    from jaxmort.api.result import Result
    from jaxmort.lifetable.standards.background import with_background

    if isinstance(background, Result) and not isinstance(background, HoldsState):
        raise InputError("A background is a table or a fit. For this one, give its life_table().")
    return with_background(read(data), state_or_data(background), ages)
