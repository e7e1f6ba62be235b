"""Estimators that match a law to the distribution of a complete sample."""

import math

import numpy as np
import scipy  # its submodules load on first use, which keeps start-up short

from jaxmort.data import kinds
from jaxmort.engine.layouts.sample import Column, Sample
from jaxmort.engine.options import RANK_OFFSETS, Percentiles, Prior
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.estimators.direct import Found, Unusable
from jaxmort.estimators.level_shape import Exposure, LevelAndShape, OfLives
from jaxmort.inference.graduation_distances import anderson_darling, area
from jaxmort.objectives.cells import Cells

_STEEPEST = 600.0


class _Matching(OfLives):
    intervals = ("delta", "bootstrap")

    def _sample(self, curve: int) -> Sample:
        sample = Sample.of(self.job.data, curve)
        if len(sample.died.age) < 2:
            raise Unusable(Status.too_few_cells)
        if sample.kind != kinds.COMPLETE:
            raise Unusable(Status.incomplete)
        return sample


class Adaptive(_Matching):
    """The level's posterior mean given the shape, at the shape whose curve is nearest the data."""

    methods = ("adaptive-area", "adaptive-area-observed", "adaptive-ad")
    options = ("prior",)

    def check(self) -> None:
        if self.job.prior and self.job.prior.shape is not None:
            raise InputError(
                f"The method '{self.job.method}' puts no prior on the shape. Use 'bayes'."
            )
        super().check()

    def estimate(self, curve: int, cells: Cells) -> Found:
        law, sample = self.law, self._sample(curve)
        prior, method = self.job.prior or Prior(), self.job.method
        exposure, (age, lives) = Exposure.of(law, sample), sample.died
        reached = np.cumsum(lives) / np.cumsum(lives)[-1]

        def level(t: float) -> float:
            return (
                math.log(lives.sum() + prior.alpha)
                - exposure.log_rate(np.array([t]), prior.beta)[0]
            )

        def distance(t: float) -> float:
            log_level = level(t)

            def integral(ages: Column) -> Column:
                return np.exp(np.minimum(log_level + law.log_integral(t, sample.first, ages), 700))

            if method == "adaptive-ad":
                return min(lives.sum() * anderson_darling(integral(age), reached), 1e100)
            end = age[-1]
            if method == "adaptive-area":
                later = end * np.geomspace(1, 1e6, 200)
                end = later[min(np.count_nonzero(integral(later) < 40), len(later) - 1)]
            return area(age, reached, integral, sample.first, end)

        scan = _moderate(law, sample)
        scan = np.union1d(scan[::6], scan[-1])
        distances = [distance(t) for t in scan]
        best = int(np.argmin(distances))
        around = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
        tolerance = {"xatol": 1e-10 * (around[1] - around[0])}
        found = scipy.optimize.minimize_scalar(
            distance, bounds=around, method="bounded", options=tolerance
        )
        t = found.x if found.fun < distances[best] * (1 - 1e-12) else scan[best]
        if t in (scan[0], scan[-1]) and t not in (law.lower, law.upper):
            raise Unusable(Status.no_solution)
        return Found(np.array([level(t), t]), distance(t))


class Percentile(_Matching):
    """The law whose quantiles at two shares are those of the sample."""

    methods = ("percentile",)
    options = ("percentiles",)
    rising = False

    def estimate(self, curve: int, cells: Cells) -> Found:
        law, sample, percentiles = (
            self.law,
            self._sample(curve),
            self.job.percentiles or Percentiles(),
        )
        age, lives = sample.died
        if np.any(lives % 1):
            raise Unusable(Status.incomplete)
        shares = np.array([percentiles.lower, percentiles.upper])
        offset = RANK_OFFSETS[percentiles.rule]
        rank = np.clip((lives.sum() + 1 - 2 * offset) * shares + offset, 1, lives.sum())
        below, above = (
            age[np.searchsorted(np.cumsum(lives), f(rank))] for f in (np.floor, np.ceil)
        )
        quantiles = below + rank % 1 * (above - below)

        def levels(t: float) -> Column:
            return np.log(-np.log1p(-shares)) - law.log_integral(t, sample.first, quantiles)

        scan = _moderate(law, sample)
        if not np.diff(levels(scan[0])) > 0 > np.diff(levels(scan[-1])):
            raise Unusable(Status.no_solution)
        t = scipy.optimize.brentq(
            lambda t: np.diff(levels(t))[0], scan[0], scan[-1], xtol=1e-14 * np.ptp(scan) / 600
        )
        return Found(np.array([levels(t)[0], t]))


def _moderate(law: LevelAndShape, sample: Sample) -> Column:
    """The shapes at which the level does not underflow."""
    scan = law.scan(sample.last)
    limit = _STEEPEST / max(abs(law.u(np.array([sample.last]))[0]), 1.0 * law.weibull)
    return scan[: max(np.count_nonzero(scan <= limit), 2)]
