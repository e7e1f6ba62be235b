"""The exact posterior of a Gompertz or Weibull law.

Given the shape t the level is gamma, so all integrals are over t alone. They are taken in logs.
"""

from functools import cached_property

import numpy as np
import scipy  # its submodules load on first use, which keeps start-up short
from jaxtyping import Float
from scipy.special import digamma, gammainc, gammaincinv, ndtr, polygamma, softmax

from jaxmort.engine.options import Prior
from jaxmort.engine.status import Status
from jaxmort.estimators.direct import Unusable
from jaxmort.estimators.level_shape import Exposure, Shapes
from jaxmort.gauss import unit_rule

Thetas = Float[np.ndarray, "points 2"]
Pair = Float[np.ndarray, " 2"]

_DROP = 50.0
"""How far below its peak a log integrand still counts."""
# Consecutive Fibonacci numbers make a lattice that fills the square evenly.
_DRAWS, _STRIDE = 4181, 2584


class Posterior:
    def __init__(self, exposure: Exposure, prior: Prior) -> None:
        self._exposure, self._law, self._beta = exposure, exposure.law, prior.beta
        self._count = exposure.deaths + prior.alpha
        self._log_prior = prior.log_density()
        scan = self._law.scan(exposure.end[-1])
        self._unbounded = np.isinf(self._law.upper)
        self._scan = scan if prior.shape is None else self._with_prior_peak(scan)
        self._ends = self._support()

    def moments(self) -> tuple[Pair, Pair]:
        """The means and standard deviations of the reported parameters."""
        low, high = self._ends
        near = np.linspace(2 * low - high, 2 * high - low, 193)
        grid = np.union1d(self._scan, np.clip(near, self._scan[0], self._scan[-1]))
        density, rate = self._logs(grid)
        growth = 0 * grid if self._law.weibull else grid
        # A moment's integrand may reach much further than the density, or have no end.
        tilted = density + np.array([-rate, growth, -2 * rate, 2 * growth])
        counts = tilted > tilted.max(axis=1, keepdims=True) - _DROP
        endless = counts[:, -1] & self._unbounded
        if endless[:2].any():
            raise Unusable(Status.improper)
        reach = np.flatnonzero(counts[~endless].any(axis=0))
        outer = grid[max(reach[0] - 1, 0)], grid[min(reach[-1] + 1, len(grid) - 1)]
        t, sizes = _rule(np.union1d(np.linspace(low, high, 33), np.linspace(*outer, 33)), 8)
        density, rate = self._logs(t)
        weights = softmax(density + np.log(sizes))
        t, rate, weights = t[weights > 0], rate[weights > 0], weights[weights > 0]
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.array([self._count * np.exp(-rate), self._law.shape(t)])
            means = values @ weights
            relative = values / means[:, None]
            spread = (relative - 1) ** 2 @ weights + [relative[0] ** 2 @ weights / self._count, 0]
        if not (np.isfinite(means).all() and means[0] > 0):
            raise Unusable(Status.failed)
        return means, np.where(endless[2:], np.nan, np.abs(means) * np.sqrt(spread))

    def centre(self) -> tuple[Pair, Float[np.ndarray, "2 2"]]:
        """The mean and covariance of `theta`."""
        t, rate, weights, _ = self._fine
        thetas = np.array([digamma(self._count) - rate, t])
        covariance = np.cov(thetas, aweights=weights, bias=True)
        return thetas @ weights, covariance + np.diag([polygamma(1, self._count), 0])

    def quantiles(self, share: float) -> Pair:
        """Those of the reported parameters."""
        t, rate, weights, reached = self._fine
        given = np.log(gammaincinv(self._count, share)) - rate

        def excess(level: float) -> float:
            return weights @ gammainc(self._count, np.exp(np.minimum(level + rate, 700))) - share

        level = np.exp(scipy.optimize.brentq(excess, given.min() - 1, given.max() + 1))
        return np.array([level, self._law.shape(np.interp(share, reached, t))])

    def nodes(self) -> tuple[Thetas, Float[np.ndarray, " points"]]:
        """A rule for the posterior mean of any smooth function of `theta`."""
        t, sizes = _rule(np.array(self._ends), 64)
        density, rate = self._logs(t)
        scores, masses = np.polynomial.hermite_e.hermegauss(8)
        levels = np.log(gammaincinv(self._count, ndtr(scores))) - rate[:, None]
        weights = np.outer(softmax(density + np.log(sizes)), masses / masses.sum())
        return np.column_stack([levels.ravel(), np.repeat(t, len(scores))]), weights.ravel()

    def draws(self) -> Thetas:
        """Evenly spread points of equal probability, for the quantiles of any function."""
        t, rate, _, reached = self._fine
        index = np.arange(_DRAWS)
        shapes = np.interp((index + 0.5) / _DRAWS, reached, t)
        gammas = gammaincinv(self._count, (index * _STRIDE % _DRAWS + 0.5) / _DRAWS)
        return np.column_stack([np.log(gammas) - np.interp(shapes, t, rate), shapes])

    @cached_property
    def _fine(self) -> tuple[Shapes, Shapes, Shapes, Shapes]:
        """An even grid of t, with the log rate, each point's weight and the distribution."""
        t = np.linspace(*self._ends, 2049)
        density, rate = self._logs(t)
        weights = softmax(density)
        reached = np.maximum.accumulate(scipy.integrate.cumulative_simpson(weights, initial=0))
        weights[[0, -1]] /= 2
        return t, rate, weights / weights.sum(), reached / reached[-1]

    def _logs(self, t: Shapes) -> tuple[Shapes, Shapes]:
        """The log density of t up to a constant, and the log rate of the level given t."""
        rate = self._exposure.log_rate(t, self._beta)
        return t * self._exposure.total - self._count * rate + self._prior_of(t), rate

    def _prior_of(self, t: Shapes) -> Shapes:
        with np.errstate(all="ignore"):
            density = self._log_prior(self._law.shape(t))
        jacobian = 0.0 if self._law.weibull else t  # the prior is on c, not on ln c
        return np.where(np.isfinite(density), density + jacobian, -np.inf)

    def _with_prior_peak(self, scan: Shapes) -> Shapes:
        """A narrow prior could lie between the points of the scan."""
        dense = np.linspace(scan[:-1], scan[1:], 256).ravel()
        return np.union1d(scan, dense[np.argmax(self._prior_of(dense))])

    def _support(self) -> tuple[float, float]:
        """Close in on where the density counts."""
        grid = self._scan
        for _ in range(20):
            density = self._logs(grid)[0]
            counts = np.flatnonzero(density > density.max() - _DROP)
            if not len(counts) or (self._unbounded and grid[counts[-1]] == self._scan[-1]):
                raise Unusable(Status.improper)
            before, after = max(counts[0] - 1, 0), min(counts[-1] + 1, len(grid) - 1)
            if grid is not self._scan and after - before > 48:
                break
            grid = np.union1d(np.linspace(grid[before], grid[after], 97), grid[density.argmax()])
        return self._edge(grid[counts[0]], grid[before]), self._edge(grid[counts[-1]], grid[after])

    def _edge(self, inside: float, outside: float) -> float:
        """The point nearest `outside` that the prior allows."""
        if np.isfinite(self._prior_of(np.array([outside]))[0]):
            return outside
        for _ in range(6):
            between = np.linspace(inside, outside, 257)
            first_barred = max(int(np.argmin(np.isfinite(self._prior_of(between)))), 1)
            inside, outside = between[first_barred - 1 : first_barred + 1]
        return inside


def _rule(edges: Shapes, order: int) -> tuple[Shapes, Shapes]:
    (nodes, weights), width = unit_rule(order), np.diff(edges)[:, None]
    return (edges[:-1, None] + width * nodes).ravel(), (width * weights).ravel()
