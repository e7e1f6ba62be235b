"""Hazard, survival, distribution and density at any ages, with confidence bands."""

import warnings
from functools import partial
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxmort.analysis.frames import by_curve
from jaxmort.analysis.uncertainty import form_of, notes_on_form, notes_on_intervals, spread_of
from jaxmort.curves.steps import PerAge, checked_ages
from jaxmort.errors import ExtrapolationWarning, InputError
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.inference import at_ages
from jaxmort.inference.evaluator import Evaluator, Measured
from jaxmort.inference.quantities import DISTRIBUTION, PLAIN, POSITIVE, SURVIVAL, Parts, Values
from jaxmort.runtime.kernel import take_rows
from jaxmort.tracing import own_settings

_NAMES = ("hazard", "survival", "distribution", "density")


@on_its_device
def point_values(fits: FitState, name: str, ages: PerAge, since: float) -> Values:
    def one(curves: Evaluator) -> Parts:
        if name == "hazard":
            return [(at_ages.hazard(curves, ages), POSITIVE)]
        return [_all_four(ages, since, curves)[_NAMES.index(name)]]

    estimates = fits.estimates
    values = fits.estimator.central(one, estimates)
    outside = _extrapolated(fits, ages if name == "hazard" else np.append(ages, since)).any(axis=1)
    if estimates.model.tail and outside.any():
        first, last = (estimates.columns[end][outside][0] for end in ("age_min", "age_max"))
        hint = f" since={first:g} starts inside them." if name != "hazard" and since < first else ""
        warn(f"Outside the fitted ages, {first:g} to {last:g}, {estimates.model.tail}.{hint}")
    for note in notes_on_tail(fits, ages.max()):
        warn(note)
    _warn_of_invalid(fits, np.isnan(values), ages)
    return values


@on_its_device
def predict(
    fits: FitState, ages: ArrayLike, since: float | None, level: float, uncertainty: str
) -> pd.DataFrame:
    at = checked_ages(ages, since or 0.0)
    notes = notes_on_form(fits, uncertainty)
    since, uncertainty = at.min() if since is None else since, form_of(fits, uncertainty)
    spread, quantity = spread_of(fits, level, uncertainty), partial(_all_four, at, since)
    found = fits.estimator.summarise(quantity, fits.estimates, spread, level)
    columns: dict[str, ArrayLike] = {"age": at}
    for part, name in enumerate(_NAMES):
        value, _, lower, upper = (each.reshape(len(fits), 4, -1)[:, part] for each in found)
        columns |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
    _warn_of_invalid(fits, np.isnan(found.estimate).reshape(len(fits), 4, -1).any(axis=1), at)
    columns |= {"extrapolated": _extrapolated(fits, at), "since": since}
    columns["uncertainty"] = uncertainty
    notes += notes_on_tail(fits, at.max()) + notes_on_intervals(fits, found)
    return by_curve(fits, columns, notes)


def notes_on_tail(fits: FitState, age: float = 120.0) -> list[str]:
    """Where a law is not followed as far as this age."""
    if fits.estimates.model.tail or not np.any(fits.estimates.columns["age_max"] < age):
        return []
    turns = fits.turn_ages
    if not (turns < age).any():
        return []
    return [
        f"For {np.sum(turns < age):,} curve(s) the formula's hazard falls in old age. Beyond the "
        f"fitted ages, from {np.nanmin(turns):g} at the earliest, it is held level at its peak."
    ]


def cause_names(fits: FitState) -> list[str]:
    names: list[str] = []
    model, theta = take_rows((fits.estimates.model, fits.estimates.theta), 0)
    with own_settings():
        jax.eval_shape(lambda at: names.extend(model.components(at, jnp.ones(1))), theta)
    return names


@on_its_device
def components(fits: FitState, ages: ArrayLike) -> pd.DataFrame:
    at, names = checked_ages(ages), cause_names(fits)
    if not names:
        raise InputError(f"A {fits.job.model.name} has no components. Fit a law, such as siler.")

    def causes(curves: Evaluator) -> Parts:
        parts = curves.components(at)
        parts = np.where(parts.sum(axis=2, keepdims=True) >= 0, parts, np.nan)
        return [(Measured(each, None), PLAIN) for each in np.moveaxis(parts, 2, 0)]

    found = np.split(fits.estimator.central(causes, fits.estimates), len(names), axis=1)
    _warn_of_invalid(fits, np.isnan(found[0]), at)
    notes = ["The hazard is infinite at an age asked for."] if np.isinf(found).any() else []
    return by_curve(fits, {"age": at, **dict(zip(names, found, strict=True))}, notes)


def _all_four(ages: PerAge, since: float, curves: Evaluator) -> Parts:
    mu, integral, density = at_ages.distribution(curves, ages, since)
    return (mu, POSITIVE), (integral, SURVIVAL), (integral, DISTRIBUTION), (density, POSITIVE)


def _extrapolated(fits: FitState, ages: PerAge) -> Bool[np.ndarray, "curves ages"]:
    first, last = (fits.estimates.columns[end][:, None] for end in ("age_min", "age_max"))
    return (ages < first) | (ages > last)


def _warn_of_invalid(fits: FitState, empty: Bool[np.ndarray, "curves ages"], ages: PerAge) -> None:
    if (invalid := empty & fits.estimates.fitted[:, None]).any():
        warn(
            f"For {invalid.any(axis=1).sum()} curve(s) the formula gives a negative hazard, or a q "
            f"outside [0, 1], at or before age {ages[invalid.any(axis=0)].min():g}. The values "
            "that depend on it are NaN. Stay nearer the fitted ages, or choose another model."
        )


def warn(message: str) -> None:
    # The warning names the user's line, however many frames of ours and Equinox's lie between.
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    ours = takewhile(lambda name: name.partition(".")[0] in ("jaxmort", "equinox"), modules)
    warnings.warn(message, ExtrapolationWarning, stacklevel=len(list(ours)) + 1)
