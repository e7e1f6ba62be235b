"""One curve's lifetimes as weighted ages of entry, censoring and death.

The likelihood is a sum of smooth functions over each set of ages. So the many ages in a short span
can give way to two with the same first four moments, which is exact for cubics.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.data import Data, kinds
from jaxmort.data.episodes import continues
from jaxmort.data.kinds import Kind
from jaxmort.data.lifetimes import effective_amounts, lived_between

Column = Float[np.ndarray, " rows"]

MOST_AGES = 8192
_SPANS = 1024
_HAIR = 1e-11


class Masses(NamedTuple):
    """Distinct ages in order, and the lives at each."""

    age: Column
    lives: Column

    @classmethod
    def of(cls, age: Column, lives: Column | float) -> "Masses":
        """`lives` may be one number for all the ages, which makes sorting far cheaper."""
        if not len(age):
            return cls(age, age)
        if np.ndim(lives):
            order = np.argsort(age)
            age, lives = age[order], np.asarray(lives)[order]
        elif age[0] == age[-1] and age.min() == age.max():
            return cls(age[:1], np.full(1, lives * len(age)))
        else:
            age, lives = np.sort(age), np.broadcast_to(lives, age.shape)
        rises = age[1:] > age[:-1]
        if rises.all():
            return cls(age, lives)
        first = np.flatnonzero(np.append(True, rises))
        return cls(age[first], np.add.reduceat(lives, first))

    def condensed(self, breaks: Column, fineness: int) -> "Masses":
        """Two Gauss nodes for each span. No span crosses a break, and the extreme ages stay."""
        count, spans = len(self.age), _SPANS * fineness
        if count <= MOST_AGES:
            return self
        # Spans shrink towards both ends, where ages are sparse and a hazard may be singular.
        near_end = np.geomspace(1, count / 32, 192 * fineness).astype(int)
        even = np.linspace(self.age[0], self.age[-1], spans // 4)
        graded = np.geomspace(self.age[1], self.age[-1], spans // 4)
        by_age = np.searchsorted(self.age, np.concatenate([breaks, even, graded]), side="right")
        ranks = np.arange(spans) * count // spans
        first = np.unique(np.concatenate([ranks, near_end, count - near_end, by_age]))
        first = first[first < count]
        sizes, total = np.diff(first, append=count), np.add.reduceat(self.lives, first)
        mean = np.add.reduceat(self.lives * self.age, first) / total
        centred = self.age - np.repeat(mean, sizes)
        squares = self.lives * centred * centred
        variance = np.where(sizes > 1, np.add.reduceat(squares, first) / total, 1.0)
        skew = np.add.reduceat(squares * centred, first) / (2 * total * variance)
        reach = np.sqrt(variance + skew**2)
        nodes = mean + skew + np.outer([-1, 1], reach)
        nodes = np.clip(nodes, self.age[first], self.age[first + sizes - 1])
        lives = total * (1 + np.outer([1, -1], skew / reach)) / 2
        return Masses.of(nodes.ravel(), lives.ravel())


class Sample(NamedTuple):
    """A life whose death lies in a bracket is censored at the bracket's start."""

    entered: Masses
    censored: Masses
    died: Masses
    brackets: Float[np.ndarray, "brackets 2"]
    bracket_lives: Column
    by_amounts: bool = False
    has_background: bool = False

    @classmethod
    def of(cls, data: Data, curve: int) -> "Sample":
        columns = lives_of(data, curve)
        lightest, heaviest = columns["weight"].min(initial=np.inf), columns["weight"].max(initial=0)
        if lightest == 0:
            columns = {name: column[columns["weight"] > 0] for name, column in columns.items()}
        entry, exit, weight = columns["entry"], columns["exit"], columns["weight"]
        upper, dead = columns.get("upper", exit), columns["died"] > 0
        vague = np.flatnonzero(upper > exit) if "upper" in columns else np.zeros(0, int)
        dead[vague] = False
        pairs, which = np.unique(exit[vague] + 1j * upper[vague], return_inverse=True)

        goes_on = continues(columns)  # nobody enters or leaves where a life was split

        def masses(age: Column, chosen: np.ndarray) -> Masses:
            lives = heaviest if lightest == heaviest else weight.compress(chosen)
            return Masses.of(age.compress(chosen), lives)

        return cls(
            masses(entry, ~goes_on),
            masses(exit, ~dead & ~np.roll(goes_on, -1)),
            masses(exit, dead),
            np.column_stack([pairs.real, pairs.imag]),
            np.bincount(which, weight[vague]),
            data.by_amounts,
            data.has_background,
        )

    @property
    def kind(self) -> Kind:
        if len(self.brackets):
            return kinds.BRACKETED
        whole = not len(self.censored.age) and len(self.entered.age) <= 1 and not self.by_amounts
        return kinds.COMPLETE if whole and not self.has_background else kinds.LIFETIMES

    @property
    def first(self) -> float:
        return float(self.entered.age[0])

    @property
    def last(self) -> float:
        ends = (self.censored.age[-1:], self.died.age[-1:], self.brackets[:, 1])
        return float(np.concatenate(ends).max())

    def condensed(self, breaks: Column) -> "Sample":
        """The same likelihood from fewer ages, unless that would leave fewer than none at risk."""
        sets = (self.entered, self.censored, self.died)
        if max(len(masses.age) for masses in sets) <= MOST_AGES:
            return self
        for fineness in (1, 4, 16):
            entered, censored, died = (masses.condensed(breaks, fineness) for masses in sets)
            died = self.died if self.has_background else died  # each has its own
            smaller = self._replace(entered=entered, censored=censored, died=died)
            if smaller.at_risk(smaller.ages()).min() >= 0:
                return smaller
        return self

    def ages(self) -> Column:
        ages = (self.entered.age, self.censored.age, self.died.age, self.brackets.ravel())
        return np.unique(np.concatenate(ages))

    def at_risk(self, edges: Column) -> Column:
        """The lives between consecutive edges, which must include every age in the sample."""
        change = on_edges(self.entered, edges) - on_edges(self.censored, edges)
        lives = np.cumsum(change - on_edges(self.died, edges))[:-1]
        return np.where(np.abs(lives) > 1e-12 * self.entered.lives.sum(), lives, 0.0)


