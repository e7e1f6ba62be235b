"""Surfaces that are sums of terms over age, year and cohort."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.choices import LINKS, check_choice
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.surfaces.fitted import Fitted, SurfaceModel
from jaxmort.surfaces.grid import ByAge, Grid
from jaxmort.surfaces.parts import Part
from jaxmort.surfaces.sums import fit_sum

_FOR_THE_OLD = "This model cannot follow childhood or youth. Fit old ages, as with --ages 55-89."


@dataclass(frozen=True)
class Term:
    """One term of a `Surface`: a free value for each age, year or cohort.

    Args:
        name: its name in results.
        over: `"age"`, `"year"` or `"cohort"`.
        times: what multiplies it: a function of the array of ages, or the name of a further free
            value for each age. Those add up to 1.
        centred: how many of its moments are 0. 1 fixes its sum, 2 its linear trend too, and 3 its
            quadratic trend.
        reverts: forecast a term over years as an AR(1), and not as a random walk with drift.
    """

    name: str
    over: str
    _: KW_ONLY
    times: str | Callable[[ByAge], ArrayLike] | None = None
    centred: int = 0
    reverts: bool = False

    def __post_init__(self) -> None:
        check_choice("axis of a term", self.over, ("age", "year", "cohort"))
        if self.centred not in range(4) or (self.over == "age" and isinstance(self.times, str)):
            raise InputError(
                f"The term {self.name} is not valid. Give centred from 0 to 3, and a free "
                "multiplier only to a term over years or cohorts."
            )

    def on(self, grid: Grid) -> Part:
        known = np.ones(len(grid.age))
        if callable(self.times):
            known = np.asarray(self.times(grid.middle), float)
            if known.shape != grid.age.shape or not np.isfinite(known).all():
                raise InputError(f"The term {self.name} needs a finite multiplier for each age.")
        times = self.times if isinstance(self.times, str) else ""
        return Part(self.name, self.over, known[:, None], times, self.centred, self.reverts)


@dataclass(frozen=True)
class Surface(SurfaceModel):
    """A model of mortality by age and year, in which ln m is the sum of the terms.

    With `link="logit"` their sum is logit q, and deaths are binomial.
    """

    name: str
    terms: Sequence[Term]
    link: str = "log"

    takes = ("link",)

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)
        if not self.terms or not all(isinstance(term, Term) for term in self.terms):
            raise InputError("A surface needs a list of terms, as in [jm.Term('a', 'age')].")
        names = [term.name for term in self.terms]
        names += [term.times for term in self.terms if isinstance(term.times, str)]
        if len(set(names)) < len(names):
            raise InputError(f"The terms of {self.name} repeat a name. Give each its own.")

    @property
    def formula(self) -> str:  # type: ignore[override]
        def written(term: Term) -> str:
            by = "f(x) " if callable(term.times) else f"{term.times}(x) " if term.times else ""
            return f"{by}{term.name}({ {'age': 'x', 'year': 't', 'cohort': 't - x'}[term.over] })"

        left = "ln m" if self.link == "log" else "logit q"
        return f"{left} = {' + '.join(map(written, self.terms))}"

    def fit(self, grids: Sequence[Grid], keys: keying.Keys) -> list[Fitted]:
        return [self._fitted(grid) for grid in grids]

    def _fitted(self, grid: Grid) -> Fitted:
        fit = fit_sum(grid, self.link, [term.on(grid) for term in self.terms])
        shaped = any(term.over == "age" or isinstance(term.times, str) for term in self.terms)
        if shaped or grid.age[0] >= 30:
            return fit
        return fit._replace(message=f"{_FOR_THE_OLD} {fit.message}".strip())
