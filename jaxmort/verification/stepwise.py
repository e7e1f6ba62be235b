"""Fitting a law with the default solver's own steps, driven from Python.

`fit` compiles the solver around each model, which for the whole catalogue takes minutes. Here one
compiled step serves every law, and the model is evaluated between steps.
"""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxmort.fitting.kernels import Count
from jaxmort.solve import scoring
from jaxmort.solve.kernel import Kernel, map_rows, take_rows
from jaxmort.solve.problem import Local, Point, Problem, is_optimal
from jaxmort.verification.subject import Subject

_PADDED = 12


def solved(subject: Subject, starts: Float[np.ndarray, "starts theta"]) -> tuple[Subject, bool]:
    """The subject at the best point reached, and whether that passed the check of optimality."""
    size, unit = starts.shape[1], subject.probe().unit

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, [(0, 0), *[(0, -size % _PADDED)] * (rows.ndim - 1)])

    count = len(starts)
    box = [padded(np.repeat(bound[None], count, axis=0)) for bound in subject.box]
    state = _begin((np.clip(padded(starts), *box),), _PADDED)
    fixed = (*box, np.full(count, unit))
    while True:
        _, trial, optimal = _advance((state, state.local, *fixed), _PADDED)
        if state.done.all():
            break
        local, active = jax.tree.map(np.array, state.local), ~state.done
        found = subject.probes(trial[active, :size])
        local.value[active] = found.value
        local.gradient[active], local.curvature[active] = map(padded, found[1:3])
        state = _advance((state, local, *fixed), _PADDED)[0]
    best = np.argmin(state.local.value - 1e-6 * unit * optimal)
    return replace(subject, theta=take_rows(state.point, best)[:size]), bool(optimal[best])


@Kernel
def _begin(rows: tuple[Array], count: Count) -> scoring.State:
    return map_rows(scoring.begin, rows, count, lanes=None)


@Kernel
def _advance(rows: tuple, count: Count) -> tuple[scoring.State, Array, Array]:
    """The point that a step asks about, and the state after it if `given` is the answer."""

    def one(state: scoring.State, given: Local, *limits: Array) -> tuple:
        asked = []

        def local(point: Point) -> Local:
            asked.append(point)
            return given

        problem = Problem(lambda point: local(point).value, local, *limits)
        after = scoring.advance(problem, state)
        return after, asked[0], is_optimal(problem, state.point, state.local, state.scale)

    return map_rows(one, rows, count, lanes=None)
