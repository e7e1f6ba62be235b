"""Discounting, at one rate or along a curve of spot rates. No JAX here."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxmort.choices import labelled_numbers, number
from jaxmort.curves.steps import EVEN_STEPS
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Rates: TypeAlias = "float | pd.Series | Mapping[float, float]"
"""One yearly rate, or spot rates by term."""
Times = Float[np.ndarray, " times"]


class Interest(NamedTuple):
    """The forward rate is level between the terms, and after the last its spot rate holds."""

    terms: Float[np.ndarray, " terms"] = np.ones(1)
    forces: Float[np.ndarray, " terms"] = np.zeros(1)
    """The spot rates, compounded continuously."""
    label: float | str = 0.0
    """For a result's column."""

    @classmethod
    def of(cls, given: Rates) -> "Interest":
        if not hasattr(given, "items"):
            return cls(forces=np.array([force_of("interest", given)]), label=given)
        terms, rates = labelled_numbers("interest", given, "term", "{1: 0.03, 10: 0.04}")
        if terms[0] < 0 or not 0 < terms[-1] <= EVEN_STEPS:
            raise InputError(
                f"The spot rates have terms from {terms[0]:g} to {terms[-1]:g}. Give the years "
                f"from the valuation, up to {EVEN_STEPS}."
            )
        if np.array_equal(terms, np.arange(len(terms))):
            raise InputError(
                "The spot rates start at term 0, as those of a Series without an index do. Index "
                "them by their terms, from 1."
            )
        terms, rates = terms[terms > 0], rates[terms > 0]
        pairs = zip(terms, rates, strict=True)
        forces = [force_of(f"The spot rate at term {term:g}", rate) for term, rate in pairs]
        ends = dict.fromkeys(f"{100 * rates[at]:.4g}% at {terms[at]:g}" for at in (0, -1))
        return cls(terms, np.array(forces), f"spot {' to '.join(ends)}")

    @property
    def is_level(self) -> bool:
        return bool(np.all(self.forces == self.forces[-1]))

    @property
    def turns(self) -> Times:
        """The times at which the forward rate changes."""
        return self.terms[:0] if self.is_level else self.terms

    def less(self, force: float) -> "Interest":
        return self._replace(forces=self.forces - force)

    def forward(self, start: Times, length: Times | float) -> Times | float:
        """The mean force over each span of time; one number if it is level."""
        if self.is_level:
            return float(self.forces[-1])
        span = np.where((length > 1e-6) & np.isfinite(length), length, 1.0)
        extra = self._beyond_last_force(start + span) - self._beyond_last_force(start)
        return self.forces[-1] + extra / span

    def _beyond_last_force(self, time: Times) -> Times:
        """The integral of the force, less that of the last spot rate's."""
        at_terms = self.terms * (self.forces - self.forces[-1])
        return np.interp(time, np.append(0, self.terms), np.append(0, at_terms))


def force_of(name: str, rate: object) -> float:
    if not -0.5 < (value := number(name, rate)) < 1:
        raise InputError(f"{name} is {rate}. Give a yearly rate as a fraction: 0.03 for 3%.")
    return math.log1p(value)
