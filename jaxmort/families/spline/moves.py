"""The changes that the search tries, which depend on the number of knots alone."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

POOL = 6
LANES = 16
SEPARATIONS = (1, 3, 8)
"""How far apart a new pair of knots may be, in least gaps."""
STEPS = 6

_SAME, _ONE_FEWER, _TWO_FEWER = 0, POOL, 2 * POOL


class Move(NamedTuple):
    """Take a parent from the pools, `remove` some knots, and `insert` one or two."""

    parent: Any
    remove: Any
    insert: Any
    rank: Any
    """Which peak of the score to insert at: 0 is the highest."""
    separation: Any
    window: Any
    flexible: Any
    """Whether the score lets the other knots shift."""
    fallback: Any


class Plan(NamedTuple):
    moves: Move
    """With axes of generations and lanes."""
    generations: list[range]
    """Those for each number of knots."""


@cache
def plan_for(capacity: int) -> Plan:
    levels = [_generations(n_knots, capacity) for n_knots in range(capacity + 1)]
    ends = np.cumsum([0, *map(len, levels)]).tolist()
    stacked = (zip(*moves, strict=True) for level in levels for moves in level)
    moves = Move(*map(np.array, zip(*stacked, strict=True)))
    return Plan(moves, [range(*pair) for pair in pairwise(ends)])


def _generations(n_knots: int, capacity: int) -> list[list[Move]]:
    random = np.random.default_rng(n_knots)

    def move(
        parent: int,
        insert: int,
        rank: int = 0,
        remove: Iterable[int] = (),
        separation: int = 0,
        window: tuple[float, float] = (0.0, 1.0),
    ) -> Move:
        removed = np.isin(np.arange(capacity), list(remove))
        flexible = random.random() < 0.5
        return Move(parent, removed, insert, rank, separation, window, flexible, random.random())

    def spread(parent: int, count: int) -> list[Move]:
        edges = np.linspace(0, 1, count + 1)
        return [move(parent, 1, window=(edges[i], edges[i + 1])) for i in range(count)]

    def grown() -> list[Move]:
        singles = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0), (2, 1), (3, 0), (4, 0), (5, 0)]
        pairs = [(0, 0, 0), (0, 0, 1), (0, 0, 2), (0, 1, 0), (1, 0, 0), (1, 0, 2)]
        return [move(_ONE_FEWER + parent, 1, rank) for parent, rank in singles] + [
            move(_TWO_FEWER + parent, 2, rank, separation=apart) for parent, rank, apart in pairs
        ]

    def relocated() -> Iterator[Move]:
        while True:
            for knot in random.permutation(n_knots):
                parent, rank = min(random.geometric(0.5) - 1, POOL - 1), random.geometric(0.6) - 1
                if random.random() < 0.5:
                    yield move(parent, 1, min(rank, 5), [knot])
                else:
                    near = random.random() < 0.6
                    other = knot + 1 if near else knot + random.integers(1, n_knots)
                    apart = int(random.integers(len(SEPARATIONS)))
                    yield move(parent, 2, min(rank, 5), [knot, other % n_knots], apart)

    def refined(count: int) -> list[Move]:
        return [move(_SAME + parent, 0) for parent in range(count)]

    if n_knots == 0:
        return [[move(_ONE_FEWER, 0)] * LANES]
    if n_knots == 1:
        return [spread(_ONE_FEWER, LANES)]
    changes = relocated()
    return [
        grown(),
        refined(2) + spread(_ONE_FEWER, LANES - 2),
        *(refined(2) + list(islice(changes, LANES - 2)) for _ in range((n_knots + 1) // 3)),
    ]
