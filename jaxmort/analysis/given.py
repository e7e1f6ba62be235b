"""The same fits, shown for other covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from jaxmort.analysis.effects import regression_of
from jaxmort.curves.steps import checked_ages
from jaxmort.data.course import Followed
from jaxmort.data.design import Design
from jaxmort.data.episodes import SINCE_ENTRY, YEAR
from jaxmort.errors import InputError
from jaxmort.families.regression.display import OF_POPULATION
from jaxmort.families.regression.family import RegressionFamily
from jaxmort.families.regression.parts import as_shown
from jaxmort.fitting.state import FitState

_FOR = "Curves, tables and measures are for"


def given(fits: FitState, values: Mapping[str, Any], age: float | None = None) -> FitState:
    """With an `age`, the values are those of someone who enters then."""
    design, values = regression_of(fits, or_frailty=True)[0], dict(values)
    frailty = None
    if design.clustering.frailty and "frailty" in values.keys() - design.variables:
        frailty = _checked_frailty(values.pop("frailty"))
    if age is not None:
        if checked_ages(age).size != 1 or SINCE_ENTRY in values:
            raise InputError(f"Give one age of entry, and no {SINCE_ENTRY}, which starts at 0.")
        age = checked_ages(age).item()
        if not set(design.variables) - {SINCE_ENTRY} <= set(values) <= set(design.frame):
            asked = ", ".join(name for name in design.variables if name != SINCE_ENTRY)
            raise InputError(
                f"Give the age, and a value for each of: {asked or 'none'}; no others."
            )
    return _for(fits, replace(design, given=values, entering=age, given_frailty=frailty))


def given_like(fits: FitState, other: FitState) -> FitState:
    """At any covariates that were given to the other."""
    design = other.job.design
    return _for(fits, design) if design and design.given is not None else fits


def _for(fits: FitState, design: Design) -> FitState:
    job, model = replace(fits.job, design=design), regression_of(fits, or_frailty=True)[1]
    family = cast(RegressionFamily, FitState(job, fits.estimates, ()).family)
    row = np.array(model.row)
    for curve in np.flatnonzero(fits.estimates.fitted).tolist():
        row[curve] = family.row(curve)
    model = as_shown(job, model.at(row), fits.estimates.columns["age_min"])
    notes = [note for note in fits.notes if not note.startswith((_FOR, OF_POPULATION))]
    notes.append(" ".join([f"{_FOR} {design.stated}.", *_on_time(design)]))
    notes += [OF_POPULATION] * bool(design.clustering.frailty and design.given_frailty is None)
    estimates = fits.estimates._replace(model=model)
    return replace(fits, job=job, estimates=estimates, notes=tuple(notes), _kept={})


def _on_time(design: Design) -> tuple[str, ...]:
    if design.entering is None:
        return ()
    if not (moving := [name for name in (YEAR, SINCE_ENTRY) if name in design.variables]):
        return (f"The formula names neither {YEAR} nor {SINCE_ENTRY}, so nothing moves on.",)
    advance = f"From then on {' and '.join(moving)} move{'s' * (len(moving) == 1)} on with age."
    return advance, *Followed.of(design).notes


def _checked_frailty(value: Any) -> float:
    try:
        if 0 < float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"frailty is {value!r}. Give a factor above 0; the average is 1.")
