"""The functions of a spline's knots that researchers differentiate, against finite differences."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.analysis.likelihood import loglik_at
from jaxmort.families.spline.knot_profile import KnotProfile
from jaxmort.models.bspline import BSpline
from jaxmort.objectives.cells import Cells
from jaxmort.verification.compiling import quick_jit
from jaxmort.verification.outcome import Measured
from jaxmort.verification.richardson import STEPS, extrapolated
from jaxmort.verification.subject import Subject

Vector = Float[np.ndarray, " n"]

_TOLERANCE = 1e-6
_MOVE = 0.01
"""Of the fitted ages for a knot, and in ln mu for a coefficient."""


def knot_checks(subject: Subject, classes: Cells) -> Iterator[Measured]:
    spline = subject.model
    if not isinstance(spline, BSpline) or spline.order == 1:  # a step's knots have no derivative
        return
    yield from _curve_checks(KnotProfile(subject.objective, subject.posed, classes), classes)
    if subject.cells.kind.counted:
        yield _likelihood_check(spline, subject)


def _curve_checks(profile: KnotProfile, classes: Cells) -> Iterator[Measured]:
    """The knots part the classes with deaths in three, so that each coefficient is finite."""
    deaths, real = np.asarray(classes.deaths * classes.weight), np.asarray(classes.weight > 0)
    first, last = profile.age_min, profile.age_max
    if np.count_nonzero(deaths) < 12:
        return
    reached = np.cumsum(deaths > 0)[real] / np.count_nonzero(deaths)
    knots = np.interp([0.31, 0.68], reached, (classes.age + 0.43 * classes.span)[real])
    curve = partial(_curve_and_slopes, profile, np.linspace(first, last, 12)[1:-1])
    error = _worst_error(curve, knots, np.full(2, _MOVE * (last - first)))
    yield Measured("curve in the knots", "two inner knots", error, _TOLERANCE)


def _likelihood_check(fitted: BSpline, subject: Subject) -> Measured:
    """Away from the optimum, where the gradient is more than rounding."""
    cells = subject.cells.without_prior()
    n_knots, length = int(fitted.n_knots), fitted.last - fitted.first
    spline = BSpline(fitted.first, fitted.last, 0 * length, fitted.n_knots, fitted.order, n_knots)
    reported = subject.probe().reported
    coefficients = reported[: fitted.order + n_knots] + 0.1
    values = np.append(coefficients, reported[fitted.knot_positions][:n_knots])
    shortest = np.diff([fitted.first, *values[len(coefficients) :], fitted.last]).min()
    moves = np.repeat([_MOVE, min(_MOVE * length, shortest / 10)], [len(coefficients), n_knots])
    error = _worst_error(partial(_loglik_and_gradient, spline, cells), values, moves)
    return Measured("log-likelihood in the knots", "beside the optimum", error, _TOLERANCE)


def _worst_error(
    function: Callable[[Vector], tuple[Vector, np.ndarray]], at: Vector, moves: Vector
) -> float:
    """As a share of the largest change over a move. At a corner, either side is right."""
    here, slopes = function(at)
    claimed = slopes * moves[None]

    def error(index: int, side: int) -> float:
        move = side * moves * (np.arange(len(at)) == index)
        near = np.array([function(at + share * move)[0] for share in STEPS[:7]])
        return np.abs(side * extrapolated(here, near) - claimed[:, index]).max()

    errors = [np.fmin(error(index, 1), error(index, -1)) for index in range(len(at))]
    return np.max(errors) / np.abs(claimed).max()


@quick_jit
def _curve_and_slopes(profile: KnotProfile, ages: Array, knots: Array) -> tuple[Array, Array]:
    slopes, log_mu = jax.jacfwd(lambda at: (profile.curve(at)(ages),) * 2, has_aux=True)(knots)
    return log_mu, slopes


@quick_jit
def _loglik_and_gradient(spline: BSpline, cells: Cells, values: Array) -> tuple[Array, Array]:
    found = jax.value_and_grad(loglik_at, 1)(spline, values, cells)
    return jax.tree.map(partial(jnp.expand_dims, axis=0), found)
