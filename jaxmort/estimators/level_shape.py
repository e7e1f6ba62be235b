"""Gompertz's and Weibull's laws as one family: mu(x) = a exp(t u(x)).

For Gompertz, a = b, t = ln c and u = x. For Weibull, a = k, t = m and u = ln x. In both, the
solver's `theta` is (ln a, t).
"""

from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

from jaxmort.data import kinds
from jaxmort.engine.layouts.sample import Column, Sample
from jaxmort.errors import InputError
from jaxmort.estimators.direct import Direct
from jaxmort.models.classical import Gompertz, Weibull
from jaxmort.models.settings import constrained

Shapes = Float[np.ndarray, " shapes"]

_SCAN = np.append(0, np.geomspace(1e-4, 1e7, 360))
_MOST_AT_ONCE = 1_000_000


class LevelAndShape(NamedTuple):
    weibull: bool
    lower: float
    upper: float
    """The bounds of t."""

    def u(self, age: Column) -> Column:
        with np.errstate(divide="ignore"):
            return np.log(age) if self.weibull else age

    def shape(self, t: Shapes) -> Shapes:
        """The reported parameter, c or m."""
        with np.errstate(over="ignore"):
            return t if self.weibull else np.exp(t)

    def log_integral(self, t: Shapes | float, start: Column | float, end: Column) -> Column:
        """The log of the integral of exp(t u) between two ages."""
        rate = np.asarray(t) + self.weibull
        rate = np.where(rate == 0, 1e-100, rate)
        top = self.u(end)
        with np.errstate(divide="ignore", invalid="ignore"):
            span = np.where(end > start, top - self.u(np.asarray(start)), 0.0)
            return rate * top + np.log(-np.expm1(-rate * span) / rate)

    def scan(self, oldest: float) -> Shapes:
        """Values of t that cover its bounds, most closely near the lower one."""
        unit = 1.0 if self.weibull else 1 / oldest
        lowest = min(max(self.lower, -50 * unit), self.upper)
        offsets = unit * _SCAN
        values = np.concatenate([lowest + offsets, offsets, -offsets, [self.upper]])
        return np.unique(values[(values >= lowest) & (values <= self.upper) & np.isfinite(values)])


class Exposure(NamedTuple):
    """What the likelihood needs of a sample: it is a^deaths exp(t total - a R(t))."""

    law: LevelAndShape
    deaths: float
    total: float
    start: Column
    end: Column
    log_at_risk: Column

    @classmethod
    def of(cls, law: LevelAndShape, sample: Sample) -> "Exposure":
        total = float(sample.died.lives @ law.u(sample.died.age))
        sample = sample.condensed(np.empty(0))
        edges = sample.ages()
        at_risk = sample.at_risk(edges)
        seen = at_risk > 0
        intervals = edges[:-1][seen], edges[1:][seen], np.log(at_risk[seen])
        return cls(law, float(sample.died.lives.sum()), total, *intervals)

    def log_rate(self, t: Shapes, beta: float) -> Shapes:
        """The log of 1/beta + R(t): the rate of the level's gamma posterior, given the shape."""
        parts = np.array_split(t[:, None], 1 + len(t) * len(self.start) // _MOST_AT_ONCE)
        terms = (self.law.log_integral(part, self.start, self.end) for part in parts)
        exposure = np.concatenate([logsumexp(each + self.log_at_risk, axis=1) for each in terms])
        return np.logaddexp(exposure, -np.log(beta))


class OfLives(Direct):
    """An estimator of either law from exact lifetimes."""

    assessed_by = "mle"
    rising: ClassVar[bool] = True
    """Whether the shape is by default confined to a hazard that rises."""

    def check(self) -> None:
        job, method = self.job, self.job.method_name
        if type(job.model) not in (Gompertz, Weibull):
            raise InputError(
                f"The method '{method}' applies to the models gompertz and weibull only."
            )
        if job.kind != kinds.LIFETIMES:
            raise InputError(
                f"The method '{method}' needs individual lifetimes with exact ages at death, and "
                "these data give only classes or intervals. Use 'mle'; or give each class's "
                "midpoint as a lifetime, with its deaths as the weight."
            )
        shape = self.family.model.names[1]
        if job.fix or job.start or set(job.bounds) - {shape}:
            raise InputError(
                f"The method '{method}' takes bounds on {shape}, but no other bounds, fixed values "
                "or starts. Remove them."
            )

    @cached_property
    def law(self) -> LevelAndShape:
        model, bounds = self.family.model, self.job.bounds
        shape, weibull = (
            constrained(model.name, model.parameters, {}, bounds, {})[0][1],
            model.name == Weibull.name,
        )
        lower = 0.0 if self.rising and not bounds else shape.internal(shape.lower)
        lower, upper = max(lower, -0.999 if weibull else -np.inf), shape.internal(shape.upper)
        if not lower < upper:
            raise InputError(f"The bounds of {shape.name} leave it no room. Widen them.")
        return LevelAndShape(weibull, lower, upper)

    def second_bounds(self) -> tuple[float, float]:
        return self.law.lower, self.law.upper
