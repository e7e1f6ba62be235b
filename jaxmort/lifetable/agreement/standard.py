"""The tests of observed data against a standard that owes nothing to them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.inference.graduation import Experience, rate_variance, statistics, textbook_p
from jaxmort.lifetable.agreement.outcome import NO_SAMPLE, Outcome, judged
from jaxmort.lifetable.observed import with_q
from jaxmort.lifetable.rates import ratio
from jaxmort.lifetable.schedule import Ages, Schedule, survivors
from jaxmort.lifetable.standards.matching import Standard
from jaxmort.lifetable.tabulation import tabulate

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

_LEAST_EXPECTED = 5
_RADIX = 100_000
_BOTH_COUNTED = "The standard has counts, so its own sampling error is allowed for."
_NO_CLASSES = Outcome(0, {}, {}, "No class has a rate in both tables, so there are no tests.")


class Curve(NamedTuple):
    """One curve's classes of finite width. `exposure` is NaN without counts."""

    edges: Ages
    m: Ages
    q: Ages
    lived: Ages
    exposure: Ages
    central: bool = True
    """Whether it was given as m, and not as q."""

    @classmethod
    def of(cls, data: Data) -> "Curve | None":
        for rates, (q,), (lived,) in with_q(data):
            closed = np.isfinite(rates.width)
            edges = np.append(rates.age[0], (rates.age + rates.width)[closed])
            m = np.where(np.isnan(rates.m[0]), ratio(q, lived), rates.m[0])
            exposure = rates.exposure[0] if data.traits.central else rates.at_risk[0] * lived
            exposure = exposure * (1 if data.traits.counted else np.nan)
            return cls(
                edges, m[closed], q[closed], lived[closed], exposure[closed], data.traits.central
            )
        return None

    def regrouped(self, edges: Ages) -> "Curve":
        """Into classes whose edges are among the present ones."""
        first = np.searchsorted(self.edges, edges - AGE_TOLERANCE)
        q, lived = (np.append(column, np.nan)[None] for column in (self.q, self.lived))
        whole = Schedule(np.zeros(1, int), self.edges, q, lived, q).regrouped(edges)
        q, lived = whole.q[0, :-1], whole.lived[0, :-1]
        m = np.where(np.diff(first) == 1, self.m[first[:-1]], ratio(q, lived))
        exposure = np.add.reduceat(np.append(self.exposure, 0), first)[:-1]
        if np.isfinite(exposure).any():
            deaths = np.add.reduceat(np.append(np.nan_to_num(self.m) * self.exposure, 0), first)
            m = ratio(deaths[:-1], exposure)
        return Curve(edges, m, q, lived, exposure)

    def rates(self, central: bool) -> tuple[Ages, Ages]:
        """The rates, and the sizes of which they are shares."""
        return (self.m, self.exposure) if central else (self.q, ratio(self.exposure, self.lived))


def table_weights(data: Data, ages: Ages, central: bool) -> Ages:
    """One curve's lx at these ages, or its Lx if `central`. Without lx, the radix is 100,000."""
    ((rates, q, lived),) = with_q(data)
    alive = _RADIX * survivors(np.nan_to_num(q))[0]
    if "lx" in data.columns:
        alive[np.searchsorted(rates.age, data.columns["age"])] = data.columns["lx"]
    return (alive * lived[0] if central else alive)[
        np.searchsorted(rates.age, ages - AGE_TOLERANCE)
    ]


def against_standard(
    data: Data, against: "FitState | Data", samples: int, seed: int
) -> Iterator[Outcome]:
    standards = against if isinstance(against, Data) else against.data
    partners = keying.partners(data.keys, len(data), standards.keys, "--against-where").tolist()
    data, tested = (tabulate(data) if data.traits.individual else data), False
    if isinstance(against, Data) and against.traits.individual:
        against = tabulate(against)
    for curve, partner in enumerate(partners):
        own = data.take(np.array([curve]))
        observed = Curve.of(own)
        if isinstance(against, Data):
            standard = Curve.of(against.take(np.array([partner])))
        else:
            standard = observed and _of_fit(_at_keys_of(against[partner], own), observed.edges)
        outcome = _NO_CLASSES
        if observed is not None and standard is not None:
            outcome = _compared(own, observed, standard, samples, np.random.default_rng(seed))
        tested |= outcome.n_classes > 0
        yield outcome
    if not tested:
        raise InputError(
            "The data and the standard have no age class with a rate in common. Check their ages "
            "and their unit of time."
        )


def _at_keys_of(fit: "FitState", curve: Data) -> "FitState":
    """At the curve's own covariates, if its keys give them all."""
    from jaxmort.analysis.given import given

    design = Standard(fit).design_for(replace(curve, covariates={}))
    if design is None:
        return fit
    return given(fit, {name: curve.keys[name][0] for name in design.variables})


def _of_fit(fit: "FitState", edges: Ages) -> Curve:
    from jaxmort.lifetable.fitted import schedule_at

    schedule = schedule_at(fit, edges)
    q, lived = schedule.q[0, :-1], schedule.lived[0, :-1]
    return Curve(edges, ratio(q, lived), q, lived, np.full(len(q), np.nan), False)


def _compared(
    data: Data, observed: Curve, standard: Curve, samples: int, random: np.random.Generator
) -> Outcome:
    shared = np.abs(observed.edges[:, None] - standard.edges).min(axis=1) <= AGE_TOLERANCE
    edges = observed.edges[shared]
    if len(edges) < 2:
        return _NO_CLASSES
    central = data.traits.central and (data.traits.counted or "lx" not in data.columns)
    (rate, size), (given, other) = (c.regrouped(edges).rates(central) for c in (observed, standard))
    if not data.traits.counted:
        size = table_weights(data, edges[:-1], central)
    counted = data.traits.counted and bool(np.isfinite(other).any())
    pooled = ratio(rate * size + given * other, size + other) if counted else given
    used = np.isfinite(rate) & (size > 0) & (pooled > 0) & (central | (pooled < 1))
    if not used.any():
        return _NO_CLASSES
    rate, size, given, other, pooled, width = (
        column[used] for column in (rate, size, given, other, pooled, np.diff(edges))
    )
    variance = rate_variance(pooled, size, central)
    if counted:
        variance = variance + rate_variance(pooled, other, central)
    experience = Experience(rate[None], given[None], size[None], variance[None], width, central)
    if not data.traits.counted:
        return judged(
            len(rate), statistics(experience._replace(variance=None)), None, note=NO_SAMPLE
        )

    def draw(sizes: Ages) -> np.ndarray:
        if central:
            return random.poisson(pooled * sizes, (samples, len(sizes))) / sizes
        lives = np.maximum(np.round(sizes), 1).astype(np.int64)
        return random.binomial(lives, pooled, (samples, len(sizes))) / lives

    found, simulated = statistics(experience), None
    if samples:
        theirs = draw(other) if counted else experience.expected
        simulated = statistics(experience._replace(observed=draw(size), expected=theirs))
    outcome = judged(len(rate), found, simulated, "simulation", _BOTH_COUNTED if counted else "")
    if np.all(pooled * (np.minimum(size, other) if counted else size) >= _LEAST_EXPECTED):
        outcome.p.update(
            {name: (p, "textbook") for name, p in textbook_p(found, len(rate)).items()}
        )
    return outcome
