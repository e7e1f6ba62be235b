"""The spline that a user asks for."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, ClassVar, Literal, cast

from jaxmort.choices import SELECTIONS
from jaxmort.errors import InputError
from jaxmort.models.base import Specification

MOST_KNOTS = 40
HIGHEST_ORDER = 6

Search = Callable[[Any, int, Any], Any]
Rule = Callable[[Any], int]


@dataclass(frozen=True)
class Spline(Specification):
    """A log hazard that is a B-spline over the fitted ages, and a straight line outside them.

    Args:
        knots: `"auto"` chooses the number of knots and their positions; a number gives that many
            free knots, of which `fit(..., fix={"knot_1": 40})` holds some; a sequence gives fixed
            positions.
        order: the degree plus one: 3 is quadratic, 4 cubic.
        select: how `"auto"` chooses. `"test"` adds knots until the modified chi-square test
            accepts; `"aic"` and `"bic"` take the lowest criterion. Or a function `rule(trace)`,
            which gets one curve's `trace()` up to `max_knots`, and gives the number of knots.
        level: the significance level of that test.
        max_knots: the most knots that `"auto"` tries.
        min_gap: the least distance between free knots, and from the ends. By default it is the
            width of the narrowest class.
        search: replaces the built-in search for free knots. `search(profile, n_knots, previous)`
            gets a curve's knot profile and its fitted knots with one fewer, and proposes one or
            more sets of `n_knots` ages. The fit descends from the best of them.
        prior_deaths: in a table, each class with under 5 deaths counts this many more, at the rate
            of a P-spline through the same data. That keeps the curve from plunging where nobody
            died. 0 gives plain maximum likelihood.
    """

    name: ClassVar[str] = "spline"
    formula: ClassVar[str] = "ln mu(x) = sum of coef_i B_i(x), for B-splines on [age_min, age_max]"
    infant_rule: ClassVar[bool] = True
    source: ClassVar[str] = "Oirov, Terbish and Dorj (2021)"

    knots: Literal["auto"] | int | Sequence[float] = "auto"
    _: KW_ONLY
    order: int = 3
    select: str | Rule = "test"
    level: float = 0.05
    max_knots: int = 8
    min_gap: float | None = None
    search: Search | None = None
    prior_deaths: float = 0.5

    def __post_init__(self) -> None:
        check_whole("order", self.order, 1, HIGHEST_ORDER)
        check_whole("max_knots", self.max_knots, 0, MOST_KNOTS)
        if isinstance(self.knots, Integral):
            check_whole("knots", self.knots, 0, MOST_KNOTS)
            object.__setattr__(self, "knots", int(self.knots))
        elif not (isinstance(self.knots, str) and self.knots == "auto"):
            object.__setattr__(self, "knots", _positions(cast(Sequence[float], self.knots)))
        if not callable(self.select) and self.select not in SELECTIONS:
            raise InputError(
                f"select is '{self.select}'. Choose from: {', '.join(SELECTIONS)}; or give a "
                "function rule(trace)."
            )
        if not 0 < self.level < 1:
            raise InputError(f"level is {self.level}. Give a number between 0 and 1, such as 0.05.")
        if self.min_gap is not None and not 0 < self.min_gap < math.inf:
            raise InputError(f"min_gap is {self.min_gap}. Give a positive distance.")
        if not 0 <= self.prior_deaths <= 5:
            raise InputError(f"prior_deaths is {self.prior_deaths}. Give a number from 0 to 5.")
        if self.search is not None and not callable(self.search):
            raise InputError(
                f"search is {self.search!r}. Give a function search(profile, n_knots, previous)."
            )
        if self.search is not None and self.fixed_knots is not None:
            raise InputError("Fixed knots need no search. Give a number of knots, or 'auto'.")
        if self.order == 1 and self.fixed_knots is None and self.most_knots:
            raise InputError(
                "A spline of order 1 is a step function, whose knots have no derivative. Give "
                "their positions, or use order 2 or more."
            )

    @property
    def fixed_knots(self) -> tuple[float, ...] | None:
        return self.knots if isinstance(self.knots, tuple) else None

    @property
    def most_knots(self) -> int:
        if isinstance(self.knots, str):
            return self.max_knots
        return self.knots if isinstance(self.knots, int) else len(self.knots)


def check_whole(name: str, value: object, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most}.")


def _positions(knots: Iterable[float] | str) -> tuple[float, ...]:
    try:
        if isinstance(knots, str):
            raise TypeError
        positions = tuple(sorted(float(knot) for knot in knots))
    except (TypeError, ValueError):
        raise InputError(
            f"knots is {knots!r}. Give 'auto', a number of free knots, or a list of positions."
        ) from None
    if len(set(positions)) < len(positions) or not all(map(math.isfinite, positions)):
        raise InputError(f"The knots {list(positions)} must be finite and distinct. Correct them.")
    if len(positions) > MOST_KNOTS:
        raise InputError(f"There are {len(positions)} knots. Give at most {MOST_KNOTS}.")
    return positions
