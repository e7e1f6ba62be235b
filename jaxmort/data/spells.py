"""Lives, cut into parts at ages or at other times."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Column = Float[np.ndarray, " rows"]

_HAIR = 1e-10


class Spells(NamedTuple):
    """Parts of the time for which lives are observed."""

    life: Int[np.ndarray, " spells"]
    start: Column
    end: Column
    died: Column

    def cut(
        self, edges: Float[np.ndarray, " edges"], origin: Column | float = 0.0
    ) -> tuple["Spells", np.ndarray]:
        """At these times after an origin; and the class of each part. A death on an edge counts
        below it."""
        first = np.searchsorted(edges, self.start - origin + _HAIR) - 1
        last = np.searchsorted(edges, self.end - origin - _HAIR) - 1
        first = np.maximum(first, 0)
        count = np.maximum(last - first, 0) + 1
        whole = np.repeat(np.arange(len(first)), count)
        step = np.arange(len(whole)) - np.repeat(np.cumsum(count) - count, count)
        at, is_last = first[whole] + step, step == count[whole] - 1
        shift = np.broadcast_to(origin, first.shape)[whole]
        start = np.where(step == 0, self.start[whole], edges[at] + shift)
        end = np.where(is_last, self.end[whole], np.append(edges, np.inf)[at + 1] + shift)
        return Spells(self.life[whole], start, end, self.died[whole] * is_last), at