def lives_of(data: Data, curve: int) -> dict[str, Column]:
    """One curve's columns as they are fitted. With amounts, `weight` holds them, and `count` the
    number of lives."""
    rows = slice(*data.offsets[curve : curve + 2])
    columns = {name: column[rows] for name, column in data.columns.items()}
    ends = columns.get("upper", columns["exit"])
    if not ends.all():
        # A hazard may be 0 or infinite at age 0, so deaths there are put just after it.
        soon = min(ends[ends > 0].min(initial=np.inf) / 2, ends.max() / 1000)
        columns["exit"] = np.where(ends > 0, columns["exit"], soon)
        columns["weight"] = columns["weight"] * ((ends > 0) | (columns["died"] * soon > 0))
    if data.has_background:
        columns["exit"] = _deaths_apart(columns)
    if data.by_amounts:
        columns["count"] = count = columns["weight"]
        columns["amounts"] = effective_amounts(count * ~continues(columns), columns["amounts"])
        columns["weight"] = count * columns["amounts"]
    return columns


def _deaths_apart(lives: dict[str, Column]) -> Column:
    """The exits, moved by a hair so that deaths at one age share their background."""
    exit, (dead,) = lives["exit"].copy(), np.nonzero(lives["died"])
    pairs = np.column_stack([exit[dead], lives["background"][dead]])
    distinct, which = np.unique(pairs, axis=0, return_inverse=True)
    rank = np.arange(len(distinct)) - np.searchsorted(distinct[:, 0], distinct[:, 0])
    exit[dead] -= (
        np.minimum(_HAIR * exit[dead], (exit - lives["entry"])[dead] / len(exit))
        * rank[which.ravel()]
    )
    return exit


def relative_risks(lives: dict[str, Column]) -> Column:
    """Each life's hazard over that by amounts, as a power of its amount. The rich die later, so
    the variance of weighted deaths is less than one hazard for all would give."""
    entry, exit, count, amounts = (lives[name] for name in ("entry", "exit", "count", "amounts"))
    dead, paid = count * lives["died"], amounts[(amounts > 0) & ~continues(lives)]
    typical = np.median(paid) if len(paid) else 1.0
    if np.count_nonzero(dead) < 50:
        return np.ones(len(exit))
    logs = np.log(np.maximum(amounts / typical, 0.05) / 0.05)  # not negative, as weights must be
    edges = np.unique([entry.min(), *np.quantile(exit[dead > 0], np.arange(1, 8) / 8), exit.max()])
    deaths, power = np.histogram(exit, edges, weights=dead)[0], 0.0
    for _ in range(4):  # Newton's steps for a hazard that is level within each band of age
        risk = count * np.exp(power * logs)
        lived, first, second = (lived_between(edges, entry, exit, risk * logs**n) for n in range(3))
        mean = first / (lived := np.maximum(lived, 1e-300))
        information = deaths @ (second / lived - mean**2) + 25
        power = np.clip(power + (dead @ logs - deaths @ mean - 25 * power) / information, -1, 1)
    weight, risk = lives["weight"] * (exit - entry), np.exp(power * logs)
    return risk * weight.sum() / max(weight @ risk, 1e-300)


def on_edges(masses: Masses, edges: Column) -> Column:
    return np.bincount(np.searchsorted(edges, masses.age), masses.lives, len(edges)).astype(float)
