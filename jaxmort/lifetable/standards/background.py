"""A table or a fit as the background of data: matched to each life by age, year and keys."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.background import Background
from jaxmort.data.curves import UNUSED, age_range
from jaxmort.data.spells import Column
from jaxmort.errors import InputError
from jaxmort.io.labels.headings import key_name
from jaxmort.lifetable.standards.clocks import Clock, age_clock, as_numbers, calendar_clock
from jaxmort.lifetable.standards.counts import rates_by_standard
from jaxmort.lifetable.standards.matching import Standard, attribute

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

Grid = Float[np.ndarray, "strata years ages"]

_OF_BACKGROUND = "Of the background: "

_STEP_OF_FITS, _MOST_STEPS, _OLDEST = 0.25, 10_000, 130.0
_OLD_ENOUGH_TO_HOLD = 90.0


def with_background(
    data: Data, source: "FitState | Data", ages: tuple[float, float] | None
) -> Data:
    """The data, cut to these ages, with what `data/background.py` describes."""
    if not data.traits.placed:
        raise InputError("A background needs the time of each death, and these lie in intervals.")
    standard = replace(Standard.for_data(source, data), flag="--background-where")
    data = replace(data, notes=tuple(n for n in data.notes if not n.startswith(_OF_BACKGROUND)))
    if data.traits.individual:
        found, notes = _of_lives(data, standard, ages)
    else:
        found, notes = _of_table(data if ages is None else data.between(*age_range(ages)), standard)
    notes += _notes_on_no_excess(found)
    notes += [note.removeprefix("Of the standard: ") for note in standard.notes(data, by_unit=True)]
    return found.with_notes(
        *(_OF_BACKGROUND + note.replace("standard", "background") for note in notes)
    )


def _notes_on_no_excess(data: Data) -> list[str]:
    if not data.traits.counted:
        return []
    own, curve = data.columns, data.curve_of_row
    if data.background:
        actual, expected = own["weight"] * own["died"], np.zeros(len(curve))
        for (life, start, end, _), hazard in data.background.spells(own):
            expected += np.bincount(life, hazard * (end - start), len(curve)) * own["weight"]
    else:
        rate = own["background"] if data.traits.central else -np.expm1(-own["background"])
        expected = rate * own["exposure" if data.traits.central else "at_risk"]
        known = np.isfinite(own["deaths"] + expected + own["width"])
        actual, expected = np.where(known, [own["deaths"], expected], 0.0)
    actual, expected = np.array(
        [np.bincount(curve, each, len(data)) for each in (actual, expected)]
    )
    if not len(doubtful := np.flatnonzero(actual < expected + 2 * np.sqrt(expected))):
        return []
    first = doubtful[0]
    return [
        f"It expects about as many deaths as there are, or more, in {len(doubtful):,} curve(s): "
        f"{expected[first]:,.0f} against {actual[first]:,.0f} for "
        f"{keying.label(data.keys, first)}. An excess cannot be negative, so its shape means "
        "little there. `jaxmort experience` (experience()) gives the ratio."
    ]


def _of_table(data: Data, standard: Standard) -> tuple[Data, list[str]]:
    rate, width = rates_by_standard(data, standard), data.columns["width"]
    for row in np.flatnonzero(np.isnan(rate) & np.isfinite(width))[:1]:
        raise InputError(
            f"The background has no rate for {keying.label(data.keys, data.curve_of_row[row])} at "
            f"age {data.columns['age'][row]:g}. Fit the ages that it covers, with --ages (ages=)."
        )
    rate = np.nan_to_num(rate)
    added = rate if data.traits.central else -np.log1p(-np.minimum(rate, 1 - 1e-12))
    return replace(data, columns={**data.columns, "background": added}), []


def _of_lives(
    lives: Data, standard: Standard, ages: tuple[float, float] | None
) -> tuple[Data, list[str]]:
    by_year, age = "year" in standard.variables, age_clock(lives)
    year = calendar_clock(lives) if by_year else Clock(0 * age.at_0, False, "")
    lives = replace(lives, columns={**lives.columns, "age_at_0": age.at_0, "year_at_0": year.at_0})
    lives = lives if ages is None else lives.between(*age_range(ages))
    stratum, profiles = _profiles(lives, standard)
    own = {**lives.columns, "stratum": 1.0 * stratum}
    notes = [f"{age.wording} {year.wording}".strip()]

    times = np.array([own["entry"], own["exit"]])
    attained, calendar = own["age_at_0"] + times, own["year_at_0"] + year.advances * times
    labels, years = _years(standard, calendar, notes) if by_year else ([None], np.zeros(1))
    edges = _edges(standard, attained.min(), attained.max())
    hazard = _hazards(profiles, standard, labels, edges)
    background = Background(edges[:-1], years, _held(hazard, edges, attained, notes), year.advances)

    at_entry, at_exit = background.at(own, own["entry"] + 1e-6), background.at(own, own["exit"])
    for row in np.flatnonzero(np.isnan(at_entry + at_exit))[:1]:
        raise InputError(
            f"The background has no rate for a life from age {attained[0, row]:g}: it starts at an "
            "older age, its fit failed, or a covariate is missing. Fit older --ages (ages=), or "
            "leave out such lives."
        )
    if not isinstance(standard.source, Data) and not standard.source.job.model.yearly:
        at_exit = _smoothly(background, own)
    kept = tuple(note for note in lives.notes if not note.startswith(UNUSED))
    own["background"] = at_exit
    return replace(lives, columns=own, background=background, notes=kept), notes


def _years(standard: Standard, calendar: np.ndarray, notes: list[str]) -> tuple[list, Column]:
    """The labels of those that are lived through, and where each starts."""
    first, last = np.floor(calendar.min()), np.floor(calendar.max() - 1e-9)
    if "year" not in standard.keys:  # a covariate of a fit
        years = np.arange(first, max(first, last) + 1)
        return years.astype(int).tolist(), years
    labels = pd.unique(standard.keys["year"])
    spans = [re.findall(r"\d{4}", str(label)) or [str(label)] for label in labels]
    starts, ends = (as_numbers([span[end] for span in spans], "year") for end in (0, -1))
    order = np.argsort(starts)
    labels, starts, ends = labels[order], starts[order], ends[order]
    if first > ends[-1] + 50 or last < starts[0] - 50:
        raise InputError(
            f"The lives' years run from {first:g} to {last:g}, and the background's from "
            f"{starts[0]:g} to {ends[-1]:g}. Check the years and the unit of time."
        )
    if first < starts[0] or last > ends[-1]:
        notes.append(
            f"It runs from {starts[0]:g} to {ends[-1]:g}, and the lives from {first:g} to "
            f"{last:g}. The nearest year serves for the others."
        )
    used = slice(
        np.searchsorted(starts[1:], first, "right"), np.searchsorted(starts[1:], last, "right") + 1
    )
    return labels[used].tolist(), starts[used]


def _profiles(lives: Data, standard: Standard) -> tuple[np.ndarray, Data]:
    """Each life's number among the lives that the standard can tell apart, and one of each."""
    spare = {**keying.take(lives.keys, lives.curve_of_row), **lives.covariates}
    spare = {name: each for name, each in spare.items() if key_name(name) != "year"}
    flat = replace(lives, keys={}, offsets=lives.offsets[[0, -1]], covariates=spare)
    names = [name for name in standard.variables if name != "year"]
    own = {name: spare.get(name, attribute(flat, name)) for name in names}
    codes = {n: pd.factorize(each)[0] for n, each in own.items() if each is not None}
    stratum, _ = keying.group_rows(codes, flat.offsets[-1])
    first = np.unique(stratum, return_index=True)[1]
    return stratum, flat.with_rows(first, np.array([0, len(first)]), {})


