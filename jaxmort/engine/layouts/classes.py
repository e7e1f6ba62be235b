"""Which of a table's age classes a fit uses, and with what weight."""

from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Int

from jaxmort.data import Data, Table, kinds
from jaxmort.data import keys as keying
from jaxmort.data.curves import ALL_DEATHS, owners
from jaxmort.data.kinds import Kind
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.sample import Column
from jaxmort.engine.weights import class_weights
from jaxmort.old_age import is_of_all_causes, may_be_human


class ClassColumns(NamedTuple):
    age: Column
    width: Column
    deaths: Column
    size: Column
    weight: Column

    def may_be_human(self, offsets: np.ndarray, kind: Kind) -> Bool[np.ndarray, " curves"]:
        lived = self.size if kind.central else self.size * np.minimum(self.width, 10)
        # A rate has no sample size, so it counts as that of a small town.
        deaths, lived = (self.deaths, lived) if kind.counted else (1000 * self.deaths, 1000 * lived)
        return may_be_human(self.age, self.width, deaths, lived, offsets)


_LARGE_OPEN_CLASS = 0.1
"""The share of a curve's deaths, or of its life table's, from which it is fitted by default."""


class Usable(NamedTuple):
    """The classes that a fit uses."""

    classes: ClassColumns
    offsets: Int[np.ndarray, " curves+1"]
    rows: Int[np.ndarray, " classes"] | None
    """Those of the data, if they have a background or the deaths of all causes."""
    notes: tuple[str, ...]
    """On the others."""


def usable_classes(job: Job) -> Usable:
    columns, kind, offsets = job.data.columns, job.kind, job.data.offsets
    age, width = columns["age"], columns["width"]
    deaths, size = deaths_and_size(job.data, job.kind)
    keep = np.isfinite(deaths) & (size > 0)
    notes = []

    def note(rows: Bool[np.ndarray, " rows"], what: str) -> None:
        if rows.any():
            row = int(np.argmax(rows))
            curve = int(owners(offsets, row))
            place = f"{keying.label(job.data.keys, curve)}, " if job.data.keys else ""
            notes.append(f"{rows.sum():,} class(es) {what} The first: {place}age {age[row]:g}.")

    is_open = np.isinf(width)
    if not kind.central:
        keep &= ~is_open  # all die in it, so it tells no more than survival to its start
    elif np.any(of_parts := keep & is_open & _cannot_show_ages(job)):
        notes.append(
            "An open last class is left out where the hazard is only part of all mortality, and "
            "the deaths of all causes do not show how old its lives are."
        )
        keep &= ~of_parts
    if kind.central and not job.open_class and np.any(keep & is_open):
        fitted = keep & is_open & fitted_open_classes(job)
        if np.any(of_parts := fitted & (job.partial & job.growth)[job.data.curve_of_row]):
            notes.append(
                "A cause's open last class is fitted as its mean hazard over the ages that the "
                "deaths of all causes imply there."
            )
        if np.any(fitted & ~of_parts):
            how = "1/e(x), allowing for the population's growth" if kind.counted else "1/e(x)"
            notes.append(
                "Where the open last class holds over a tenth of the deaths, its rate is fitted as "
                f"{how}. --no-open-class (open_class=False) leaves it out."
            )
        if np.any(keep & is_open & ~fitted):
            notes.append(
                f"{'Elsewhere it' if fitted.any() else 'The open last class'} is left out. "
                "--open-class (open_class=True) fits its rate as 1/e(x)."
            )
        keep &= ~is_open | fitted
    if kind == kinds.QX:
        note(keep & (deaths == 1), "with q = 1 are left out, as the close of a table.")
        keep &= deaths < 1
    weight, quasi = class_weights(job.weights, age), quasi_curves(job)
    if quasi.any():
        implied = _implied_sizes(job.data, deaths, keep)
        weight = weight * np.where(quasi[job.data.curve_of_row], implied, 1.0)
        note(
            keep & (deaths == 0), "have a rate of 0, so their curves are fitted by 'quasi-poisson'."
        )
    elif job.objective.needs_deaths:
        note(
            keep & (deaths == 0),
            f"with a rate of 0 are left out, which makes the fit too high: '{job.method_name}' "
            "cannot use them, and the default method can.",
        )
    if job.weights is not None or quasi.any():
        keep &= weight > 0
    classes = ClassColumns(age, width, deaths, size, weight)
    if not keep.all():
        classes = ClassColumns(*(column[keep] for column in classes))
        offsets = offsets - np.searchsorted(np.flatnonzero(~keep), offsets)
    rows = np.flatnonzero(keep) if columns.keys() & {"background", ALL_DEATHS} else None
    return Usable(classes, offsets, rows, tuple(notes))


