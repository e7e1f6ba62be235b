"""Any maker's curves, carried on by an improvement scale.

Each becomes a surface of one year, so that what follows is a forecast like any other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.curves.from_rates import units_of
from jaxmort.curves.steps import Steps
from jaxmort.data import Table
from jaxmort.data import keys as keying
from jaxmort.data.curves import offsets_from
from jaxmort.data.scale import Improvements, Scale
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.explaining.hazards import Hazards
from jaxmort.explaining.makers.base import Lot, Maker, common_steps
from jaxmort.inference.quantities import BOTH_SMOOTH
from jaxmort.lifetable.schedule import Ages, Schedule
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.basis import SCALE, Basis
from jaxmort.surfaces.forecasts.by_scale import BaseTable, Scaling
from jaxmort.surfaces.forecasts.closing import LAST_AGE
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.forecasts.settings import Settings
from jaxmort.surfaces.forecasts.surface import OPEN_AGE
from jaxmort.surfaces.state import SurfaceState

_MOST_DRAWS = 1000
_NO_RATE = "The base has no rate at age {:g}. Fit a model to it, or choose other --ages (ages=)."
_NO_LIMITS = "The scale is taken as certain and the base has no counts, so there are no limits."
_LIMITS_OF_BASE = "The scale is taken as certain, so limits hold the base's errors alone."
_OLD_ENOUGH = 95
_OPEN_EARLY = (
    "From age {:g} the base has one level rate, on which improvement gains too much. Fit a model "
    "to it, or first extend it with `jaxmort table --close kannisto --to 110`."
)
_BEYOND = "The scale runs from age {:g} to {:g}. Its nearest value holds at the other ages."


class _Chosen(NamedTuple):
    curves: Int[np.ndarray, " curves"]
    keys: keying.Keys
    year: int
    notes: list[str]


def scaled(
    maker: Maker,
    name: str,
    scale: Scale,
    base_year: int | None,
    how: Scaling,
    settings: Settings,
) -> tuple[SurfaceState, Outlook]:
    """`name` says what the base is."""
    if not len(maker):
        raise InputError("The base has no curve with data. Check the selection and the ages.")
    curves, keys, year, notes = _of_base_year(maker, base_year)
    own = _scales_for(keys, len(curves), scale, year, notes)
    male = keying.male_share(keys, len(curves))
    bases = [how.multiplied(_base(maker, curve), male[at]) for at, curve in enumerate(curves)]
    fitted = tuple(_as_surface(base, year) for base in bases)
    projections = tuple(
        how.projection(base, own[at], year, settings.horizon, male[at])
        if fitted[at].series
        else None
        for at, base in enumerate(bases)
    )
    notes += _notes_on(maker, curves, own)

    multiple = f"{100 * how.multiple:.4g}% of " * (how.multiple != 1)
    acts_on = "q" if how.acts_on == "q" else "ln m"
    formula = f"{multiple}{name} for {year}, improved by {scale.name}, which acts on {acts_on}"
    said = tuple(dict.fromkeys([*maker.notes, *maker.notes_on_tables, *scale.notes, *notes]))
    data = _as_data(keys, year, fitted, maker.without)
    state = SurfaceState(data, SCALE, formula, settings.jump_off, fitted, said)
    (basis := Basis.of(state)).check()
    return state, Outlook(basis, settings, projections)


def _notes_on(maker: Maker, curves: np.ndarray, scales: list[Improvements]) -> Iterator[str]:
    ages = [maker.ages[curve] for curve in curves]
    for own, scale in zip(ages, scales, strict=True):
        first, last = scale.ages[[0, -1]]
        matters = own.youngest < first or (last < OPEN_AGE and scale.values[:, -1].any())
        if matters and len(scale.ages) > 1:
            yield _BEYOND.format(first, last)
    if (open_age := min((own.last for own in ages if own.edges), default=np.inf)) < _OLD_ENOUGH:
        yield _OPEN_EARLY.format(open_age)
    yield _NO_LIMITS if maker.is_exact else _LIMITS_OF_BASE


def _of_base_year(maker: Maker, given: int | None) -> _Chosen:
    keys, curves = dict(maker.keys), np.arange(len(maker))
    years = keys.pop("year", None)
    # A forecast's table that was read back has these as keys, and the new one has its own.
    keys = {n: k for n, k in keys.items() if n not in ("model", "jump_off") or np.any(k != k[0])}
    labels = () if years is None else years.tolist()
    own = list(dict.fromkeys(str(label).removesuffix(".0") for label in labels))
    if given is None and not (len(own) == 1 and own[0].isdecimal()):
        raise InputError(
            "The base is not of one calendar year. Give the year that its rates are for, with "
            "--base-year (base_year=)."
        )
    year, notes = int(own[0]) if given is None else given, []
    if years is not None and len(own) > 1:
        curves = np.flatnonzero(keying.matching({"year": years}, len(years), {"year": year}))
    elif own and own[0] != str(year):
        notes.append(f"The base has year={own[0]}, and is taken as the rates of {year}.")
    return _Chosen(curves, keying.take(keys, curves), year, notes)


def _scales_for(
    keys: keying.Keys, count: int, scale: Scale, year: int, notes: list[str]
) -> list[Improvements]:
    try:
        partners = keying.partners(keys, count, scale.keys, "--scale-where")
    except InputError as error:
        text = (
            str(error).replace("The standard", "The scale").replace("the data have", "the base has")
        )
        raise InputError(text.replace("(sel in Python)", "(where=)")) from None
    own = [scale.members[at] for at in partners]
    if (first := max(each.years[0] for each in own)) > year + 1:
        raise InputError(
            f"The scale starts in {first:g}, and a base for {year} needs it from {year + 1}. Add "
            "the earlier years, or check --base-year (base_year=)."
        )
    sexes = set(scale.keys.get("sex", ()))
    if sexes in ({"male"}, {"female"}) and (others := set(map(str, keys.get("sex", ()))) - sexes):
        notes.append(
            f"The scale is for sex={min(sexes)} alone, but is also applied to "
            f"{', '.join(sorted(others))}. Give one for each sex."
        )
    return own


@np.errstate(all="ignore")
def _base(maker: Maker, curve: int) -> BaseTable:
    own = maker.ages[curve]
    first = np.ceil(own.youngest - 1e-9) if own.edges else np.floor(own.youngest + 1e-9)
    if first >= OPEN_AGE or own.last > 1.5 * LAST_AGE:
        raise InputError(
            f"The base runs from age {own.youngest:g} to {own.last:g}, and a scale is for human "
            "ages in years. Check the unit of time."
        )
    age = np.arange(abs(np.nan_to_num(first)), LAST_AGE + 1)
    steps = common_steps([own], age[:0], np.append(age, LAST_AGE + 1), to_the_end=True)
    hazards = maker.hazards(np.array([curve]), steps)
    q, lived = _by_single_age(hazards, steps, age)
    if maker.is_exact:
        return BaseTable(age, q[0], lived[0], np.empty((len(age), 0)), 0)
    if maker.draws:
        drawn = maker.drawn(
            curve, steps, Lot(min(maker.draws, _MOST_DRAWS) // 2 * 2, maker.company(curve))
        )
        logs = _finite(np.log(np.divide(*_by_single_age(drawn, steps, age)) * lived / q))
        root = (logs - logs.mean(axis=0)).T / np.sqrt(len(logs))
    else:
        root = _root_of_errors(hazards, steps, age)
    if hazards.smoother:  # as for the fit's own measures, the gap to its companion counts too
        gap = np.log(np.divide(*_by_single_age(hazards.smoother, steps, age)) * lived / q)
        root = BOTH_SMOOTH * np.hstack([root, _finite(gap).T])
    return BaseTable(age, q[0], lived[0], root, int(maker.sources[curve, 0]))


def _by_single_age(hazards: Hazards, steps: Steps, age: Ages) -> tuple[np.ndarray, np.ndarray]:
    """q and the time lived."""
    dying, surviving = map(np.asarray, hazards.rates[:2])
    real = (steps.width > 0) & (steps.start < LAST_AGE + 1.5)
    q, lived = ((each / (dying + surviving))[:, real] for each in (dying, units_of(steps)))
    fine = Schedule(np.arange(len(q)), steps.start[real], q, lived, np.nan * q)
    table = fine.regrouped(np.append(age, LAST_AGE + 1))
    return table.q[:, :-1], table.lived[:, :-1]


def _root_of_errors(hazards: Hazards, steps: Steps, age: Ages) -> Float[np.ndarray, "ages draws"]:
    """Of ln m."""
    within = 1.0 * (np.floor(steps.start + 1e-9) == age[:, None]) * (steps.width > 0)
    slopes = _finite(within / (within @ _finite(np.asarray(hazards.rates.dying)[0]))[:, None])
    return _finite(np.hstack([error.carried(slopes[None])[0] for error in hazards.errors]))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _as_surface(base: BaseTable, year: int) -> Fitted:
    fit = base.as_surface(year)
    if len(lacking := base.age[np.isnan(base.q + base.lived)]):
        return Fitted.failure(fit.grid, "log", Status.no_data, _NO_RATE.format(lacking[0]))
    return fit


def _as_data(
    keys: keying.Keys, year: int, fitted: tuple[Fitted, ...], without: tuple[str, ...]
) -> Table:
    grids = [fit.grid for fit in fitted]
    columns = {
        "age": np.concatenate([grid.age for grid in grids]),
        "width": np.concatenate([grid.width for grid in grids]),
        "mx": np.concatenate([grid.deaths[:, 0] for grid in grids]),
    }
    offsets = offsets_from(np.array([len(grid.age) for grid in grids]))
    return Table(
        "rates", {**keys, "year": np.full(len(grids), year)}, offsets, columns, without=without
    )
