"""The groups into which the units of one fit are summed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.data.episodes import continues, unsplit_rows
from jaxmort.engine.blocks import padded_size
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.sample import lives_of
from jaxmort.models.base import with_arrays
from jaxmort.objectives.pooled import Groups


class Grouped(NamedTuple):
    """A group is the lives that share a frailty; or else a cluster; or else a life with amounts."""

    group: Int[np.ndarray, " units"]
    cluster: Int[np.ndarray, " groups"]
    repeats: Float[np.ndarray, " groups"]
    """How many independent and equal ones each group stands for."""

    @classmethod
    def of(cls, job: Job, curve: int) -> "Grouped":
        clustering = job.clustering
        if not (job.design and (outer := clustering.independent)):
            lives = lives_of(job.data, curve)
            repeats = lives["count"][~continues(lives)]
            return cls(unsplit_rows(lives), np.arange(len(repeats)), repeats)
        units = job.design.units_of(curve)
        group = (clustering.frailty or outer).among(units)
        cluster = np.zeros(group.max() + 1, int)
        cluster[group] = outer.among(units)
        return cls(group, cluster, np.ones(len(cluster)))

    @property
    def n_clusters(self) -> int:
        repeats = np.zeros(self.cluster.max() + 1)
        repeats[self.cluster] = self.repeats
        return round(repeats.sum())

    def padded(self, deaths: Float[np.ndarray, " units"] | None = None) -> Groups:
        """For a kernel. A frailty needs the `deaths`."""
        size = padded_size(len(self.cluster))
        copies = 1.0 * (np.arange(size) < len(self.cluster))
        if deaths is None:
            return with_arrays(Groups, copies, None, None)
        by_group = np.bincount(self.group, deaths, size).round().astype(int)
        return with_arrays(
            Groups, copies, by_group, np.arange(padded_size(int(by_group.max()) + 1))
        )
