"""Single numbers from a fitted curve, each with its interval."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.analysis.derived import Function, with_errors
from jaxmort.analysis.prediction import checked_ages
from jaxmort.analysis.uncertainty import quantile
from jaxmort.errors import InputError
from jaxmort.estimators.bayes import summarised
from jaxmort.lifetable.fitted import by_range, warn_of_no_end
from jaxmort.lifetable.schedule import AGE_TOLERANCE, long_frame
from jaxmort.lifetable.steps import EVEN_STEPS, Payments, Steps, mode, present_value
from jaxmort.runtime.kernel import take_rows

if TYPE_CHECKING:
    from jaxmort.api.results import Fits

TIMINGS = ("due", "immediate", "continuous")
_LONGEST_TERM = 2000

Pose = Callable[[float, float], Any]
"""A function's arguments, from the age of the life and the oldest fitted age."""


def life_expectancy(
    fits: "Fits", age: ArrayLike | None, level: float, uncertainty: str
) -> pd.DataFrame:
    pose = _paying(fits, np.empty(0), (0, math.inf), 0.0)
    return _measured(fits, present_value, pose, age, level, uncertainty)


def survival_probability(
    fits: "Fits", age: ArrayLike | None, years: float, level: float, uncertainty: str
) -> pd.DataFrame:
    if not 0 < years < math.inf:
        raise InputError(f"years is {years}. Give a positive length of time.")
    pose = _paying(fits, np.array([years]), (0, 0), 0.0)
    return _measured(fits, present_value, pose, age, level, uncertainty, {"years": years})


def annuity(
    fits: "Fits",
    age: ArrayLike | None,
    interest: float,
    term: float | None,
    timing: str,
    level: float,
    uncertainty: str,
) -> pd.DataFrame:
    if timing not in TIMINGS:
        raise InputError(f"There is no timing '{timing}'. Choose from: {', '.join(TIMINGS)}.")
    if not -0.5 < interest < 1:
        raise InputError(f"interest is {interest}. Give a yearly rate as a fraction: 0.03 for 3%.")
    end = math.inf if term is None else term
    if not end >= 1e-6 or (timing != "continuous" and term is not None and term % 1):
        raise InputError(f"term is {term}. Give a positive whole number of payments.")
    if term is not None and term > _LONGEST_TERM:
        raise InputError(f"term is {term:g}. Give at most {_LONGEST_TERM}, or none for life.")
    dates, flow = np.empty(0), (0.0, end)
    if timing != "continuous":
        delay = float(timing == "immediate")
        dates = delay + np.arange(EVEN_STEPS if term is None else term)
        # Payments further off than any human life are taken as a flow, by the midpoint rule.
        flow = (dates[-1] + 0.5, end) if term is None else (0, 0)
    pose = _paying(fits, dates, flow, math.log1p(interest))
    terms = {"interest": interest, "term": end, "timing": timing}
    return _measured(fits, present_value, pose, age, level, uncertainty, terms)


def modal_age(fits: "Fits", level: float, uncertainty: str) -> pd.DataFrame:
    def pose(age: float, last: float) -> Steps:
        return Steps.through(np.array([age]), last, fits._job.model.yearly)

    return _measured(fits, mode, pose, None, level, uncertainty).drop(columns="age")


def _paying(fits: "Fits", dates: np.ndarray, flow: tuple[float, float], force: float) -> Pose:
    """1 on each of the dates, and 1 per unit of time between the two times in `flow`."""

    def pose(age: float, last: float) -> Payments:
        times = np.array([0, *dates, *filter(math.isfinite, flow)])
        steps = Steps.through(age + times, last, fits._job.model.yearly)
        lump = np.zeros(len(steps.start))
        lump[np.searchsorted(steps.start, age + dates - AGE_TOLERANCE)] = 1
        middle = steps.start + steps.width / 2 - age
        return Payments(
            steps, lump, 1.0 * ((middle > flow[0]) & (middle < flow[1])), np.array(force)
        )

    return pose


def _measured(
    fits: "Fits",
    function: Function,
    pose: Pose,
    age: ArrayLike | None,
    level: float,
    uncertainty: str,
    terms: dict[str, Any] | None = None,
) -> pd.DataFrame:
    """Without `age`, each curve starts at its youngest fitted age."""
    z = quantile(fits._job, fits._estimates, level)
    covariance, terms = fits._covariance(uncertainty), terms or {}
    parts, invalid = [], 0
    for curves, (first, last, _) in by_range(fits):
        ages = checked_ages(first if age is None else age)
        estimates = take_rows(fits._estimates, curves)
        if fits.method == "bayes":
            job, uncertainty = fits._job.take(curves), "posterior"
            each = [summarised(function, job, estimates, pose(a, last), level) for a in ages]
            value, error, lower, upper = (np.hstack([one[n] for one in each]) for n in each[0])
        else:
            found = [
                with_errors(function, estimates, covariance[curves], pose(a, last)) for a in ages
            ]
            value, error = (np.hstack(part) for part in zip(*found, strict=True))
            lower, upper = _limits(value, z[curves, None] * error, probability="years" in terms)
        reach = value if function is mode else ages + terms.get("years", 0)
        columns = {"age": ages, **terms, "estimate": value, "se": error}
        columns |= {"lower": lower, "upper": upper, "uncertainty": uncertainty}
        parts.append((curves, columns | {"extrapolated": (ages < first) | (reach > last)}))
        invalid += np.sum(np.isnan(value).any(axis=1) & (estimates.fitted))
    warn_of_no_end(0 if function is mode else invalid)
    return long_frame(fits.data.keys, parts, fits.notes)


def _limits(value: np.ndarray, margin: np.ndarray, probability: bool) -> tuple[np.ndarray, ...]:
    """Symmetric in the log of the value, or for a probability in the log of its minus log."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if probability:
            power = np.exp(margin / (-value * np.log(value)))
            return value**power, value ** (1 / power)
        return value * np.exp(-margin / value), value * np.exp(margin / value)
