"""Ways to place knots. Each takes one curve and gives the fit that it chooses, and the deviance
at each number of knots that it tried."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optax

import jaxmort as jm

MOST_KNOTS = 8


class Placed(NamedTuple):
    fit: jm.Fits
    deviances: dict[int, float]


def strategies(random: np.random.Generator, quick: bool) -> dict[str, Callable[[Any], Placed]]:
    """AIC chooses the number of knots, unless the name says otherwise."""
    descent = partial(optax_descent, random=random, steps=3 if quick else 30)
    found = {
        "uniform": partial(_fixed, _uniform),
        "quantile": partial(_fixed, _quantiles),
        "greedy insertion": partial(_free, select="aic", search=greedy_insertion),
        "Optax descent": partial(_free, select="aic", search=descent),
        "recursion": partial(_free, select="aic"),
        "recursion, BIC": partial(_free, select="bic"),
        "recursion, test": _free,
        "P-spline": lambda curve: Placed(jm.fit(curve, "p-spline"), {}),
    }
    if not quick:
        found["recursion, test on 5 years"] = partial(_free, cells=range(5, 99, 5))
        found["recursion, test, 16 knots"] = partial(_free, max_knots=16)
    return found


def greedy_insertion(profile: Any, n_knots: int, previous: np.ndarray) -> np.ndarray:
    """Keep the knots so far, and try one more at every second year."""
    grid = np.arange(profile.age_min + 1, profile.age_max, 2)
    return np.column_stack([np.tile(previous, (len(grid), 1)), grid])


def optax_descent(
    profile: Any, n_knots: int, previous: np.ndarray, *, random: np.random.Generator, steps: int
) -> np.ndarray:
    """Adam on the profile, from eight random starts."""
    starts = random.uniform(profile.age_min, profile.age_max, (8, MOST_KNOTS))
    knots, adam = profile.feasible(starts[:, :n_knots]), optax.adam(2.0)
    state = adam.init(starts)
    for _ in range(steps):
        # One shape for every number of knots, or Optax would compile for each.
        gradient = np.zeros_like(starts)
        gradient[:, :n_knots] = np.nan_to_num(profile.value_and_grad(knots)[1])
        change, state = adam.update(gradient, state)
        knots = profile.feasible(knots + np.asarray(change)[:, :n_knots])
    return knots


def _uniform(classes: Any, n_knots: int) -> np.ndarray:
    return np.linspace(classes["age"].min(), classes["age"].max() + 1, n_knots + 2)[1:-1]


def _quantiles(classes: Any, n_knots: int) -> np.ndarray:
    reached = classes["deaths"].cumsum() / classes["deaths"].sum()
    return np.interp(np.arange(1, n_knots + 1) / (n_knots + 1), reached, classes["age"] + 1)


def _fixed(place: Callable[[Any, int], np.ndarray], curve: Any) -> Placed:
    classes = curve.to_frame()
    fits = [jm.fit(curve, jm.Spline(place(classes, count))) for count in range(MOST_KNOTS + 1)]
    rows = [fit.to_frame().iloc[0] for fit in fits]
    best = np.nanargmin([row["aic"] for row in rows])
    return Placed(fits[best], {count: row["deviance"] for count, row in enumerate(rows)})


def _free(curve: Any, max_knots: int = MOST_KNOTS, cells: Any = None, **options: Any) -> Placed:
    fit = jm.fit(curve, jm.Spline(max_knots=max_knots, **options), cells=cells)
    return Placed(fit, fit.trace().set_index("n_knots")["deviance"].to_dict())
