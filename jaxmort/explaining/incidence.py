"""The chance of dying of each cause by an age, while the others act too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from jaxmort.curves.from_rates import ROWS, StepRates
from jaxmort.curves.path_errors import SUMS_AT_ONCE
from jaxmort.curves.steps import PerAge, Steps, checked_ages
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.explaining.hazards import Hazards, Values, variance_of
from jaxmort.explaining.makers.base import Maker, common_steps
from jaxmort.explaining.summary import Found, Reading, of_death, summarised, with_interval
from jaxmort.explaining.sums import ages_of, each_curve
from jaxmort.fitting.runner import Progress
from jaxmort.lifetable.chiang import NO_COUNTS
from jaxmort.lifetable.classes import class_starts
from jaxmort.lifetable.nonparametric import risk_sets
from jaxmort.lifetable.rates import Remarks, ratio
from jaxmort.models.base import AnyArray
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

_NOT_FOLLOWED = "Nobody is followed past age {age}, so the chances after it are empty."
_EMPTY = "A value is empty where a cause has no fit or no rate at some earlier age."


class Part(NamedTuple):
    """Some curves with the same ages. Values run over the causes, and within each over ages."""

    curves: Int[np.ndarray, " curves"]
    ages: PerAge
    found: Found


class Incidences(NamedTuple):
    keys: keying.Keys
    causes: np.ndarray
    since: float
    parts: list[Part]
    notes: list[str]


def _deaths(rates: StepRates, own: AnyArray) -> AnyArray:
    """In each step, of those alive at the first, for a cause that has this part of the rate."""
    xp, entering = own.__array_namespace__(), rates.dying + rates.surviving
    staying = xp.concatenate(
        [xp.ones_like(entering[..., :1]), (rates.surviving / entering)[..., :-1]], -1
    )
    return xp.cumprod(staying, axis=-1) * own / entering


@dataclass
class _ByAge(Reading):
    steps: Steps
    ages: PerAge
    causes: int

    def __post_init__(self) -> None:
        self.size = len(self.ages) * self.causes
        self.counts = 1.0 * (self.steps.start < self.ages[:, None] - 1e-9)

    def values(self, hazards: Sequence[Hazards], of_draws: bool = False) -> Values:
        (own,) = hazards
        rates = take_rows(own.rates, np.s_[:, None])
        deaths = _deaths(rates, own.shares * rates.dying)
        found = np.where(
            np.isnan(deaths) @ self.counts.T > 0, np.nan, np.nan_to_num(deaths) @ self.counts.T
        )
        return found.reshape(len(found), -1)

    def with_variance(self, hazards: Sequence[Hazards]) -> tuple[Values, Values]:
        (own,), variances = hazards, []
        rates = StepRates(*np.nan_to_num(own.rates, nan=0.5))
        blocks = np.pad(self.counts, ((0, -len(self.ages) % SUMS_AT_ONCE), (0, 0)))
        blocks, curves = blocks.reshape(-1, SUMS_AT_ONCE, blocks.shape[1]), len(rates.dying)
        for cause in range(self.causes):
            rows = take_rows((rates, own.shares[:, cause]), np.arange(curves).repeat(len(blocks)))
            found = _slopes((*rows, np.tile(blocks, (curves, 1, 1))), placement().rows(ROWS))
            in_all, in_own = (e.reshape(curves, -1, e.shape[2])[:, : len(self.ages)] for e in found)
            terms = [
                (each, in_all + in_own if each.cause == cause else in_all) for each in own.errors
            ]
            variances.append(variance_of(terms))
        return self.values(hazards), np.hstack(variances)


@Kernel
def _slopes(rows: tuple[StepRates, Array, Array], count: Count) -> tuple[Array, Array]:
    """Of sums of a cause's deaths: in the rates of all causes, and further in its own."""

    def one(
        rates: StepRates, share: Array, sums: Float[Array, "sums steps"]
    ) -> tuple[Array, Array]:
        def deaths(by: Array, own: Array) -> Array:
            return jnp.asarray(_deaths(rates.raised(by), own))

        _, pull_back = jax.vjp(deaths, jnp.zeros_like(share), share * rates.dying)
        return jax.vmap(pull_back)(sums)

    return map_rows(one, rows, count, None)


