"""Fitting a law with the default solver's own steps, driven from Python.

`fit` compiles the solver around each model, which for the whole catalogue takes minutes. Here one
compiled step serves every law, and the model is evaluated between steps.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Array, Float

from jaxmort.models.base import with_arrays
from jaxmort.solve import scoring
from jaxmort.solve.problem import Local, Point, Problem, is_optimal
from jaxmort.verification.compiling import quick_jit
from jaxmort.verification.subject import Subject, Vector

_PADDED = 12
_begin = quick_jit(scoring.begin)


def solved(subject: Subject, starts: Float[np.ndarray, "starts theta"]) -> tuple[Subject, bool]:
    """The subject at the best point reached, and whether that passed the check of optimality."""
    unit = float(subject.probe().unit)
    ends = [_descended(subject, start, unit) for start in starts]
    _, theta, optimal = min(ends, key=lambda end: end[0] - 1e-6 * unit * end[2])
    return replace(subject, theta=theta), optimal


def _descended(subject: Subject, start: Vector, unit: float) -> tuple[float, Vector, bool]:
    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, (0, -len(start) % _PADDED))

    strides = np.broadcast_to(subject.model.strides, start.shape)
    limits = (*map(padded, subject.box), unit, padded(strides))
    state = _begin(padded(np.clip(start, *subject.box)))
    while True:
        _, trial, optimal = _advance(state, state.local, *limits)
        if state.done:
            return float(state.local.value), state.point[: len(start)], bool(optimal)
        found = subject.probe(trial[: len(start)])
        answer = with_arrays(Local, found.value, padded(found.gradient), padded(found.curvature))
        state = _advance(state, answer, *limits)[0]


@quick_jit
def _advance(
    state: scoring.State, answer: Local, *limits: Array
) -> tuple[scoring.State, Point, Array]:
    """The point that a step asks about, and the state after it, given this `answer`."""
    asked = []

    def local(point: Point) -> Local:
        asked.append(point)
        return answer

    problem = Problem(lambda point: local(point).value, local, *limits)
    after = scoring.advance(problem, state)
    return after, asked[0], is_optimal(problem, state.point, state.local, state.scale)
