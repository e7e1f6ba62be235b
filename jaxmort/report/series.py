"""The numbers that plots and the report draw: long tables whose column `CURVE` is a position."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.prediction import cause_names, components, point_values, predict
from jaxmort.analysis.residuals import residual_frame
from jaxmort.data.keys import Keys
from jaxmort.errors import ExtrapolationWarning
from jaxmort.fitting.state import FitState

CURVE = "#"
CAUSE = "cause: "
"""The start of the name of each component's column."""

_POINTS = 120
_MOST_RANGES = 30
_DEATHS_IN_A_POINT = 4
_LEADING_YEAR = re.compile(r"\d{4}(?!\d)")


class Timeline(NamedTuple):
    """A batch as series over the years; or, where no key is a year, as one row of curves."""

    key: str | None
    x: np.ndarray
    series: np.ndarray
    names: list[str]


def timeline(keys: Keys, count: int) -> Timeline:
    for key in sorted(keys, key=lambda name: name != "year"):
        years = _years(keys[key], key == "year")
        if years is not None and len(np.unique(years)) > 1:
            others = {name: column for name, column in keys.items() if name != key}
            series, names = pd.factorize(np.array(labels(others, count), object))
            if len({*zip(series, years, strict=True)}) == count:
                return Timeline(key, years, series, list(names))
    return Timeline(None, np.arange(count, dtype=float), np.zeros(count, int), [""])


def _years(column: np.ndarray, is_year: bool) -> np.ndarray | None:
    if is_year and column.dtype.kind in "iuf":
        return column.astype(float)
    found = [_LEADING_YEAR.match(str(value)) for value in column]
    return np.array([float(year[0]) for year in found if year]) if all(found) else None


def labels(keys: Keys, count: int) -> list[str]:
    """Each curve's name, from the keys that differ between the curves."""
    differing = [column for column in keys.values() if count == 1 or np.any(column != column[0])]
    return [", ".join(str(column[curve]) for column in differing) for curve in range(count)]


def numbered(fits: FitState) -> FitState:
    """The same fits, with each curve's position as its only key."""
    data = replace(fits.data, keys={CURVE: np.arange(len(fits))})
    return replace(fits, job=replace(fits.job, data=data), _kept={})


