"""Score tests whose variance is measured on the same clusters as the score."""

import numpy as np


def unbounded(statistic: float, df: int, clusters: float) -> float:
    """Such a statistic cannot exceed the number of clusters, so with few it rejects too seldom.
    Bartlett's form of Wilks's test follows a chi-square closely. NaN if they are too few."""
    if clusters <= df + 2:
        return np.nan
    return -(clusters - df / 2 - 1) * np.log1p(-min(statistic / clusters, 1 - 1e-16))
