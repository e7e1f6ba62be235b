"""The age classes that a user asks for."""

import math
from collections.abc import Sequence

import numpy as np

from jaxmort.choices import number
from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data.curves import age_range
from jaxmort.errors import InputError
from jaxmort.lifetable.schedule import Ages

ClassChoice = str | float | Sequence[float] | None
"""`"complete"`, `"abridged"`, a common width, or the age at which each class starts."""

_MOST_CLASSES = 5000
_OLDEST_IN_YEARS = 150


def checked_range(ages: tuple[float, float] | None) -> tuple[float, float]:
    if ages is None:
        return -math.inf, math.inf
    youngest, oldest = age_range(ages)
    if 0 <= youngest <= oldest and youngest < math.inf:
        return youngest, oldest
    raise InputError(f"ages is {ages!r}. Give the youngest and oldest, as in (0, 100).")


def check_radix(radix: float) -> None:
    if not 0 < number("radix", radix) < math.inf:
        raise InputError(f"radix is {radix}. Give a positive number, such as 100000.")


def usual_width(oldest: float) -> float:
    """One year where ages may be years, and otherwise a round width for up to 100 classes."""
    if 5 <= oldest <= _OLDEST_IN_YEARS or oldest <= 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(oldest / 100))
    return next(power * step for step in (1, 2, 5, 10) if power * step * 100 >= oldest)


def class_starts(classes: ClassChoice, youngest: float, oldest: float) -> Ages:
    """The classes that start from `youngest` to `oldest`. A list of ages is taken as it is."""
    if classes is None or (isinstance(classes, str) and classes == "complete"):
        return _multiples(1.0 if classes else usual_width(oldest), youngest, oldest)
    if isinstance(classes, str) and classes == "abridged":
        starts = _multiples(5.0, youngest, oldest)
        return np.union1d(starts, [1.0]) if youngest < 1 <= oldest else starts
    try:
        given = np.asarray(classes, float)
        if given.ndim == 0 and 0 < given < math.inf:
            return _multiples(float(given), youngest, oldest)
        if given.ndim == 1 and len(given) and np.all(np.isfinite(given) & (given >= 0)):
            return np.unique(given)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
    raise InputError(
        f"classes is {classes!r}. Give 'complete', 'abridged', a positive width, or a list of the "
        "ages at which the classes start."
    )


def _multiples(width: float, youngest: float, oldest: float) -> Ages:
    first = math.floor(youngest / width + AGE_TOLERANCE) + 1
    last = math.floor(oldest / width + AGE_TOLERANCE)
    if last - first > _MOST_CLASSES:
        raise InputError(
            f"Classes {width:g} wide from age {youngest:g} to {oldest:g} are too many. Widen them."
        )
    return np.append(float(youngest), np.round(width * np.arange(first, last + 1), 12))
