"""Starts for the exact fit from a researcher's own search for the knots."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.engine.kernels import Posed
from jaxmort.errors import InputError
from jaxmort.families.spline.knot_profile import KnotProfile, profiled
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Search
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.tracing import own_settings

_ROWS = 16


def own_starts(
    search: Search,
    objective: Objective,
    posed: Posed,
    classes: Cells,
    previous: Float[np.ndarray, "curves capacity"],
    kept: int,
) -> Float[np.ndarray, "curves kept theta"]:
    """Each curve's best proposals. `previous` holds the knots of the fit with one fewer."""
    spline = cast(BSpline, posed.model)
    n_knots, count = int(spline.n_knots[0]), len(previous)
    knots = np.zeros((count, kept, spline.capacity))
    coefficients = np.full((count, kept, spline.n_coefficients), np.nan)
    for curve in range(count):
        profile = KnotProfile(objective, *take_rows((posed, classes), curve))
        proposed = _proposals(search, profile, n_knots, previous[curve])
        found = profiled(profile, proposed)
        best = np.argsort(found.value, kind="stable")[:kept]
        knots[curve, : len(best), :n_knots] = proposed[best]
        coefficients[curve, : len(best)] = found.theta[best]
    return _as_theta((spline, coefficients, knots), _ROWS)


def _proposals(
    search: Search, profile: KnotProfile, n_knots: int, previous: np.ndarray
) -> Float[np.ndarray, "sets knots"]:
    if not n_knots:
        return np.zeros((1, 0))
    with own_settings():
        given = search(profile, n_knots, previous[: n_knots - 1].copy())
    try:
        knots = np.atleast_2d(np.asarray(given, float))
    except (TypeError, ValueError):
        knots = np.zeros(0)
    if knots.shape[1:] != (n_knots,) or not len(knots) or not np.isfinite(knots).all():
        raise InputError(
            f"Asked for {n_knots} knot(s), the search gave {given!r}. Return that many finite "
            f"ages, or an array of shape (proposals, {n_knots})."
        )
    return profile.feasible(knots)


@Kernel
def _as_theta(rows: tuple[BSpline, Array, Array], count: Count) -> Array:
    def one(spline: BSpline, coefficients: Array, knots: Array) -> Array:
        return jnp.concatenate([coefficients, jax.vmap(spline.shares)(knots)], axis=1)

    return map_rows(one, rows, count, lanes=None)