def _edges(standard: Standard, youngest: float, oldest: float) -> Column:
    """Those of a table's classes, or of short steps for a fit, around these ages."""
    if isinstance(source := standard.source, Data):
        starts, ends = source.columns["age"], source.columns["age"] + source.columns["width"]
        edges, last = np.union1d(starts, ends.max()), starts.max()
        covered = youngest >= edges[0] and edges[-1] >= min(oldest, _OLD_ENOUGH_TO_HOLD)
    else:
        step = _STEP_OF_FITS * float(source.estimates.ends.step_length.min())
        edges = step * np.arange(max(youngest // step - 1, 0), min(oldest // step + 4, _MOST_STEPS))
        last, covered = np.fmax.reduce(source.estimates.columns["age_max"]), True
    if not covered or oldest > max(_OLDEST, 2 * last):
        raise InputError(
            f"The lives' ages run from {youngest:g} to {oldest:g}, which the background does not "
            "cover. Give both in years, with --time-unit (time_unit=), or fit other --ages (ages=)."
        )
    return edges


def _hazards(profiles: Data, standard: Standard, years: list, edges: Column) -> Grid:
    count = profiles.offsets[-1]
    hazard = np.full((count, len(years), len(edges) - 1), np.nan)
    for at, year in enumerate(years):
        dated = {**profiles.covariates, **({} if year is None else {"year": np.full(count, year)})}
        for match in standard.matches(replace(profiles, covariates=dated), edges):
            hazard[match.units, at] = match.rates.hazard_at(match.which[:, None], edges[None, :-1])
    return hazard


def _held(hazard: Grid, edges: Column, attained: np.ndarray, notes: list[str]) -> Grid:
    """Where a rate is missing, as at the oldest ages, that of the age before holds."""
    lacks = np.append(np.isnan(hazard).any(axis=(0, 1)), True)
    if len(ages := edges[lacks & (edges > attained.min()) & (edges < attained.max())]):
        notes.append(f"Where it has no rate, from age {ages[0]:g}, that of the age before holds.")
    known = np.where(np.isnan(hazard), 0, np.arange(hazard.shape[2]))
    return np.take_along_axis(hazard, np.maximum.accumulate(known, axis=2), axis=2)


def _smoothly(background: Background, lives: dict[str, np.ndarray]) -> Column:
    """At each exit, on the line through the logs of the two nearest steps' mean hazards."""
    step = background.ages[1] - background.ages[0]
    place = (lives["age_at_0"] + lives["exit"] - background.ages[0]) / step - 0.5
    below = np.clip(np.floor(place), 0, len(background.ages) - 2).astype(int)
    stratum, year = lives["stratum"].astype(int), background.year_of(lives, lives["exit"] - 1e-9)
    low, high = (np.maximum(background.hazard[stratum, year, below + n], 1e-300) for n in (0, 1))
    # The mean of an exponential over a step lies a little above its value at the middle.
    return low * (high / low) ** (place - below) / (1 + np.log(high / low) ** 2 / 24)
