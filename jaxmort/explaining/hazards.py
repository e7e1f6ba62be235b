"""Curves of any maker on common steps, by cause, with the sources of their errors.

Two errors with one source are one error. That is how curves from one regression, or sums that
share a cause, come to be correlated.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.curves.from_rates import PerStep, StepRates
from jaxmort.data import keys as keying

ByCause = Float[np.ndarray, "curves causes steps"]
Slopes = Float[np.ndarray, "curves values steps"]
Values = Float[np.ndarray, "curves values"]
Sources = Int[np.ndarray, " curves"]

NO_SOURCE = 0
_MOST_SHIFT = 5.0


@dataclass(frozen=True)
class Error:
    """Of one cause's rates: a linear function of independent standard normal variables."""

    source: Sources
    cause: int
    shared: Float[np.ndarray, "curves steps variables"]
    """What each variable that moves many steps does to their rates."""
    own: PerStep | None = None
    """The same for a table's further variables, one for each class."""
    in_class: Float[np.ndarray, "steps classes"] | None = None
    """1 for each step's class. The variables are then the same on any steps."""
    divided: bool = False
    """Whether some class has several steps."""

    def of(self, curves: np.ndarray) -> "Error":
        own = None if self.own is None else self.own[curves]
        return replace(self, source=self.source[curves], shared=self.shared[curves], own=own)

    def carried(self, slopes: Slopes) -> Float[np.ndarray, "curves values variables"]:
        """What each variable does to values that have these derivatives in the rates."""
        by_shared = slopes @ self.shared
        if self.own is None:
            return by_shared
        by_own = slopes * self.own[:, None] @ self.in_class
        return np.concatenate([by_own, by_shared], axis=2)

    def variance(self, slopes: Slopes) -> Values:
        """From this error alone."""
        if self.own is None or self.divided:
            return np.sum(self.carried(slopes) ** 2, axis=2)
        of_own = np.einsum("cvs,cvs,cs->cv", slopes, slopes, self.own**2)
        return of_own + np.sum((slopes @ self.shared) ** 2, axis=2)


class Hazards(NamedTuple):
    rates: StepRates
    """Of all causes."""
    by_cause: ByCause
    """The rates that add up to those: a table's central ones, or a formula's mean hazards."""
    shares: ByCause
    """Of the deaths."""
    errors: tuple[Error, ...] = ()
    one_death: PerStep | None = None
    """The rate that a single death makes, where rates are counted."""
    smoother: "Hazards | None" = None
    """Those of the companions of fits whose form the data chose."""

    def with_causes(self, positions: Sequence[int], count: int) -> "Hazards":
        """With each cause moved to its position among so many. Several may share one."""
        moved = 1.0 * (np.arange(count)[:, None] == np.array(positions))
        return self._replace(
            by_cause=moved @ self.by_cause,
            shares=moved @ self.shares,
            errors=tuple(replace(each, cause=positions[each.cause]) for each in self.errors),
            smoother=self.smoother and self.smoother.with_causes(positions, count),
        )

    def shifted(self, shifts: ByCause) -> "Hazards":
        """One curve, with each of these changes to the logs of its causes' hazards."""
        deaths = self.shares * np.exp(shifts)
        factor = deaths.sum(axis=1)
        rates, shares = self.rates.scaled(factor), deaths / factor[:, None]
        return Hazards(rates, shares * rates.dying[:, None], shares)

    def drawn(self, count: int) -> "Hazards":
        """One curve, with its errors drawn. They act on the logs, which keeps rates positive."""
        _, causes, steps = self.by_cause.shape
        moves = np.zeros((count, causes, steps))
        for error in self.errors:
            (root,) = error.carried(np.eye(steps)[None])
            normal = random_for(error.source[0]).standard_normal((count, root.shape[1]))
            moves[:, error.cause] += normal @ root.T
        shifts = moves / np.where(self.by_cause > 0, self.by_cause, np.inf)
        return self.shifted(np.clip(shifts, -_MOST_SHIFT, _MOST_SHIFT))


def variance_of(terms: Sequence[tuple[Error, Slopes]]) -> Values:
    """Of values, given their derivatives in the rates that each error moves."""
    variance = np.sum([error.variance(slopes) for error, slopes in terms], axis=0)
    for (one, slopes), (other, its_slopes) in combinations(terms, 2):
        if np.any(same := (one.source == other.source) & (one.source != NO_SOURCE)):
            moves = one.of(same).carried(slopes[same])
            its_moves = other.of(same).carried(its_slopes[same])
            # What was made from a source may have further variables of its own, which come last.
            both = min(moves.shape[2], its_moves.shape[2])
            variance[same] += 2 * np.sum(moves[..., :both] * its_moves[..., :both], axis=2)
    return np.maximum(variance, 0)


def sources_of(keys: keying.Keys, numbers: Iterable[np.ndarray]) -> Sources:
    """A number for each curve, the same wherever the same keys have the same numbers."""
    columns = [key.tolist() for key in keys.values()]

    def source(curve: int, own: np.ndarray) -> int:
        name = repr(sorted(str(column[curve]) for column in columns)).encode()
        digest = hashlib.blake2b(name + own.tobytes(), digest_size=7).digest()
        return 1 + int.from_bytes(digest)

    return np.array([source(*each) for each in enumerate(numbers)], np.int64)


def random_for(source: int) -> np.random.Generator:
    return np.random.default_rng(int(source))