def of_curves(
    maker: Maker,
    ages: ArrayLike | None,
    since: float | None,
    level: float,
    progress: Progress | None,
) -> Incidences:
    assert maker.causes is not None
    rows, parts = each_curve(maker), []
    (start,) = ages_of(rows.ages(), since).tolist()
    for some, own in rows.alike():
        last = max(each.last for each in own)
        usual = np.array(own[0].edges[:-1]) if own[0].edges else class_starts(None, start, last)
        usual = np.append(usual[(usual > start) & (usual <= last)], np.inf)
        wanted = usual if ages is None else _checked(ages, start)
        finite = np.append(wanted[np.isfinite(wanted)], start)
        steps = common_steps(own, finite[:0], finite, to_the_end=bool(np.isinf(wanted).any()))
        reading = _ByAge(steps, wanted, len(maker.causes))
        parts.append(
            Part(some, wanted, summarised(reading, rows.take(some), level, of_death, progress))
        )
    notes = [*maker.notes, *maker.notes_on_tables, *[NO_COUNTS] * maker.is_exact]
    notes += [_EMPTY] * any(np.isnan(part.found.estimate).any() for part in parts)
    return Incidences(maker.keys, maker.causes, start, parts, notes)


def of_lives(lives: Data, ages: ArrayLike | None, since: float | None, level: float) -> Incidences:
    """Aalen and Johansen's estimator, with the variance of Greenwood's kind."""
    start = lives.columns["entry"].min() if since is None else checked_ages(since).item()
    lives = lives if since is None else lives.between(start, np.inf)
    remarks, parts = Remarks(lives.keys), []
    for curve in np.flatnonzero(np.diff(lives.offsets)).tolist():
        own = lives.take(np.array([curve]))
        sets, last = risk_sets(own.columns), own.columns["exit"].max()
        wanted = np.union1d(sets.age, last) if ages is None else _checked(ages, start)
        hazard, reached = sets.deaths / sets.at_risk, np.searchsorted(sets.age, wanted, "right")
        each = []
        for died in own.by_cause.values():
            of_cause = risk_sets({**own.columns, "died": died * own.columns["died"]})
            share = np.zeros(len(hazard))
            share[np.searchsorted(sets.age, of_cause.age)] = of_cause.deaths / of_cause.at_risk
            each.append(np.pad(_aalen_johansen(hazard, share, sets.effective), ((0, 0), (1, 0))))
        unknown = (wanted > last) & np.all(hazard < 1)
        remarks.add(_NOT_FOLLOWED, np.array([curve])[: int(unknown.any())], last)
        chance, variance = np.where(unknown, np.nan, np.array(each)[..., reached]).swapaxes(0, 1)
        se, df = np.sqrt(np.maximum(variance, 0)), np.full((1, 1), np.inf)
        found = with_interval(chance.reshape(1, -1), se.reshape(1, -1), df, level, of_death)
        parts.append(Part(np.array([curve]), wanted, found))
    causes = np.array([*lives.by_cause], object)
    return Incidences(lives.keys, causes, start, parts, [*lives.notes, *remarks])


def _aalen_johansen(hazard: PerAge, own: PerAge, at_risk: PerAge) -> Float[np.ndarray, "2 ages"]:
    """The chance by each age at death, and its variance."""
    alive = np.cumprod(np.append(1, 1 - hazard))[:-1]
    chance = np.cumsum(alive * own)
    greenwood, both = np.nan_to_num(ratio(hazard, at_risk * (1 - hazard))), alive * own / at_risk
    # Sums over earlier deaths of (chance now - chance then) to a power, with the square opened up.
    of_all = chance**2 * np.cumsum(greenwood) - 2 * chance * np.cumsum(chance * greenwood)
    of_all += np.cumsum(chance**2 * greenwood)
    crossed = chance * np.cumsum(both) - np.cumsum(chance * both)
    return np.array([chance, of_all + np.cumsum(alive * both * (1 - own)) - 2 * crossed])


def _checked(ages: ArrayLike, since: float) -> PerAge:
    """An infinite age stands for the whole of life."""
    endless = np.ravel(np.array(ages, object)) == np.inf
    return np.where(
        endless,
        np.inf,
        checked_ages(np.where(endless, since, np.ravel(np.array(ages, object))), since),
    )
