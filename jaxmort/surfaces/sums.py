"""Fitting a sum of terms to one grid."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from jaxmort.data import keys as keying
from jaxmort.engine.status import Status
from jaxmort.solve.newton import Problem, Rows, Square, Vector, covariance_root, minimised, relaxed
from jaxmort.surfaces.fitted import Fitted, Series
from jaxmort.surfaces.grid import Grid, Plane
from jaxmort.surfaces.likelihood import Counts, Products, problem_of

_TILT = 0.1
"""The slope of a cohort term at the two starts, one on each side of its valley."""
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


class Part(NamedTuple):
    """A term, on a grid."""

    name: str
    over: str
    known: np.ndarray
    """What multiplies it. It broadcasts to the grid."""
    times: str = ""
    centred: int = 0
    reverts: bool = False
    penalty: Callable[[np.ndarray], Square] | None = None
    """The matrix for the term's values at these levels."""


class Sum:
    """`theta` holds each part's values, and then those of the free multipliers."""

    def __init__(
        self, grid: Grid, link: str, parts: Sequence[Part], offset: Plane | float = 0.0
    ) -> None:
        self.grid, self.link, self.offset = grid, link, offset
        self.counts, shape = Counts.of(grid, link, offset), grid.deaths.shape
        self.parts = [*parts, *(Part(p.times, "age", 0 * p.known) for p in parts if p.times)]
        paired = [at for at, part in enumerate(parts) if part.times]
        self.pairs = tuple((at, len(parts) + n) for n, at in enumerate(paired))
        self.n_terms = len(parts)
        # With a multiplier that is nearly level, trends over years and cohorts nearly cancel.
        self.valley = bool(paired) and any(p.over == "cohort" and p.centred < 2 for p in parts)
        axes = {
            "age": grid.age[:, None],
            "year": grid.time[None],
            "cohort": grid.cohorts(grid.time),
        }
        self.axes = {over: np.broadcast_to(each, shape) for over, each in axes.items()}
        self.weighed = np.asarray(self.counts.weight) > 0
        # A free level without deaths has its optimum at a rate of 0, whatever the others are.
        self.empty, self.silent = dict[str, np.ndarray](), np.zeros(shape, bool)
        for over in dict.fromkeys(p.over for p in parts if not p.penalty and np.all(p.known > 0)):
            axis = self.axes[over]
            self.empty[over] = np.setdiff1d(
                axis[self.weighed], axis[self.weighed & (grid.deaths > 0)]
            )
            self.silent |= np.isin(axis, self.empty[over])
        self.used = self.weighed & ~self.silent
        self.levels = [np.unique(self.axes[part.over][self.used]) for part in self.parts]
        ends = np.cumsum([0, *map(len, self.levels)])
        self.slices, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])
        self.index = np.array(
            [
                first + np.minimum(np.searchsorted(levels, self.axes[part.over]), len(levels) - 1)
                for part, levels, first in zip(self.parts, self.levels, ends, strict=False)
            ]
        )
        self.known = np.array([np.broadcast_to(part.known, shape) for part in parts])
        self.penalty = block_diag(
            *(
                part.penalty(levels) if part.penalty else np.zeros((len(levels), len(levels)))
                for part, levels in zip(self.parts, self.levels, strict=True)
            )
        )

    def fitted(self) -> Fitted:
        if (
            self.used.sum() < self.size - sum(p.centred for p in self.parts)
            and not self.penalty.any()
        ):
            message = "The cells are fewer than the parameters. Widen the ages or the years."
            return Fitted.failure(self.grid, self.link, Status.too_few_cells, message)
        problem = self._problem()
        found = [minimised(problem, start, self.valley) for start in self._starts(problem)]
        best = min(found, key=lambda each: np.nan_to_num(each.local.value, nan=np.inf))
        if not np.isfinite(best.local.value):
            return Fitted.failure(self.grid, self.link, Status.failed, _STOPPED)
        theta, rows = self._scaled(best.theta), self._centring()
        for _, other in self.pairs:
            rows = np.vstack([rows, self._row(other, 1.0)])
        information = problem.at(theta, None).information if self.pairs else best.local.information
        root, loose = covariance_root(information, rows)
        if self.pairs and loose:
            # Deep in a valley the information is all but singular, though the model is not.
            anywhere = np.random.default_rng(0).normal(size=self.size)
            crude = self.counts.crude(self.link)[self.used]
            loose = covariance_root(problem.at(anywhere, crude).information, rows)[1]
        left_out = sum(len(self.empty.get(part.over, ())) for part in self.parts)
        n_params = self.size - len(rows) - loose + left_out - np.sum(root * (self.penalty @ root))
        eta = self._eta(theta)
        status, message = self._verdict(best.converged, loose, eta)
        series = tuple(
            Series(p.name, p.over, at, theta[own], root[own], p.known[:, -1], p.times, p.reverts)
            for p, at, own in zip(self.parts, self.levels, self.slices, strict=True)
        )
        solved = ((problem, theta),)
        return Fitted(self.grid, self.link, status, message, n_params, eta, series, solved=solved)

    def _problem(self) -> Problem:
        centring = self._centring()

        def constraints(theta: Vector) -> Rows:
            # A multiplier keeps its length while the search runs, since its sum may be near 0.
            lengths = (self._row(other, theta[self.slices[other]]) for _, other in self.pairs)
            return np.vstack([centring, *lengths])

        predictor = Products(self.index[:, self.used], self.known[:, self.used])
        counts = Counts(*(each[self.used] for each in self.counts))
        return problem_of(predictor, counts, self.link, self.penalty, constraints, self.pairs)

    def _row(self, part: int, values: np.ndarray | float) -> Vector:
        row = np.zeros(self.size)
        row[self.slices[part]] = values
        return row

    def _centring(self) -> Rows:
        rows = [
            self._row(at, (levels - levels.mean()) ** power)
            for at, (part, levels) in enumerate(zip(self.parts, self.levels, strict=True))
            for power in range(min(part.centred, len(levels)))
        ]
        return np.reshape(rows, (-1, self.size))

    def _starts(self, problem: Problem) -> Iterator[Vector]:
        crude = np.asarray(self.counts.crude(self.link))
        theta = np.zeros(self.size)
        if self.pairs:
            # The multipliers start from the chief patterns of change over the years.
            weight, change = self.used * (self.grid.deaths + 0.5), crude - self.counts.offset
            totals = np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
            change = self.used * (change - np.sum(weight * change, 1, keepdims=True) / totals)
            scale = np.sqrt(np.minimum(totals, np.median(totals)))
            patterns = np.linalg.svd(change * scale, full_matrices=False)[0] / scale
            patterns = patterns[self.used.any(axis=1)]
            for number, (_, other) in enumerate(self.pairs):
                theta[self.slices[other]] = patterns[:, min(number, patterns.shape[1] - 1)]
        if not self.valley:
            yield relaxed(problem, theta, crude[self.used])
            return
        own, (term, other) = self.slices[self.pairs[0][1]], self.pairs[0]
        theta = relaxed(problem, theta, crude[self.used])
        trend = np.polyfit(self.levels[term], theta[self.slices[term]], 1)[0] * theta[own]
        for tilt in (-_TILT, _TILT):
            theta[own], theta[self.slices[term]] = trend - tilt, 0
            yield relaxed(problem, theta * problem.shaping, crude[self.used])

    def _scaled(self, theta: Vector) -> Vector:
        theta = theta.copy()
        for term, other in self.pairs:
            total = theta[self.slices[other]].sum()
            theta[self.slices[other]] /= total
            theta[self.slices[term]] *= total
        return theta

    def _eta(self, theta: Vector) -> Plane:
        known = [
            np.isin(self.axes[p.over], at) for p, at in zip(self.parts, self.levels, strict=True)
        ]
        factors = np.where(known, theta[self.index], np.nan)
        terms = np.where(self.known != 0, factors[: self.n_terms] * self.known, 0)
        for term, other in self.pairs:
            terms[term] *= factors[other]
        return np.where(self.silent, -np.inf, terms.sum(axis=0) + self.offset)

    def _verdict(self, converged: bool, loose: int, eta: Plane) -> tuple[Status, str]:
        usual = np.log(
            (self.used * self.counts.deaths).sum(axis=1)
            / np.maximum((self.used * self.counts.size).sum(axis=1), 1e-300)
            + 1e-300
        )
        vanished = self.grid.age[np.any(self.used & (eta < usual[:, None] - _VANISHED), axis=1)]
        empty = [
            f"{over} {keying.listing(at.astype(int))}" for over, at in self.empty.items() if len(at)
        ]
        findings = [
            (Status.not_converged, not converged, _STOPPED),
            (Status.not_identified, len(vanished), _THIN.format(min(vanished, default=0))),
            (Status.not_identified, loose, _LOOSE.format(loose)),
            (Status.at_bound, len(empty), _NO_DEATHS.format("; ".join(empty))),
        ]
        found = [(status, text) for status, holds, text in findings if holds]
        return found[0][0] if found else Status.converged, " ".join(text for _, text in found)
