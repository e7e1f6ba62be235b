"""What a user can ask of any result: a measure at any age, and how its answer is shown."""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from inspect import signature
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from jaxmort.choices import INEQUALITIES, check_choice, number
from jaxmort.curves import inequality as spreads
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
    until: float | None = None
    """The age at which it stops looking, if it needs no more than survival up to there."""


def present_value(paid: payments.Payments) -> Question:
    return Question(partial(PresentValue.of, paid), terms=paid.terms)


def survival(years: float) -> Question:
    """As an integrated hazard, a chance near 0 or 1 keeps its digits and its interval's bounds."""
    if not 0 < number("years", years) < float("inf"):
        raise InputError(f"years is {years}. Give a positive length of time.")
    return Question(partial(IntegratedHazard.of, years), SURVIVAL, {"years": years}, years)


def expectancy(until: float | None = None) -> Question:
    if until is None or number("until", until) == float("inf"):
        return EXPECTANCY

    def at_age(age: float, stepper: Stepper) -> Measure:
        if not until > age:
            raise InputError(f"until is {until:g}. Give an age above {age:g}, where it starts.")
        return PresentValue.of(payments.Payments(flow=(0.0, until - age)), age, stepper)

    return Question(at_age, terms={"until": until}, until=until)


def inequality(measure: str) -> Question:
    check_choice("measure of inequality", measure, INEQUALITIES)
    return Question(_INEQUALITIES[measure].of, terms={"measure": measure})


def named(name: str, **terms: Any) -> Question:
    """By the name of its method, or of a measure of inequality, with that method's terms."""
    check_choice("measure", name, [*_BUILDERS, *INEQUALITIES])
    build = _BUILDERS.get(name, partial(inequality, name))
    taken = signature(build).parameters
    for term in terms.keys() - taken.keys():
        others = f"It takes: {', '.join(taken)}." if taken else "Leave it out."
        raise InputError(f"{name} takes no {term}. {others}")
    for term in (n for n, each in taken.items() if each.default is each.empty and n not in terms):
        raise InputError(f"{name} needs {term}=. Add it.")
    return build(**terms)


def _paying(payments_of: Callable[..., payments.Payments]) -> Callable[..., Question]:
    return wraps(payments_of)(lambda **terms: present_value(payments_of(**terms)))


EXPECTANCY = present_value(payments.Payments())
MODAL_AGE = Question(
    Mode.of,
    locates_age=True,
    if_empty="The deaths have no peak after age {age}, so there is no modal age.",
)
_INEQUALITIES: dict[str, type[spreads.Inequality]] = {
    "e-dagger": spreads.Disparity,
    "sd": spreads.StandardDeviation,
    "gini": spreads.Gini,
    "entropy": spreads.Entropy,
    "iqr": spreads.InterquartileRange,
}
_BUILDERS: dict[str, Callable[..., Question]] = {
    "life_expectancy": expectancy,
    "survival_probability": survival,
    "annuity": _paying(payments.annuity),
    "assurance": _paying(payments.assurance),
    "modal_age": lambda: MODAL_AGE,
}
