"""The tests of a fit to lifetimes, with p-values from lives drawn from the fit and refitted."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from jaxmort.analysis.simulation import with_lives_drawn
from jaxmort.curves.curve import DEAD, NIL
from jaxmort.data import Data, kinds
from jaxmort.data.lifetimes import lived_between
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.lifetimes import deaths_by_lives, equal_cuts
from jaxmort.engine.layouts.sample import Column, Sample, lives_of, on_edges, relative_risks
from jaxmort.engine.schemes import PooledIndividuals, rounds, scheme_of
from jaxmort.errors import InputError
from jaxmort.fitting.resampling import refitted
from jaxmort.inference import at_ages
from jaxmort.inference.graduation import Experience, Statistics, statistics
from jaxmort.inference.graduation_distances import anderson_darling, area, kolmogorov_smirnov
from jaxmort.inference.quantities import PLAIN
from jaxmort.lifetable.agreement.many_lives import DISTANCES, simulated_by_class
from jaxmort.lifetable.agreement.outcome import LEAST_SHARE_REFITTED, NOT_REFITTED, Outcome, judged

_MOST_LIVES_DRAWN, _MANY_LIVES, _FINE_CLASSES = 50_000_000, 5000, 1500
_CLASSES_OF_RISK = 12
_TOO_MANY = (
    "These lifetimes are too many to simulate, or their weights are not whole, so there are no "
    "p-values. Test a fit to their deaths and exposures by age (--show counts, tabulate)."
)
# The ages at which a curve is tabulated, as shares of the ages observed.
_SHARES = np.append(1e-9, np.geomspace(1e-6, 50, 1400))


@dataclass(frozen=True)
class _Integral:
    """A curve's integrated hazard from age `first`, interpolated between the logs of both."""

    first: float
    age: Column
    value: Column
    spline: CubicSpline
    rescaled: tuple[Column, Column] | None = None
    """Some of its values, and those that take their place. It is linear between them."""

    @classmethod
    def of(cls, first: float, age: Column, value: Column) -> "_Integral | None":
        sound = np.logical_and.accumulate((value < DEAD) & (np.append(0, value[:-1]) < NIL))
        sound &= value > 0
        if sound.sum() < 4:
            return None
        age, value = age[sound], value[sound]
        return cls(first, age, value, CubicSpline(np.log(age - first), np.log(value)))

    def __call__(self, ages: np.ndarray) -> np.ndarray:
        inside = np.clip(ages, self.age[0], self.age[-1])
        value = np.where(ages > self.first, np.exp(self.spline(np.log(inside - self.first))), 0.0)
        return value if self.rescaled is None else np.interp(value, *self.rescaled)


def tested(job: Job, fitted: Estimates, samples: int, random: np.random.Generator) -> Outcome:
    """`job` and `fitted` hold one curve."""
    if not job.kind.placed:
        raise InputError(
            "These tests need the age at each death, but some lie in intervals. Use the fit's own "
            "chi-square, or tabulate the lifetimes first."
        )
    sample = Sample.of(job.data, 0)
    first, cuts = sample.first, equal_cuts(deaths_by_lives(job.data, 0, sample), job.test_cells)
    cuts = cuts[(cuts > first) & (cuts < sample.last)]
    ages = first + (sample.last - first) * _SHARES
    count = len(cuts) + 1
    to_the_end = sample.kind == kinds.COMPLETE and not fitted.model.tail

    def integrals(job: Job, estimates: Estimates) -> list[_Integral | None]:
        values = estimates.values_of(
            lambda each: [(at_ages.cumulative_hazard(each, ages, first), PLAIN)]
        )
        curves = [_Integral.of(first, ages, row) for row in values]
        return [
            integral and _of_those_at_risk(job, curve, estimates, integral, cuts)
            for curve, integral in enumerate(curves)
        ]

    (own,) = integrals(job, fitted)
    if own is None:
        return Outcome(count, {}, {}, "The fitted hazard is not valid, so there are no tests.")
    found, weight = _statistics(job.data, 0, own, cuts, to_the_end), job.data.columns["weight"]
    if not samples:
        return judged(count, found, None)
    if weight.sum() > _MANY_LIVES and job.method == "mle":
        edges = _fine_edges(sample, cuts)
        seen = _in_classes(job.data, 0, own, edges[1:-1])[0]
        by_deaths = not isinstance(job.test_cells, tuple)
        binned, simulated = simulated_by_class(
            fitted, edges, cuts, by_deaths, seen, samples, random
        )
        # A distance is judged as the fine classes show it.
        simulated |= {n: simulated[n] * found[n] / binned[n] for n in DISTANCES if n in found}
        return judged(count, found, {name: simulated[name] for name in found}, "bootstrap")
    if np.any(weight % 1) or weight.sum() * samples > _MOST_LIVES_DRAWN:
        return judged(count, found, None, note=_TOO_MANY)
    each = []
    for at_once in rounds(samples, int(weight.sum())):
        again = with_lives_drawn(job, fitted, at_once, random)
        batches = scheme_of(again).batches_for(fitted.model)
        refits = integrals(again, refitted(again, batches, fitted))
        for index, refit in enumerate(refits):
            if refit is not None:
                each.append(_statistics(again.data, index, refit, cuts, to_the_end))
    if len(each) < LEAST_SHARE_REFITTED * samples:
        return judged(count, found, None, note=NOT_REFITTED)
    simulated = {name: np.concatenate([one[name] for one in each]) for name in found}
    return judged(count, found, simulated, "bootstrap")


