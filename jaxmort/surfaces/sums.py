"""Fitting a sum of terms to one grid."""

from collections.abc import Sequence

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.engine.status import Status
from jaxmort.inference.criteria import parameters_lost
from jaxmort.solve.newton import Optimum, Problem, Rows, Square, Vector, covariance_root, minimised
from jaxmort.surfaces.fitted import Fitted, Series
from jaxmort.surfaces.grid import ByAge, Grid, Plane
from jaxmort.surfaces.likelihood import Counts, problem_of
from jaxmort.surfaces.parts import Levels, Mask, Part, Placed, Sum, levels_of_cells
from jaxmort.surfaces.starts import starts_for

_VANISHED = 12.0
"""A rate this far below its age's mean, in logs, is on its way to 0."""
_NO_DEATHS = "Nobody died at {}: the rate there is 0, and the terms have no value."
_LOOSE = (
    "The data and constraints leave {} direction(s) open, so the terms are one choice of many. "
    "Centre more terms, or widen the ages and years."
)
_THIN = (
    "At age {:g} the deaths are so few that the fit drives some rates to 0. Use 'trend', or group "
    "the ages."
)
_STOPPED = "The search stopped short of an optimum, so do not rely on this fit. Try fewer terms."
_TOO_FEW = "The cells are fewer than the parameters. Widen the ages or the years."


def fit_sum(grid: Grid, link: str, parts: Sequence[Part], offset: Plane | float = 0.0) -> Fitted:
    counts = Counts.of(grid, link, offset)
    weighed = np.asarray(counts.weight) > 0
    deathless = _levels_without_deaths(grid, parts, weighed)
    silent = np.zeros_like(weighed)
    for over, levels in deathless.items():
        silent |= np.isin(levels_of_cells(grid, over), levels)
    model = Sum.of(grid, parts, weighed & ~silent)
    penalty = model.penalty()
    if model.used.sum() < model.size - sum(part.centred for part in parts) and not penalty.any():
        return Fitted.failure(grid, link, Status.too_few_cells, _TOO_FEW)

    problem = _problem(model, counts, link, penalty)
    starts = starts_for(model, problem, counts, link)
    optima = [minimised(problem, start, model.has_valley) for start in starts]
    best = min(optima, key=lambda each: np.nan_to_num(each.local.value, nan=np.inf))
    if not np.isfinite(best.local.value):
        return Fitted.failure(grid, link, Status.failed, _STOPPED)

    theta = model.with_unit_multipliers(best.theta)
    sums_of_multipliers = [model.row(product.multiplier, 1.0) for product in model.products]
    constraints = np.vstack([model.centring(), *sums_of_multipliers])
    information = problem.at(theta, None).information if model.products else best.local.information
    root, open_directions = covariance_root(information, constraints)
    if model.products and open_directions:
        # Deep in a valley the information is all but singular, though the model is not.
        anywhere = np.random.default_rng(0).normal(size=model.size)
        information = problem.at(anywhere, counts.crude(link)[model.used]).information
        open_directions = covariance_root(information, constraints)[1]

    left_out = sum(len(deathless.get(factor.part.over, ())) for factor in model.factors)
    free = model.size - len(constraints) - open_directions + left_out
    n_params = free - parameters_lost(root, penalty)
    eta = np.where(silent, -np.inf, model.on_grid(theta) + offset)
    vanished = _vanished_ages(grid, counts, model.used, eta)
    status, message = _verdict(best, vanished, open_directions, deathless)
    series = tuple(_series(factor, theta, root) for factor in model.factors)
    return Fitted(grid, link, status, message, n_params, eta, series, solved=((problem, theta),))


def _levels_without_deaths(grid: Grid, parts: Sequence[Part], weighed: Mask) -> dict[str, Levels]:
    """By axis. A free level without deaths has its optimum at a rate of 0, whatever the rest is."""
    free = [part for part in parts if not part.penalty and np.all(part.known > 0)]
    found = {}
    for over in dict.fromkeys(part.over for part in free):
        levels = levels_of_cells(grid, over)
        found[over] = np.setdiff1d(levels[weighed], levels[weighed & (grid.deaths > 0)])
    return found


def _problem(model: Sum, counts: Counts, link: str, penalty: Square) -> Problem:
    centring, multipliers = model.centring(), [product.multiplier for product in model.products]

    def constraints(theta: Vector) -> Rows:
        # A multiplier keeps its length while the search runs, since its sum may be near 0.
        lengths = [model.row(each, theta[each.entries]) for each in multipliers]
        return np.vstack([centring, *lengths])

    used = Counts(*(each[model.used] for each in counts))
    return problem_of(model.predictor(), used, link, penalty, constraints, model.pairs)


def _series(factor: Placed, theta: Vector, root: Square) -> Series:
    part, values, errors = factor.part, theta[factor.entries], root[factor.entries]
    known = part.known[:, -1]
    return Series(
        part.name, part.over, factor.levels, values, errors, known, part.times, part.reverts
    )


def _vanished_ages(grid: Grid, counts: Counts, used: Mask, eta: Plane) -> ByAge:
    deaths, size = (np.sum(used * each, axis=1) for each in (counts.deaths, counts.size))
    usual = np.log(deaths / np.maximum(size, 1e-300) + 1e-300)
    return grid.age[np.any(used & (eta < usual[:, None] - _VANISHED), axis=1)]


def _verdict(
    best: Optimum, vanished: ByAge, open_directions: int, deathless: dict[str, Levels]
) -> tuple[Status, str]:
    """The status is that of the gravest finding."""
    findings = []
    if not best.converged:
        findings.append((Status.not_converged, _STOPPED))
    if len(vanished):
        findings.append((Status.not_identified, _THIN.format(vanished.min())))
    if open_directions:
        findings.append((Status.not_identified, _LOOSE.format(open_directions)))
    places = [
        f"{over} {keying.listing(at.astype(int))}" for over, at in deathless.items() if len(at)
    ]
    if places:
        findings.append((Status.at_bound, _NO_DEATHS.format("; ".join(places))))
    status = min((status for status, _ in findings), default=Status.converged)
    return status, " ".join(text for _, text in findings)
