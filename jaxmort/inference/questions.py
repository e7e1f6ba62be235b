"""What a user can ask of any result: a measure at any age, and how its answer is shown."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from numpy.typing import ArrayLike

from jaxmort.choices import number
from jaxmort.curves import payments
from jaxmort.curves.measures import IntegratedHazard, Measure, Mode, PresentValue, Stepper
from jaxmort.errors import InputError
from jaxmort.inference.quantities import POSITIVE, SURVIVAL, Link


class Question(NamedTuple):
    at_age: Callable[[float, Stepper], Measure]
    link: Link = POSITIVE
    terms: Mapping[str, ArrayLike] = {}
    """The result columns that define it."""
    years_ahead: float = 0.0
    """How far past the age the value is read, if it is read at one time."""
    locates_age: bool = False
    """Whether the value is itself an age, picked from among the steps."""
    if_empty: str = ""
    """Why a sound curve may have no value."""


def present_value(paid: payments.Payments) -> Question:
    return Question(partial(PresentValue.of, paid), terms=paid.terms)


def survival(years: float) -> Question:
    """As an integrated hazard, a chance near 0 or 1 keeps its digits and its interval's bounds."""
    if not 0 < number("years", years) < float("inf"):
        raise InputError(f"years is {years}. Give a positive length of time.")
    return Question(partial(IntegratedHazard.of, years), SURVIVAL, {"years": years}, years)


EXPECTANCY = present_value(payments.Payments())
MODAL_AGE = Question(
    Mode.of,
    locates_age=True,
    if_empty="The deaths have no peak after age {age}, so there is no modal age.",
)
