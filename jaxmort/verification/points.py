"""The points at which derivatives and integrals are most likely to go wrong."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxmort.gauss import unit_rule
from jaxmort.models.bspline import NODES
from jaxmort.objectives.base import Likelihood
from jaxmort.verification.derivatives import natural_steps
from jaxmort.verification.outcome import Measured
from jaxmort.verification.subject import Subject

# A bound that changes a prediction by a larger factor is one that no fit to these data reaches.
_FARTHEST = 1e4


def awkward_points(subject: Subject) -> Iterator[Subject]:
    yield subject
    aside = displaced(subject)
    at_birth = list(_at_age_zero(aside))
    if subject.cells.age[0] > 0 or not at_birth:  # or the two are one point
        yield aside
    yield from at_birth
    yield from _on_bounds(subject)
    yield from _knots_on_edges_and_nodes(subject)


def masked(subject: Subject) -> tuple[Subject, Measured]:
    """Every fifth cell masked and others without deaths, and whether a masked cell has any say."""
    cells, position = subject.cells, np.arange(len(subject.cells.size)) % 5
    hidden = position == 1
    deaths = np.where((position == 3) & isinstance(subject.objective, Likelihood), 0, cells.deaths)
    one = replace(subject, at="masked cells").with_cells(
        weight=cells.weight * ~hidden, deaths=deaths
    )
    other = one.with_cells(
        deaths=np.where(hidden, cells.size / 3, deaths), size=cells.size * (1 + hidden)
    )
    ours, theirs = one.probe(), other.probe()
    parts = [(ours[i], theirs[i]) for i in range(3)]
    error = np.max([np.abs(a - b).max() / max(np.abs(a).max(), 1e-300) for a, b in parts])
    return one, Measured("masked cells are ignored", one.at, error, 1e-12)


def displaced(subject: Subject) -> Subject:
    """Away from the optimum the gradient is not 0, and the Hessian not near the information."""
    shift = np.random.default_rng(0).uniform(-1, 1, len(subject.theta))
    shift *= natural_steps(subject, subject.probe())
    for share in (1, 0.1, 0.01, 0):
        theta = np.clip(subject.theta + share * shift, *subject.box)
        if np.isfinite(subject.probe(theta).value):
            break
    return replace(subject, theta=theta, at="near the optimum")


def _at_age_zero(subject: Subject) -> Iterator[Subject]:
    """The first class moved to age 0, if the formula gives a hazard there."""
    cells, first = subject.cells, subject.cells.age[0]
    start, width, deaths = cells.start.copy(), cells.width.copy(), cells.deaths.copy()
    counted = isinstance(subject.objective, Likelihood)
    if first > 0:
        shrink = min(1, first / cells.span[0])
        start[0], width[0] = (start[0] - first) * shrink, width[0] * shrink
        deaths[0] *= not counted
    moved = replace(subject, at="age 0").with_cells(start=start, width=width, deaths=deaths)
    mu = moved.hazards(np.array([start + share * width for share in (0.001, 0.5, 0.999)])).mu[:, 0]
    if np.all(np.isfinite(mu) & ((mu >= 0) if counted else (mu > 0))):
        yield moved


def _on_bounds(subject: Subject) -> Iterator[Subject]:
    fitted = _sizes(subject)
    real = (subject.cells.weight > 0)[None] & (fitted > 0)
    for side, bounds in zip(("lower", "upper"), subject.box, strict=True):
        for index in subject.estimated[np.isfinite(bounds[subject.estimated])]:
            theta = subject.theta.copy()
            theta[index] = bounds[index]
            change = np.abs(np.log(_sizes(replace(subject, theta=theta))[real] / fitted[real]))
            if np.isfinite(subject.probe(theta).value) and np.all(change < np.log(_FARTHEST)):
                at = f"{subject.model.names[index]} on its {side} bound"
                yield replace(subject, theta=theta, at=at, moving=(index,))


def _sizes(subject: Subject) -> np.ndarray:
    """Each class's prediction and its integrated hazard: the infants' rate has a ceiling, which
    hides how far the hazard has gone."""
    cells = subject.cells
    integrals = np.sum(subject.hazards(cells.start[None]).integrals[0] * cells.live, axis=1)
    return np.array([subject.probe().predicted[: len(cells.size)], integrals])


def _knots_on_edges_and_nodes(subject: Subject) -> Iterator[Subject]:
    """One knot moved to a nearby edge, and to a node. A tie is the point, so it must be exact."""
    knots = tuple(index for index in subject.model.knot_positions if index in subject.estimated)
    node = unit_rule(NODES)[0][1]
    start, width = subject.cells.start.ravel(), subject.cells.width.ravel()
    now = subject.probe().reported
    for at, ages in (("a class edge", start), ("a quadrature node", start + node * width)):
        targets = np.unique(ages)
        tried = (
            _with_knot_at(subject, index, targets[nearby])
            for index in reversed(knots)
            for nearby in np.argsort(np.abs(targets - now[index]))[:6]
        )
        theta = next((each for each in tried if each is not None), None)
        if theta is not None:
            yield replace(subject, theta=theta, at=f"a knot on {at}", moving=knots)


def _with_knot_at(subject: Subject, index: int, target: float) -> np.ndarray | None:
    """A knot is linear in its share, but for the last bits, which are searched."""
    thetas = np.repeat(subject.theta[None], 9, axis=0)
    thetas[:2, index] = 0, 1
    low, high = subject.probes(thetas[:2]).reported[:, index]
    if not low < target < high:
        return None
    thetas[:, index] = (target - low) / (high - low) + np.arange(-4, 5) * 2.0**-53
    return next((theta for theta in thetas if subject.probe(theta).reported[index] == target), None)
