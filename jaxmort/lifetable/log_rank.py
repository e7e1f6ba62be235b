"""The log-rank test of whether groups of lives die alike. It assumes no model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import chdtrc

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.pooling import pooled
from jaxmort.engine.frames import keyed_frame
from jaxmort.errors import InputError
from jaxmort.inference.clustered import unbounded
from jaxmort.io import read

Lives = Mapping[str, Float[np.ndarray, " lives"]]
Names = str | Sequence[str]

_MOST_GROUPS = 100
_NO_TEST = (
    "An empty test is of groups that were never at risk together when somebody died, or of too "
    "few clusters."
)


def log_rank(
    data: object, by: Names, *, strata: Names = (), cluster: str | None = None
) -> pd.DataFrame:
    """Test whether groups of lives have one hazard. Lives count from their entry.

    Args:
        data: lifetimes, as `read` returns them, or anything that it takes.
        by: the keys or spare columns whose values make the groups.
        strata: those within whose values the groups are compared.
        cluster: one within which deaths may depend on each other, as in `fit`.

    Returns:
        A row for each combination of the other keys: `statistic`, `df` and `p`.
    """
    lives: Data = read(data)
    if not lives.traits.individual or not lives.traits.placed or lives.by_amounts:
        raise InputError(
            "The log-rank test needs lives with the age at each death, and no amounts. For other "
            "data, fit a model with the groups as covariates, and see its term tests."
        )
    by, strata = ([each] if isinstance(each, str) else list(each or ()) for each in (by, strata))
    if not by or set(by) & set(strata):
        raise InputError("Name one or more columns for the groups, and others for any strata.")
    named = " + ".join(f"`{name}`" for name in (*by, *strata))
    lives, design = pooled(
        lives, {"hazard": "1"}, (named,), {"cluster": cluster} if cluster else {}
    )
    group, stratum = (_numbered(design.frame[names]) for names in (by, strata))
    if not 1 <= group.max() < _MOST_GROUPS:
        raise InputError(
            f"{' and '.join(by)} make(s) {group.max() + 1:,} group(s), and the test takes 2 to "
            f"{_MOST_GROUPS}. Name another column, or cut this one into classes."
        )
    found = np.full((len(lives), 2), np.nan)
    for curve in range(len(lives)):
        own, units = lives.take(np.array([curve])).columns, design.units_of(curve)
        clusters = design.clustering.cluster and design.clustering.cluster.among(units)
        if len(units):
            found[curve] = _tested(own, pd.factorize(group[units])[0], stratum[units], clusters)
    statistic, df = found.T
    columns = {"statistic": statistic, "df": df, "p": chdtrc(df, statistic)}
    frame = keyed_frame(lives.keys, np.arange(len(lives)), columns)
    frame.attrs["notes"] = [*lives.notes, *[_NO_TEST] * bool(np.isnan(df).any())]
    return frame


def _numbered(columns: pd.DataFrame) -> Int[np.ndarray, " lives"]:
    codes = {str(name): pd.factorize(column)[0] for name, column in columns.items()}
    return keying.group_rows(codes, len(columns))[0]


def _tested(
    lives: Lives, group: np.ndarray, stratum: np.ndarray, cluster: np.ndarray | None
) -> tuple[float, float]:
    count = group.max() + 1
    excess, variance = np.zeros(count), np.zeros((count, count))
    by_cluster = np.zeros((0 if cluster is None else cluster.max() + 1, count))
    order = np.argsort(stratum, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        sets = _RiskSets(keying.take(lives, rows), group[rows], count)
        excess, variance = excess + sets.excess(), variance + sets.variance()
        if cluster is not None:
            np.add.at(by_cluster, cluster[rows], sets.residuals())
    values, axes = np.linalg.eigh(variance)
    axes = axes[:, values > max(1e-10 * values.max(), 1e-12)]
    if not (df := axes.shape[1]):
        return np.nan, np.nan
    variance = variance if cluster is None else by_cluster.T @ by_cluster
    statistic = (excess @ axes) @ np.linalg.pinv(axes.T @ variance @ axes) @ (excess @ axes)
    statistic = statistic if cluster is None else unbounded(statistic, df, len(by_cluster))
    return statistic, np.nan if np.isnan(statistic) else df


class _RiskSets:
    """Those of one stratum, at each age at which somebody dies."""

    def __init__(self, lives: Lives, group: np.ndarray, count: int) -> None:
        self.group, self.weight, self.dead = group, lives["weight"], lives["weight"] * lives["died"]
        ages = np.unique(lives["exit"][self.dead > 0])
        # A life is at risk at the ages from `first` to before `end`. Entry at 0 includes 0.
        self.first = np.searchsorted(ages, lives["entry"], side="right") * (lives["entry"] > 0)
        self.end = np.searchsorted(ages, lives["exit"], side="right")

        def by_age(at: np.ndarray, weight: np.ndarray) -> Float[np.ndarray, "ages+1 groups"]:
            sums = np.bincount(at * count + group, weight, (len(ages) + 1) * count)
            return sums.reshape(-1, count)

        at_risk = np.cumsum(by_age(self.first, self.weight) - by_age(self.end, self.weight), 0)[:-1]
        self.by_group = by_age(self.end, self.dead)[1:]
        self.deaths, self.total = self.by_group.sum(axis=1), at_risk.sum(axis=1)
        self.shares = at_risk / self.total[:, None]

    def excess(self) -> Float[np.ndarray, " groups"]:
        """Observed less expected deaths."""
        return self.by_group.sum(axis=0) - self.deaths @ self.shares

    def variance(self) -> Float[np.ndarray, "groups groups"]:
        """The hypergeometric one, which allows for ties."""
        tied = (self.total - self.deaths) / np.where(self.total > 1, self.total - 1, np.inf)
        weighted = self.shares.T * (self.deaths * tied)
        return np.diag(weighted.sum(axis=1)) - weighted @ self.shares

    def residuals(self) -> Float[np.ndarray, "lives groups"]:
        """Each life's part of the excess."""
        own, steps = np.eye(self.shares.shape[1])[self.group], (self.deaths / self.total)[:, None]
        shares = np.pad(self.shares, ((1, 0), (0, 0)))
        hazard, of_groups = (
            np.cumsum(np.pad(steps * each, ((1, 0), (0, 0))), axis=0) for each in (1, self.shares)
        )
        expected = own * (hazard[self.end] - hazard[self.first])
        expected -= of_groups[self.end] - of_groups[self.first]
        return self.dead[:, None] * (own - shares[self.end]) - self.weight[:, None] * expected
