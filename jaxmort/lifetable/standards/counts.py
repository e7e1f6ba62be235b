"""A standard's rates in the classes of a table."""

import re

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.data.spells import Column
from jaxmort.io.labels.vocabulary import plain
from jaxmort.lifetable.classes import class_starts, usual_width
from jaxmort.lifetable.closing_growth import open_classes_of
from jaxmort.lifetable.rates import rates_of
from jaxmort.lifetable.schedule import Ages
from jaxmort.lifetable.standards.matching import Standard

ISSUE_AGE = re.compile(r"age( at)? (issue|selection|inception)|issue age")
_STEPS_BEYOND = 60


def grid_for_fits(oldest: float) -> Ages:
    """Steps on which a fit's hazard is level enough, to well past the data."""
    width = usual_width(oldest)
    return class_starts(width, 0.0, oldest + _STEPS_BEYOND * width)


def years_selected(data: Data) -> Column | None:
    """For each row of counts, from a key of ages at issue or of durations."""
    for name in data.keys:
        if ISSUE_AGE.fullmatch(plain(name)) or name == "duration":
            labels = pd.Series(data.keys[name]).astype(str).str.removesuffix("+")
            given = pd.to_numeric(labels, errors="coerce").to_numpy(float)[data.curve_of_row]
            first_year = min(np.fmin.reduce(given), 1)
            return given - first_year if name == "duration" else data.columns["age"] - given
    return None


def rates_by_standard(data: Data, standard: Standard) -> Column:
    """For each row of a table: m where its own rates are central, and otherwise q."""
    age, width = data.columns["age"], data.columns["width"]
    central, curve, end = data.traits.central, data.curve_of_row, age + width
    edges = np.unique(np.concatenate([grid_for_fits(age.max()), age, end[np.isfinite(end)]]))
    growth, rate, duration = np.zeros(len(data)), np.full(len(age), np.nan), years_selected(data)
    for rates in rates_of(data):
        growth[rates.curves] = open_classes_of(rates).growth()
    growth = np.where(np.isinf(width), growth[curve], 0.0)
    for match in standard.matches(data, edges):
        which = np.full(len(data), -1)
        which[match.units] = match.which
        (rows,) = np.nonzero(which[curve] >= 0)
        choices = [(rows, match.rates)]
        if duration is not None:
            choices += [(rows[duration[rows] == n], each) for n, each in match.select.items()]
        for chosen, own in choices:
            for start, stop in np.unique(np.column_stack([age[chosen], end[chosen]]), axis=0):
                at = chosen[(age[chosen] == start) & (end[chosen] == stop)]
                found = own.rate_in(which[curve[at]], start, stop, central, growth[at])
                rate[at] = np.where(np.isnan(found), rate[at], found)
    return rate