def _of_those_at_risk(
    job: Job, curve: int, estimates: Estimates, integral: _Integral, cuts: Column
) -> _Integral:
    """Where lives differ in their hazards, the data show the mean of those who are at risk."""
    scheme = scheme_of(job)
    if not isinstance(scheme, PooledIndividuals):
        return integral
    sample, shares = Sample.of(job.data, curve), np.linspace(0, 1, _CLASSES_OF_RISK + 1)
    even = sample.first + shares * (sample.last - sample.first)
    edges = np.concatenate([np.quantile(sample.ages(), shares), even, cuts])
    edges = np.unique(np.clip(edges, sample.first, sample.last))
    hazards = scheme.hazard_of_units(estimates, curve, edges)
    fine = np.union1d(sample.ages(), edges)
    at_risk, owner = sample.at_risk(fine), np.searchsorted(edges, fine[:-1], side="right") - 1
    lived, expected = (
        np.bincount(owner, at_risk * np.diff(each)) for each in (fine, integral(fine))
    )
    ratio = np.divide(hazards * lived, expected, np.ones(len(lived)), where=expected > 0)
    before = np.append(integral(edges), integral.value[-1] + 1)
    after = np.cumsum(np.append(0, np.append(ratio, ratio[-1]) * np.diff(before)))
    return replace(integral, rescaled=(before, after))


def _fine_edges(sample: Sample, cuts: Column) -> Column:
    shares = np.linspace(0, 1, _FINE_CLASSES)
    even = sample.first + shares[::4] * (sample.last - sample.first)
    by_deaths = np.quantile(sample.died.age, shares, method="nearest")
    return np.unique(np.concatenate([even, by_deaths, cuts, [sample.last]]).clip(sample.first))


class _Steps(NamedTuple):
    """Between all the ages in a sample."""

    edges: Column
    at_risk: Column
    deaths: Column
    reached_by: Column
    """The curve's integrated hazard at each edge."""


def _in_classes(
    data: Data, curve: int, integral: _Integral, cuts: Column
) -> tuple[Experience, _Steps]:
    sample = Sample.of(data, curve)
    edges = np.union1d(sample.ages(), cuts)
    at_risk, deaths = sample.at_risk(edges), on_edges(sample.died, edges)[1:]
    reached_by = integral(edges)
    group = np.searchsorted(cuts, edges[:-1], side="right")
    died, expected, exposure, width = (
        np.bincount(group, column, len(cuts) + 1)
        for column in (
            deaths,
            at_risk * np.diff(reached_by),
            at_risk * np.diff(edges),
            np.diff(edges),
        )
    )
    variance = expected
    if data.by_amounts:
        lives = lives_of(data, curve)
        squares = lived_between(
            edges,
            lives["entry"],
            lives["exit"],
            lives["weight"] * lives["amounts"] * relative_risks(lives),
        )
        variance = np.bincount(group, squares / np.diff(edges) * np.diff(reached_by), len(cuts) + 1)
    size = np.where(exposure > 0, exposure, 1.0)[None]
    seen = Experience(died / size, expected / size, size, variance / size**2, width, True)
    return seen, _Steps(edges, at_risk, deaths, reached_by)


def _statistics(
    data: Data, curve: int, integral: _Integral, cuts: Column, to_the_end: bool
) -> Statistics:
    """The actuary's tests on the classes between `cuts`, and the distances to Kaplan-Meier."""
    seen, (edges, at_risk, deaths, reached_by) = _in_classes(data, curve, integral, cuts)
    found, last = statistics(seen), edges[-1]
    dead = deaths > 0
    if not dead.any():
        return found
    age, at_deaths = edges[1:][dead], reached_by[1:][dead]
    reached = 1 - np.cumprod(1 - deaths[dead] / np.maximum(at_risk, deaths)[dead])
    at_end = np.inf if reached[-1] == 1 else float(integral(np.array(last)))
    end = max(integral.age[-1], last) if to_the_end else last
    distances = {
        "kolmogorov_smirnov": kolmogorov_smirnov(at_deaths, reached, at_end),
        "anderson_darling": deaths.sum() * anderson_darling(at_deaths, reached, at_end),
        "area": area(age, reached, integral, integral.first, end),
    }
    return found | {name: np.array([value]) for name, value in distances.items()}
