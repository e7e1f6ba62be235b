"""Any table or fit as a standard: a positive hazard for every year of age."""

import numpy as np
from jaxtyping import Float

from jaxmort.curves.measures import StepByStep
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.engine.family import Fitter
from jaxmort.engine.layouts.classes import deaths_and_size
from jaxmort.errors import InputError
from jaxmort.families.relational.library import bundled_library
from jaxmort.infancy import lived_in_first_year
from jaxmort.inference.evaluator import Evaluator
from jaxmort.models.relational import KNOTS, YEARS, Learned, Standards, hats
from jaxmort.tracing import own_settings

_FILLER = Learned()
_LEAST_DEATHS = 20


def standards_from(source: object, fit: Fitter) -> Standards:
    """A fit gives its own rates. A table's single years are taken as they are, and `learned` fills
    in the rest: wide, missing and thin classes, and the ages beyond."""
    fits = fit(source, _FILLER, again=False)
    data, estimates = fits.job.data, fits.estimates

    def yearly(_: np.ndarray, curves: Evaluator) -> Float[np.ndarray, "curves years"]:
        birthdays = np.append(YEARS, len(YEARS))
        steps = curves.steps(birthdays, to_the_end=False)
        _, integral, _ = curves.measured(StepByStep(steps)).value.swapaxes(0, 1)
        return np.add.reduceat(integral, steps.starting_at(birthdays), axis=1)[:, :-1]

    hazard = estimates.evaluated(yearly)
    if fits.job.model is _FILLER and not data.traits.individual:
        rows, given = _single_years(data, estimates.columns["male_share"])
        hazard[data.curve_of_row[rows], data.columns["age"][rows].astype(int)] = given
    for curve in np.flatnonzero(~estimates.optimal | ~np.all(hazard > 0, axis=1)):
        raise InputError(
            f"The standard has no positive hazard at every age to 110, for "
            f"{keying.label(data.keys, int(curve))}. Check it, or leave that curve out."
        )
    ages = np.column_stack([estimates.columns["age_min"], estimates.columns["age_max"]])
    return Standards(dict(data.keys), np.log(np.minimum(hazard, 10.0)), ages)


def usual_standards(male: Float[np.ndarray, " curves"]) -> Float[np.ndarray, "curves years"]:
    """The mean of the bundled library's lowest group of each sex."""
    library = bundled_library()
    lowest = [np.argmax(library.keys["sex"] == sex) for sex in ("female", "total", "male")]
    return (library.means[lowest] @ hats(KNOTS))[(2 * male).astype(int)]


def _single_years(data: Data, male: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that give a year's hazard well, and those hazards."""
    columns, kind = data.columns, data.traits
    age, width = columns["age"], columns["width"]
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.divide(*deaths_and_size(data, kind))
        if kind.central:
            # Infants die early in their year, so their central rate overstates the mean hazard.
            with own_settings():
                lived = np.asarray(lived_in_first_year(rate, male[data.curve_of_row]))
            rate = np.where(age == 0, rate * lived, rate)
        hazard = np.where(kind.central & (age > 0), rate, -np.log1p(-rate))
    rows = (width == 1) & np.isin(age, YEARS) & (hazard > 0) & np.isfinite(hazard)
    if kind.counted:
        rows &= columns["deaths"] >= _LEAST_DEATHS
    return rows, hazard[rows]