def fitted_open_classes(job: Job) -> Bool[np.ndarray, " rows"]:
    """Which rows, if they are open, are fitted. Each curve decides for itself."""
    data, (deaths, size) = job.data, deaths_and_size(job.data, job.kind)
    if job.open_class is not None or job.assessed_by or not job.kind.central:
        return bool(job.open_class) & ~_cannot_show_ages(job)
    known, curve = np.isfinite(deaths) & (size > 0), data.curve_of_row
    deaths, width = np.where(known, deaths, 0.0), np.nan_to_num(data.columns["width"], posinf=0)
    reaching = np.exp(-np.bincount(curve, deaths / np.where(known, size, 1.0) * width))
    many = deaths * job.kind.counted > _LARGE_OPEN_CLASS * np.bincount(curve, deaths)[curve]
    return (many | (reaching[curve] > _LARGE_OPEN_CLASS) | job.partial[curve]) & ~_cannot_show_ages(
        job
    )


def _cannot_show_ages(job: Job) -> Bool[np.ndarray, " rows"]:
    """The open class of part of a mortality does not last 1/m, unless the user says so."""
    columns, by_default = job.data.columns, job.growth or job.data.has_background
    found = np.repeat(job.partial & by_default, np.diff(job.data.offsets))
    if found.any() and ALL_DEATHS in columns and not job.data.has_background:
        with np.errstate(divide="ignore", invalid="ignore"):
            found &= ~is_of_all_causes(columns["age"], columns[ALL_DEATHS] / columns["exposure"])
    return found


def quasi_curves(job: Job) -> Bool[np.ndarray, " curves"]:
    if job.kind.counted or not job.keep_zeros:
        return np.full(len(job.data), job.method == "quasi-poisson")
    zero = (deaths_and_size(job.data, job.kind)[0] == 0) & np.isfinite(job.data.columns["width"])
    return np.bincount(job.data.curve_of_row, zero, len(job.data)) > 0


def deaths_and_size(data: Data, kind: Kind) -> tuple[Column, Column]:
    columns = data.columns
    if kind.counted:
        return columns["deaths"], columns["exposure" if kind.central else "at_risk"]
    rates = columns[kind.name] if kind.name in columns else cast(Table, data).qx_of_lx()
    return rates, np.ones_like(rates)


def _implied_sizes(data: Data, rates: Column, keep: Bool[np.ndarray, " rows"]) -> Column:
    """Those of the stationary population in which the least positive rate is one death."""
    sizes, rates = np.ones_like(rates), np.where(keep, rates, 0.0)
    for rows in map(slice, data.offsets[:-1], data.offsets[1:]):
        rate, width = rates[rows], data.columns["width"][rows]
        span = np.where(np.isinf(width), 1 / np.where(rate > 0, rate, 1), width)
        span = span if data.traits.central else np.ones_like(span)
        # A lone death among the last few would empty the table.
        integral = np.minimum(rate * span, 1.0)
        sizes[rows] = span * np.exp(integral / 2 - np.cumsum(integral))
        sizes[rows] /= np.min((rate * sizes[rows])[rate > 0], initial=np.inf) if rate.any() else 1
    return sizes
