"""The mice of Hoel and Kimball in the forms that the estimators take."""

import numpy as np

import jaxmort as jm

HOEL_CELLS = [200, 300, 400, 500, 600]
KIMBALL_CELLS = [50, *range(70, 161, 10)]


def hoel_days():
    return np.array(jm.read("example:hoel-mice").columns["exit"])


def cohort(lifetimes, edges):
    """Deaths in the classes (lower, upper]."""
    edges = np.asarray(edges, float)
    deaths = np.bincount(np.searchsorted(edges, lifetimes) - 1, minlength=len(edges) - 1)
    return jm.from_arrays(edges[:-1], width=np.diff(edges), deaths=deaths)


def level_and_shape(fits):
    """(b, ln c) or (k, m), to which the tolerances apply."""
    level, shape = fits.params.values()
    return level, np.log(shape) if "c" in fits.params else shape
