"""Counts by age and year, with a grid for each combination of the other keys."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import age_range
from jaxmort.errors import InputError
from jaxmort.infancy import A0_FROM_Q0
from jaxmort.lifetable.rates import Remarks, ratio
from jaxmort.surfaces.late_deaths import years_lacking_deaths

ByAge = Float[np.ndarray, " ages"]
ByYear = Float[np.ndarray, " years"]
Plane = Float[np.ndarray, "ages years"]
Years = str | int | Iterable[int]

_ALL = slice(None)
_OLDEST, _FEW_DEATHS = 100, 3
_PERIOD = re.compile(r"\s*(\d{1,4})(?:\.0)?\s*(?:[-\u2013/]\s*(\d{1,4}))?\s*")
_THIN = "Ages from {age} on are thin or extreme, and are left out. --ages (ages=) chooses the ages."
_UNLIKE = (
    "Some years have other age classes than the last, as at age {age}. Those cells are left out: "
    "group the ages alike in every year to use them."
)
_OPEN = (
    "The open class from age {age} is left out, as its rate moves with the ages of those in it. "
    "Tables reach those ages by the rule for old age."
)
_INCOMPLETE = (
    "From {age} on the deaths are far below those of earlier years, as when they are not all "
    "registered yet, so those years are left out. To keep them, give weights=."
)
_TOUCHING = "Each period ends where the next starts, so 1970-1975 is taken as five years."


class Span(NamedTuple):
    """An age class, or a period."""

    start: float
    length: float

    @property
    def end(self) -> float:
        return self.start + self.length


class Grid(NamedTuple):
    """A cell that is not in the fit has weight 0, and one that is unknown has exposure 0 too."""

    age: ByAge
    width: ByAge
    year: ByYear
    span: ByYear
    deaths: Plane
    exposure: Plane
    weight: Plane

    @property
    def middle(self) -> ByAge:
        """The mean whole age of each class. That of an open one is a guess."""
        beyond = np.maximum((_OLDEST - self.age) / 5, 0) + 1
        return self.age + np.where(np.isinf(self.width), beyond, (self.width - 1) / 2)

    @property
    def time(self) -> ByYear:
        return self.year + (self.span - 1) / 2

    @property
    def step(self) -> float:
        """The breadth of a cohort."""
        return float(max(np.median(self.width[np.isfinite(self.width)]), np.median(self.span)))

    def cohorts(self, time: ByYear) -> Plane:
        born = time[None] - self.middle[:, None]
        return self.step * np.floor(born / self.step + 0.5 + 1e-9)

    @property
    def seen(self) -> Bool[np.ndarray, " years"]:
        return self.weight.sum(axis=0) > 0

    @property
    def observed(self) -> Plane:
        return ratio(self.deaths, self.exposure)

    def since(self, year: float) -> "Grid":
        return self.cut(years=self.year >= year)

    def cut(self, ages: np.ndarray | slice = _ALL, years: np.ndarray | slice = _ALL) -> "Grid":
        planes = (plane[ages][:, years] for plane in (self.deaths, self.exposure, self.weight))
        return Grid(self.age[ages], self.width[ages], self.year[years], self.span[years], *planes)

    def shared_with(self, other: "Grid") -> "Grid":
        """On the age classes and periods that the other has too."""
        ages = _among(map(Span, self.age, self.width), map(Span, other.age, other.width))
        years = _among(map(Span, self.year, self.span), map(Span, other.year, other.span))
        return self.cut(ages, years)


class Choice(NamedTuple):
    """Which cells count, and for how much."""

    ages: tuple[float, float] | None = None
    years: tuple[int, int] | None = None
    skip_years: Years = ()
    clip_cohorts: int = 0
    weights: Callable[[Plane, Plane], ArrayLike] | None = None
    skip_shocks: bool = False
    """Whether any model leaves them out."""
    as_in_format_2: bool = False
    """Whether an open class and incomplete years stay in, as such a saved forecast had them."""


def periods_of(data: Data) -> Int[np.ndarray, "2 curves"]:
    """The first and the last year of each curve."""
    if data.traits.individual or not data.traits.counted or data.traits.fixed_total:
        raise InputError(
            f"A surface needs deaths and exposures by age and year, but these are {data.describe()}"
            ". Add the exposures; or tabulate dated lives with --show counts --by-year (by_year=)."
        )
    if "year" not in data.keys:
        raise InputError(
            f"The data have no years: their keys are {', '.join(data.keys) or 'none'}. Name the "
            "column of calendar years 'year'."
        )
    first, last = _as_labelled(data)
    for curves in grouped(data)[0] if np.any(last > first) else ():
        order = curves[np.argsort(first[curves])]
        gaps = first[order][1:] - last[order][:-1]
        if len(gaps) and gaps.min() == 0 and np.all(last[curves] > first[curves]):
            last[curves] -= 1
    return np.array([first, last])


def _as_labelled(data: Data) -> Int[np.ndarray, "2 curves"]:
    return np.array([_period(label) for label in data.keys["year"].tolist()]).T


def _period(label: object) -> tuple[int, int]:
    if found := _PERIOD.fullmatch(str(label)):
        first, last = found[1], found[2] or found[1]
        if (end := int(first[: max(len(first) - len(last), 0)] + last)) >= int(first):
            return int(first), end
    raise InputError(f"'{label}' is not a year or a period. Write it like 2020, or 2015-2019.")


def listed_years(years: Years) -> list[int]:
    labels = years.split(",") if isinstance(years, str) else np.ravel(np.array(years, object))
    return [year for first, last in map(_period, labels) for year in range(first, last + 1)]


def grouped(data: Data) -> tuple[list[Int[np.ndarray, " curves"]], keying.Keys]:
    """The curves of each surface, and its keys."""
    owner, keys = keying.group_rows({n: k for n, k in data.keys.items() if n != "year"}, len(data))
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.cumsum(np.bincount(owner))[:-1]), keys


def chosen_data(data: Data, choice: Choice) -> Data:
    first, last = periods_of(data)
    if choice.years is not None:
        if np.shape(choice.years) != (2,) or np.array(choice.years).dtype.kind not in "iuf":
            raise InputError(f"years is {choice.years!r}. Give the first and last: (1961, 2011).")
        if not np.any(kept := (first >= choice.years[0]) & (last <= choice.years[1])):
            raise InputError(
                f"The data run from {first.min()} to {last.max()}. Choose years in that range."
            )
        data = data.take(np.flatnonzero(kept))
    if not isinstance(choice.clip_cohorts, int | np.integer) or choice.clip_cohorts < 0:
        raise InputError(f"clip_cohorts is {choice.clip_cohorts!r}. Give a count, 0 or more.")
    return data.between(*age_range(choice.ages)) if choice.ages is not None else data


def grids_of(data: Data, choice: Choice) -> tuple[keying.Keys, list[Grid], list[str]]:
    (members, keys), periods = grouped(data), periods_of(data)
    remarks, grids = Remarks(keys), []
    for number, curves in enumerate(members):
        curves = curves[np.argsort(periods[0, curves])]
        first, last = periods[:, curves]
        for at in np.flatnonzero(first[1:] <= last[:-1]):
            raise InputError(
                f"The years of {keying.label(data.keys, curves[at + 1])} overlap earlier ones. "
                "Keep one kind of period, with --where (sel in Python)."
            )
        grid, unlike = _grid(data.take(curves), first, last)
        remarks.add(_UNLIKE, np.full(len(unlike[:1]), number), unlike[:1])
        if choice.ages is None and (kept := _sound_ages(grid)) < len(grid.age):
            remarks.add(_THIN, np.array([number]), grid.age[kept])
            grid = grid.cut(ages=slice(kept))
        if not choice.as_in_format_2:
            grid = _without_misleading_cells(grid, choice, remarks, np.array([number]))
        grids.append(grid._replace(weight=grid.weight * _weights(grid, choice)))
    return keys, grids, [*remarks, *[_TOUCHING] * bool(np.any(periods != _as_labelled(data)))]


def _without_misleading_cells(
    grid: Grid, choice: Choice, remarks: Remarks, own: np.ndarray
) -> Grid:
    if np.isinf(grid.width[-1]) and len(grid.age) > 1:
        remarks.add(_OPEN, own, grid.age[-1])
        grid = grid.cut(ages=slice(-1))
    lacking = years_lacking_deaths(grid.deaths, grid.exposure)
    if choice.weights is not None or not lacking.any():
        return grid
    remarks.add(_INCOMPLETE, own, grid.year[lacking][0])
    return Grid(
        *grid[:4], *(plane * ~lacking for plane in (grid.deaths, grid.exposure, grid.weight))
    )


def _grid(data: Data, first: np.ndarray, last: np.ndarray) -> tuple[Grid, ByAge]:
    """Also the ages of the cells that fit none of its classes."""
    age, width, deaths = (data.columns[name] for name in ("age", "width", "deaths"))
    if np.any(age % 1) or np.any(width[np.isfinite(width)] % 1):
        raise InputError("A surface needs classes of whole years of age. Group the ages so.")
    own = list(zip(age.tolist(), width.tolist(), strict=True))
    classes = _without_overlaps(reversed(own))
    alike, exposure = _among(own, classes), central_exposure(data)
    known = alike & (exposure > 0) & np.isfinite(deaths)
    starts, widths = np.array(classes).T
    planes = np.zeros((3, len(classes), len(first)))
    at = np.searchsorted(starts, age[known]), data.curve_of_row[known]
    planes[:, *at] = deaths[known], exposure[known], np.ones(known.sum())
    return Grid(starts, widths, 1.0 * first, last - first + 1.0, *planes), age[~alike]


def central_exposure(data: Data) -> Float[np.ndarray, " rows"]:
    """From numbers at risk, those who die live half their class, and infants what the rule says."""
    if data.traits.central:
        return data.columns["exposure"]
    age, width, deaths, at_risk = (data.columns[n] for n in ("age", "width", "deaths", "at_risk"))
    male = keying.male_share(data.keys, len(data))[data.curve_of_row]
    a0 = A0_FROM_Q0(np.nan_to_num(ratio(deaths, at_risk)), male)
    share_lived = np.where((age == 0) & (width == 1), a0, 0.5)
    return (at_risk - (1 - share_lived) * deaths) * np.where(np.isinf(width), 0, width)


def _without_overlaps(spans: Iterable[tuple[float, float]]) -> list[Span]:
    """In order of age. Those that are given first are kept, and later ones may fill their gaps."""
    kept: list[Span] = []
    for span in map(Span._make, dict.fromkeys(spans)):
        if all(span.start >= other.end or span.end <= other.start for other in kept):
            kept.append(span)
    return sorted(kept)


def _among(
    spans: Iterable[tuple[float, float]], others: Iterable[Span]
) -> Bool[np.ndarray, " spans"]:
    known = set(others)
    return np.array([span in known for span in spans], bool)


def _sound_ages(grid: Grid) -> int:
    """How many there are, up to the last that has a few deaths in a typical year."""
    typical = np.median(grid.deaths[:, grid.seen], axis=1) if grid.seen.any() else 0 * grid.age
    sound = (grid.age <= _OLDEST) & ((typical >= _FEW_DEATHS) | (grid.age < 85))
    return int(np.flatnonzero(sound)[-1]) + 1 if sound.any() else len(sound)


def _weights(grid: Grid, choice: Choice) -> Plane:
    skipped = np.array(listed_years(choice.skip_years))[:, None]
    weight = grid.weight * ~np.any((skipped >= grid.year) & (skipped < grid.year + grid.span), 0)
    if (clip := choice.clip_cohorts) and weight.any():
        cohort = grid.cohorts(grid.time)
        weight = weight * np.isin(cohort, np.unique(cohort[weight > 0])[clip:-clip])
    if choice.weights is not None:
        try:
            given = choice.weights(*np.meshgrid(grid.age, grid.year, indexing="ij"))
            weight = weight * np.broadcast_to(np.asarray(given, float), weight.shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"weights must be a function of arrays (age, year): {error}") from None
        if not np.all(np.isfinite(weight) & (weight >= 0)):
            raise InputError("A weight is negative or not finite. Give weights of 0 or more.")
    return weight
