"""Groups of lives, each with its Kaplan-Meier curve and the fit's curve for the same lives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.data.design import Design
from jaxmort.data.episodes import SINCE_ENTRY, YEAR
from jaxmort.data.spells import Column
from jaxmort.engine.schemes import PooledIndividuals
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.nonparametric import empirical
from jaxmort.report import series

MOST_GROUPS = 6
_CLASSES = 64


class Group(NamedTuple):
    name: str
    lives: Data
    ages: Column
    fitted: Column
    """The share that survives to each of the `ages`."""

    def observed(self) -> tuple[Column, Column]:
        """The ages at which the curve steps, and its values from each on."""
        steps, own = empirical(self.lives), self.lives.columns
        survival = np.append(1.0, steps.get("survival", []))
        ages = np.concatenate([self.ages[:1], steps.get("age", []), self.ages[-1:]])
        return np.clip(ages, own["entry"].min(), None), np.append(survival, survival[-1])

    def at_risk(self, age: float) -> float:
        entry, exit, weight = (self.lives.columns[name] for name in ("entry", "exit", "weight"))
        return float(
            weight @ (((entry < age) | (entry == age) & (age <= entry.min())) & (exit >= age))
        )


def of_curves(fits: FitState) -> Iterator[Group]:
    """Each fit is a group."""
    lines = series.fitted(fits, "survival", None, "auto")
    for curve, name in enumerate(series.labels(fits.data.keys, len(fits))):
        own = lines[lines[series.CURVE] == curve]
        if len(own):
            ages = np.append(fits.estimates.columns["age_min"][curve], own["age"])
            yield Group(name or "all", fits[curve].data, ages, np.append(1.0, own["value"]))


def within(fit: FitState, by: Sequence[str]) -> Iterator[Group]:
    """The groups of one fit with covariates. Kaplan-Meier shows the mean hazard of those at risk,
    so the fitted curve is made of that too, whatever else the lives differ in."""
    design, lives = cast(Design, fit.job.design), fit.data
    frame = design.frame.iloc[design.units_of(0)].reset_index(drop=True)
    for name in set(by) - set(frame):
        raise InputError(f"The formula has no '{name}'. Choose from: {', '.join(frame.columns)}.")
    classes = [_in_classes(frame[name]) for name in by or _usual(frame[design.variables])]
    groups = frame.groupby(classes, observed=True).indices
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"That makes {len(groups)} groups, and {MOST_GROUPS} is the most. Name fewer."
        )
    for values, rows in groups.items():
        chosen = np.isin(np.arange(len(frame)), rows) & (lives.columns["weight"] > 0)
        if not chosen.any():
            continue
        own = lives.keep_rows(chosen)
        first, last = own.columns["entry"].min(), own.columns["exit"].max()
        ages = np.linspace(first, last, _CLASSES + 1)
        # The others stay in, without weight, so that all groups share the compiled code.
        alone = replace(
            lives, columns={**lives.columns, "weight": chosen * lives.columns["weight"]}
        )
        hazard = PooledIndividuals(replace(fit.job, data=alone)).hazard_of_units(
            fit.estimates, 0, ages
        )
        pairs = zip(classes, values if isinstance(values, tuple) else [values], strict=True)
        name = ", ".join(f"{column.name} {_label(value)}" for column, value in pairs)
        yield Group(name, own, ages, np.exp(-np.cumsum(np.append(0, hazard * np.diff(ages)))))


def _usual(frame: pd.DataFrame) -> list[str]:
    """The first variables with few values, as long as they make few groups; or else the first."""
    fixed = [str(name) for name in frame if name not in (YEAR, SINCE_ENTRY)] or [
        str(frame.columns[0])
    ]
    chosen = list[str]()
    for name in fixed:
        if len(frame[[*chosen, name]].drop_duplicates()) <= MOST_GROUPS:
            chosen.append(name)
    return chosen or fixed[:1]


def _in_classes(column: pd.Series) -> pd.Series:
    """A number with many values is cut into thirds."""
    many = pd.api.types.is_numeric_dtype(column) and column.nunique() > MOST_GROUPS
    return pd.qcut(column, 3, duplicates="drop") if many else column


def _label(value: object) -> str:
    if isinstance(value, pd.Interval):
        return f"{value.left:.4g} to {value.right:.4g}"
    return f"= {value:g}" if isinstance(value, float) else f"= {value}"
