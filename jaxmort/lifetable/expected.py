"""The deaths that a standard expects of lives or of counts, summed by age band."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.calendar import by_calendar_year
from jaxmort.data.lifetimes import AGE_AT_ENTRY
from jaxmort.data.spells import Spells
from jaxmort.errors import InputError
from jaxmort.lifetable.classes import ClassChoice, class_starts
from jaxmort.lifetable.experience import BASES, COLUMNS, SUMS
from jaxmort.lifetable.schedule import Ages
from jaxmort.lifetable.standards.clocks import ages_at_selection
from jaxmort.lifetable.standards.counts import (
    grid_for_fits,
    rates_by_standard,
    years_selected,
)
from jaxmort.lifetable.standards.matching import Match, Standard
from jaxmort.lifetable.standards.select import select_hazards

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

Column = Float[np.ndarray, " rows"]

_LIVES_AT_ONCE = 25_000
_SELECT = (
    "Each life has the standard's select rates for its age last birthday at entry, from one "
    "anniversary of that to the next, and then the ultimate ones."
)
_ULTIMATE = (
    "The counts have no key `duration` or `issue_age`, so the standard's ultimate rates are used."
)


def experience_cells(
    data: Data, source: "FitState | Data", classes: ClassChoice
) -> tuple[pd.DataFrame, list[str]]:
    """The keys, age band and `basis`, with sums that add up over any of them; and notes."""
    if not data.traits.counted:
        raise InputError("An experience study needs deaths or lifetimes, and these are rates only.")
    keying.check_unused(data.keys, COLUMNS)
    standard = Standard.for_data(source, data)
    parts = (_of_lives if data.traits.individual else _of_table)(data, standard, classes)
    cells = pd.concat(parts, ignore_index=True).query("exposure > 0 or actual > 0")
    outside = cells["expected"].isna()
    if outside.all():
        raise InputError("The standard has no rate at the ages of the data. Check their units.")
    as_select = standard.is_select and (data.traits.individual or years_selected(data) is not None)
    notes = [*data.notes, *standard.notes(_by_year(_some_of(data)), as_select, by_unit=True)]
    notes += [_SELECT if as_select else _ULTIMATE] * standard.is_select
    if len(lost := cells[outside].query("basis == 'lives'")):
        notes.append(
            f"The standard has no rate for {lost['actual'].sum():,.6g} deaths and "
            f"{lost['exposure'].sum():,.6g} of the exposure, at ages {lost['exact'].min():g} to "
            f"{lost['exact'].max():g}. They are left out."
        )
    names = [name for name in cells if name not in ("exact", *SUMS)]
    return cells[~outside].groupby(names, as_index=False, sort=False)[SUMS].sum(), notes


def _bands(classes: ClassChoice, age: Ages) -> Ages:
    """Each age's band. A list of first ages takes any younger ones into a band from 0."""
    starts = np.union1d(0.0, class_starts(classes, 0.0, age.max()))
    return starts[np.searchsorted(starts, age + AGE_TOLERANCE) - 1]


def _some_of(data: Data) -> Data:
    """Enough lives, from all over the data, to show what they are like."""
    rows = data.offsets[-1]
    return (
        data.keep_rows(np.arange(rows) % (rows // _LIVES_AT_ONCE + 1) == 0)
        if data.traits.individual
        else data
    )


def _by_year(data: Data) -> Data:
    is_dated = "born" in data.columns and "year" not in data.keys and data.traits.placed
    return by_calendar_year(data) if is_dated else data


def _of_lives(data: Data, standard: Standard, classes: ClassChoice) -> Iterator[pd.DataFrame]:
    oldest, rows = data.columns.get("upper", data.columns["exit"]).max(), data.offsets[-1]
    grid, bands = grid_for_fits(oldest), class_starts(classes, 0.0, oldest)
    for first in range(0, rows, _LIVES_AT_ONCE):
        chosen = np.arange(first, min(first + _LIVES_AT_ONCE, rows))
        lives = data.with_rows(chosen, np.searchsorted(chosen, data.offsets), data.keys)
        entered = {AGE_AT_ENTRY: lives.columns["entry"], **lives.covariates}
        lives = _by_year(replace(lives, covariates=entered))
        curve_of_life = lives.curve_of_row
        for match in standard.matches(lives, grid):
            edges = np.unique(np.concatenate([grid, bands, match.rates.edges]))
            edges = edges[np.isfinite(edges)]
            spells, at, hazard = _with_hazards(lives, match, edges)
            life = match.units[spells.life]
            cell = (curve_of_life[life] * len(edges) + at) * 2 + np.isnan(hazard)
            distinct, cell = np.unique(cell, return_inverse=True)
            curve, age = distinct // 2 // len(edges), edges[distinct // 2 % len(edges)]
            labels = {**keying.take(lives.keys, curve), "exact": age, "age": _bands(classes, age)}
            count, lived = lives.columns["weight"][life], spells.end - spells.start
            for basis in BASES[: 1 + lives.by_amounts]:
                each = lives.columns["amounts"][life] if basis == "amounts" else 1.0
                terms = lived, spells.died, hazard * lived, hazard * lived * each
                sums = (np.bincount(cell, count * each * term) for term in terms)
                yield pd.DataFrame({**labels, "basis": basis, **dict(zip(SUMS, sums, strict=True))})


def _with_hazards(lives: Data, match: Match, edges: Ages) -> tuple[Spells, np.ndarray, Column]:
    """The matched lives' spells, with the class and the standard's hazard of each."""
    own = keying.take(lives.columns, match.units)
    exit = (own["exit"] + own.get("upper", own["exit"])) / 2
    spells = Spells(np.arange(len(exit)), own["entry"], exit, own["died"])
    if not match.select:
        spells, at = spells.cut(edges)
        return spells, at, match.rates.hazard_at(match.which[spells.life], edges[at])
    selected_at = ages_at_selection(lives)[match.units]
    spells, duration = spells.cut(np.arange(max(match.select) + 2.0), selected_at)
    select = select_hazards(match.select, selected_at[spells.life], duration)
    parts, at = spells._replace(life=np.arange(len(select))).cut(edges)
    select, parts = select[parts.life], parts._replace(life=spells.life[parts.life])
    ultimate = match.rates.hazard_at(match.which[parts.life], edges[at])
    return parts, at, np.where(np.isnan(select), ultimate, select)


def _of_table(data: Data, standard: Standard, classes: ClassChoice) -> Iterator[pd.DataFrame]:
    age, deaths, central = data.columns["age"], data.columns["deaths"], data.traits.central
    size = data.columns["exposure" if central else "at_risk"]
    rate = rates_by_standard(data, standard)
    known = np.isfinite(deaths + size)
    variance = rate * size * (1 if central else 1 - rate)
    sums = np.where(known, size, 0), np.where(known, deaths, 0), rate * size, variance
    columns = {"exact": age, "age": _bands(classes, age), "basis": "lives"}
    keys = keying.take(data.keys, data.curve_of_row)
    yield pd.DataFrame({**keys, **columns, **dict(zip(SUMS, sums, strict=True))})