@contextmanager
def quietly() -> Iterator[None]:
    """A picture shows where a formula fails as a gap, which needs no warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ExtrapolationWarning)
        yield


def observed(fits: FitState) -> pd.DataFrame:
    """Each fitted class's `age`, `width`, `middle`, mean observed `hazard` and `residual`. The
    hazard is that in excess of any background."""
    classes = residual_frame(numbered(fits))
    if fits.data.traits.individual:
        classes = _pooled(classes)
    central = fits.data.traits.central or fits.data.traits.individual
    if not central:
        classes = classes[np.isfinite(classes["width"])]  # everyone dies in an open class
    age, width, rate = (classes[name].to_numpy() for name in ("age", "width", "observed"))
    with quietly():
        hazard = rate if central else -np.log1p(-rate) / width
        if "background" in classes:
            known = classes["background"].to_numpy()
            hazard = np.maximum(hazard - (known if central else -np.log1p(-known) / width), 0)
        # An open class is drawn at its mean age at death.
        middle = age + np.where(np.isinf(width), 1 / classes["fitted"], width / 2)
    kept = classes[[CURVE, "age", "width", "residual"]]
    return kept.assign(middle=middle, hazard=hazard).reset_index(drop=True)


def residual_name(fits: FitState) -> str:
    return "Pearson residual" if fits.data.traits.counted else "ln(observed / fitted)"


def _pooled(classes: pd.DataFrame) -> pd.DataFrame:
    """Fine classes of a small sample hold a death or none, which shows nothing."""
    by_curve = classes.groupby(CURVE)
    count = np.clip(by_curve["deaths"].transform("sum") // _DEATHS_IN_A_POINT, 4, 40)
    group = by_curve.cumcount() // np.ceil(by_curve["age"].transform("size") / count)
    classes = classes.assign(
        exposure=classes["expected"] / classes["fitted"], end=classes["age"] + classes["width"]
    )
    sums = dict.fromkeys(("deaths", "expected", "exposure"), "sum")
    if has_background := "background" in classes:
        classes["background"] *= classes["exposure"]
        sums["background"] = "sum"
    pooled = classes.groupby([CURVE, group]).agg({"age": "min", "end": "max", **sums})
    exposure = pooled["exposure"].where(pooled["exposure"] > 0)
    if has_background:
        pooled["background"] /= exposure
    return pooled.reset_index(CURVE).assign(
        width=(pooled["end"] - pooled["age"]).to_numpy(),
        observed=(pooled["deaths"] / exposure).to_numpy(),
        fitted=(pooled["expected"] / exposure).to_numpy(),
        residual=((pooled["deaths"] - pooled["expected"]) / pooled["expected"] ** 0.5).to_numpy(),
    )


def fitted(fits: FitState, quantity: str, level: float | None, uncertainty: str) -> pd.DataFrame:
    """The `value` at each `age` of each curve's own range. With a level, also its `lower` and
    `upper` band and, for the hazard of a law with several causes, their hazards."""
    columns, parts = fits.estimates.columns, []
    fits, usable = numbered(fits), np.flatnonzero(fits.estimates.fitted)
    ranges = np.column_stack([columns["age_min"], columns["age_max"]])[usable]
    if quantity == "hazard" and len(np.unique(ranges, axis=0)) > _MOST_RANGES:
        # Each range is worked out apart, and individual lifetimes give each curve its own.
        step = 2 ** np.floor(np.log2(np.diff(ranges) / 4))
        ranges = step * np.hstack([np.floor(ranges[:, :1] / step), np.ceil(ranges[:, 1:] / step)])
    for first, last in np.unique(ranges, axis=0):
        alike = fits[usable[(ranges == (first, last)).all(axis=1)]]
        ages = _ages(first, last, fits.job.model.yearly)
        with quietly():
            found = _values(alike, quantity, ages, first, level, uncertainty)
        curves = np.repeat(alike.data.keys[CURVE], len(ages))
        part = pd.DataFrame({CURVE: curves, "age": np.tile(ages, len(alike)), **found})
        own = (columns[end][curves] for end in ("age_min", "age_max"))
        parts.append(part[part["age"].between(*own)])
    if not parts:
        return pd.DataFrame(columns=[CURVE, "age", "value", "lower", "upper"], dtype=float)
    return pd.concat(parts).sort_values(CURVE, kind="stable", ignore_index=True)


def _values(
    fits: FitState,
    quantity: str,
    ages: np.ndarray,
    since: float,
    level: float | None,
    uncertainty: str,
) -> dict[str, np.ndarray]:
    if level is None:
        return {"value": point_values(fits, quantity, ages, since).ravel()}
    table = predict(fits, ages, since, level, uncertainty)
    names = {"value": quantity, "lower": f"{quantity}_lower", "upper": f"{quantity}_upper"}
    found = {name: table[column].to_numpy() for name, column in names.items()}
    if quantity == "hazard" and len(cause_names(fits)) > 1:
        causes = components(fits, ages).iloc[:, 2:]
        found |= {f"{CAUSE}{name}": column.to_numpy() for name, column in causes.items()}
    return found


def _ages(first: float, last: float, yearly: bool) -> np.ndarray:
    if yearly and last - first >= 2:
        return np.arange(np.floor(first + 0.5) + 0.5, last)  # its hazard is level within each year
    # The steps are finer at the start, where infant mortality falls; and none lies on age 0.
    steps = np.append([0.05, 0.15, 0.3, 0.5, 0.75, 1.5, 2.5, 3.5], np.arange(1, _POINTS + 1))
    return first + (last - first) * np.sort(steps) / _POINTS * (1 - 1e-9)
