"""A user's weights for the age classes."""

import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmort.errors import InputError

Column = Float[np.ndarray, " rows"]
Weights = str | Callable[[Column], ArrayLike]

_NUMBER = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*"
_RULE = re.compile(rf"{_NUMBER}(?:-{_NUMBER})?={_NUMBER}")
_REMEDY = "Give a function of age, or text such as '0=0,90-110=0.5'."


def class_weights(weights: Weights | None, age: Column) -> Column:
    """The weight of the class that starts at each age."""
    if weights is None:
        return np.broadcast_to(1.0, age.shape)
    if isinstance(weights, str):
        return _from_rules(weights, age)
    if not callable(weights):
        raise InputError(f"The weights are a {type(weights).__name__}. {_REMEDY}")
    values = np.asarray(weights(age), float)
    if values.shape not in ((), age.shape):
        raise InputError(f"The weights have shape {values.shape}. Return one weight for each age.")
    values = np.broadcast_to(values, age.shape)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise InputError(
            f"The weight at age {age[bad][0]:g} is {values[bad][0]:g}. Weights must be finite and "
            "not negative."
        )
    return values


def _from_rules(text: str, age: Column) -> Column:
    values = np.ones_like(age)
    for rule in text.split(","):
        match = _RULE.fullmatch(rule)
        if not match:
            raise InputError(f"'{rule}' is not a weight for some ages. {_REMEDY}")
        values[(age >= float(match[1])) & (age <= float(match[2] or match[1]))] = float(match[3])
    return values
