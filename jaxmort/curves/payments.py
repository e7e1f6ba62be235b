"""What is paid to or on a life, as amounts that each need only that it is alive. No JAX here."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.choices import TIMINGS, check_choice, number
from jaxmort.curves.interest import Interest, Rates, force_of
from jaxmort.curves.steps import EVEN_STEPS, PerAge
from jaxmort.errors import InputError

_LONGEST_TERM = 2000
_FREQUENCIES = (1, 2, 3, 4, 6, 12)


class Payments(NamedTuple):
    """The `amounts` at the rising `dates`, and `rate` per unit of time between the two times in
    `flow`. The default is worth the expectation of life."""

    dates: PerAge = np.empty(0)
    amounts: PerAge = np.empty(0)
    flow: tuple[float, float] = (0.0, math.inf)
    rate: float = 1.0
    interest: Interest = Interest()
    lent: float = 0.0
    """What is paid in advance, of a sum that is due at death."""
    terms: Mapping[str, ArrayLike] = {}
    """The result columns that define it."""
    flows_as_interest: bool = False
    """Whether `rate` is a sum whose interest flows."""


def annuity(
    interest: Rates,
    term: float | None = None,
    timing: str = "due",
    frequency: int = 1,
    deferred: float = 0.0,
    growth: float = 0.0,
) -> Payments:
    check_choice("timing", timing, TIMINGS)
    earned, rise = Interest.of(interest), force_of("growth", growth)
    end = _end(term, whole=timing != "continuous")
    if number("frequency", frequency) not in _FREQUENCIES or (
        timing == "continuous" and frequency != 1
    ):
        raise InputError(
            f"frequency is {frequency}. Give the payments in a year, one of "
            f"{', '.join(map(str, _FREQUENCIES))}; a continuous annuity takes none."
        )
    if not 0 <= number("deferred", deferred) <= EVEN_STEPS:
        raise InputError(f"deferred is {deferred}. Give the years until payments start, 0 or more.")
    given = {"frequency": (frequency, 1), "deferred": (deferred, 0), "growth": (growth, 0)}
    terms: dict[str, ArrayLike] = {"interest": earned.label, "term": end, "timing": timing}
    terms |= {name: value for name, (value, usual) in given.items() if value != usual}
    # Growth is taken off the interest, and the amounts make up the difference.
    first, net = math.exp(-rise * deferred), earned.less(rise)
    if timing == "continuous":
        return Payments(flow=(deferred, deferred + end), rate=first, interest=net, terms=terms)
    count = np.arange(frequency * (EVEN_STEPS if term is None else term))
    dates = deferred + (count + (timing == "immediate")) / frequency
    amounts = np.exp(rise * (count // frequency - dates)) / frequency
    # Payments further off than any human life are taken as a flow, by the midpoint rule.
    flow = (dates[-1] + 0.5 / frequency, end) if term is None else (0.0, 0.0)
    return Payments(dates, amounts, flow, amounts[-frequency:].sum(), net, terms=terms)


def assurance(interest: Rates, term: float | None = None, timing: str = "year-end") -> Payments:
    """1 at death is worth 1 now, less the interest on it while the life lasts, less 1 at the end
    of the term if it is still alive."""
    check_choice("timing", timing, ("year-end", "continuous"))
    yearly = timing == "year-end"
    lost = annuity(interest, term, "due" if yearly else "continuous")
    dates = np.union1d(lost.dates, [0.0] if term is None else [0.0, term])
    in_advance = np.expm1(-lost.interest.forward(dates, 1.0))
    amounts = in_advance * np.isin(dates, lost.dates) + (dates == 0) - (dates == term)
    return lost._replace(
        dates=dates,
        amounts=amounts,
        rate=math.expm1(-lost.interest.forces[-1]) if yearly else -1.0,
        flows_as_interest=not yearly,
        lent=1.0,
        terms={**lost.terms, "timing": timing},
    )


def _end(term: float | None, whole: bool) -> float:
    if term is None:
        return math.inf
    if not number("term", term) >= 1e-6 or (whole and term % 1):
        raise InputError(f"term is {term}. Give a positive whole number of years.")
    if term > _LONGEST_TERM:
        raise InputError(f"term is {term:g}. Give at most {_LONGEST_TERM}, or none for life.")
    return term
