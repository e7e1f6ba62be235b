"""The measures of fitted curves that take more than one call, or pick among their steps."""

from functools import partial

import jax
import numpy as np

from jaxmort.curves.measures import Distribution, Hazard
from jaxmort.curves.steps import PerAge, Steps
from jaxmort.inference.evaluator import Evaluator, Measured
from jaxmort.inference.questions import Question

_FINE_STEPS = 64
_ZOOMS = (0.05, 0.001, 0.001)
"""The fine steps, as shares of a usual one. The last round only centres them on the age."""


def hazard(curves: Evaluator, ages: PerAge) -> Measured:
    return curves.measured(Hazard(Steps.at(ages).filled())).at(slice(len(ages)))


def distribution(curves: Evaluator, ages: PerAge, since: float) -> list[Measured]:
    """At each age: the hazard, its integral from `since`, and the density of the age at death."""
    steps = curves.steps(np.append(ages, since), to_the_end=False)
    found, positions = curves.measured(Distribution(steps)), np.searchsorted(steps.start, ages)
    return [found.at(row, positions) for row in range(3)]


def cumulative_hazard(curves: Evaluator, ages: PerAge, since: float) -> Measured:
    return distribution(curves, ages, since)[1]


def answer(curves: Evaluator, question: Question, age: float) -> Measured:
    """An age on a smooth hazard is found again, on finer steps around it."""
    measure = question.at_age(age, curves.steps)
    found = curves.measured(measure)
    if not question.locates_age or curves.model.jumps:
        return found
    width = measure.steps.width[np.searchsorted(measure.steps.start, found.value) - 1]
    for zoom in _ZOOMS:
        short = zoom * width
        first = np.fmax(found.value - _FINE_STEPS / 2 * short, age)
        fine = Steps(*np.broadcast_arrays(first + short * np.arange(_FINE_STEPS), short))
        closer = curves.measured(measure.on_finer(fine))
        found = _where(np.isfinite(found.value + closer.value), closer, found)
    return found


def _where(condition: np.ndarray, one: Measured, other: Measured) -> Measured:
    return jax.tree.map(partial(np.where, condition), one, other)
