"""Telling fits from observed data, without importing JAX."""

from typing import TYPE_CHECKING

from jaxmort.data import Data
from jaxmort.io import read

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState


class HoldsState:
    _state: "FitState"


def state_of(fits: HoldsState) -> "FitState":
    return fits._state


def state_or_data(given: object) -> "FitState | Data":
    return state_of(given) if isinstance(given, HoldsState) else read(given)
