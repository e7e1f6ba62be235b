"""The force of mortality from survivors, by differentiating a polynomial through a few of them."""

from numbers import Integral

import numpy as np
from jaxtyping import Float

from jaxmort.choices import FORMULAS, check_choice
from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.errors import InputError
from jaxmort.lifetable.rates import ratio
from jaxmort.lifetable.schedule import Ages, Matrix

_HIGHEST_DEGREE = 12


def differentiate(
    age: Ages, alive: Matrix, at: Ages, formula: str = "auto", degree: int = 4, log: bool = False
) -> Matrix:
    """mu at the ages `at`, from survivors at `age`. It is NaN where the window leaves the table."""
    _check(formula, degree)
    if formula != "auto":
        return _from_window(age, alive, at, formula, degree, log)
    degree = min(degree, len(age) - 1)
    if degree < 1:
        return np.full((len(alive), len(at)), np.nan)
    on_logs = _from_window(age, alive, at, formula, degree, True)
    years = np.all(np.diff(age) <= 1 + AGE_TOLERANCE)
    mu = _from_window(age, alive, at, formula, degree, False) if years and not log else on_logs
    below, above, share = _nearest_hazards(age, alive, at)
    # A polynomial does not describe survivors on which the two scales disagree, or whose classes
    # have hazards far from its value. At birth, twice the first year's is right.
    sound = np.abs(mu - on_logs) <= 0.1 * on_logs
    sound &= (mu >= np.minimum(below, above) / 2.5) & (mu <= np.maximum(below, above) * 2.5)
    inside = (at >= age[0]) & (at <= age[-1] + AGE_TOLERANCE)
    return np.where(sound, mu, np.where(inside, below + share * (above - below), np.nan))


def _check(formula: str, degree: int) -> None:
    check_choice("formula", formula, FORMULAS)
    if not isinstance(degree, Integral) or not 1 <= degree <= _HIGHEST_DEGREE:
        raise InputError(f"degree is {degree!r}. Give a whole number from 1 to {_HIGHEST_DEGREE}.")
    if formula == "central" and degree % 2:
        raise InputError(f"A central formula has an even degree, not {degree}. Give 2, 4, ...")


def _from_window(
    age: Ages, alive: Matrix, at: Ages, formula: str, degree: int, log: bool
) -> Matrix:
    if len(age) <= degree:
        return np.full((len(alive), len(at)), np.nan)
    row = np.searchsorted(age, at + AGE_TOLERANCE) - 1
    first = row if formula == "forward" else row - degree // 2
    if formula == "auto" and age[0] == 0:
        first = np.where(first <= 0, row, first)  # infant deaths would distort the ages after them
    inside = np.clip(first, 0, len(age) - 1 - degree)
    valid = (row >= 0) & (at <= age[-1] + AGE_TOLERANCE)
    if formula in ("forward", "central"):
        valid &= first == inside
    window = inside[:, None] + np.arange(degree + 1)
    values = np.log(np.where(alive > 0, alive, np.nan)) if log else alive
    value, slope = _newton(age[window], values[:, window], at)
    return np.where(valid, 0 - slope if log else ratio(0 - slope, value), np.nan)


def _newton(
    nodes: Float[np.ndarray, "ages window"],
    values: Float[np.ndarray, "curves ages window"],
    at: Ages,
) -> tuple[Matrix, Matrix]:
    """The value and slope of Newton's polynomial in divided differences."""
    value, slope = values[..., 0], np.zeros(values.shape[:2])
    product, derivative = np.ones(len(at)), np.zeros(len(at))
    for order in range(1, nodes.shape[1]):
        values = np.diff(values) / (nodes[:, order:] - nodes[:, :-order])
        offset = at - nodes[:, order - 1]
        product, derivative = product * offset, derivative * offset + product
        value, slope = value + product * values[..., 0], slope + derivative * values[..., 0]
    return value, slope


def _nearest_hazards(age: Ages, alive: Matrix, at: Ages) -> tuple[Matrix, Matrix, Ages]:
    """The mean hazards of the classes on either side, and how far each age is between them."""
    logs = np.log(np.where(alive > 0, alive, np.nan))
    hazard, middle = np.abs(np.diff(logs)) / np.diff(age), (age[:-1] + age[1:]) / 2
    place = np.interp(at, middle, np.arange(len(middle)))
    if age[0] == 0 and age[1] <= 1 and len(middle) > 1:
        place = np.where(at >= age[1], np.maximum(place, 1), place)  # infancy is no neighbour
    below, above = hazard[:, np.floor(place).astype(int)], hazard[:, np.ceil(place).astype(int)]
    return below, np.where(np.isnan(above), below, above), place % 1
