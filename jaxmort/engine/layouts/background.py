"""A background, on the intervals between the ages of lives."""

import numpy as np

from jaxmort.data import Data
from jaxmort.data.lifetimes import lived_between
from jaxmort.engine.layouts.sample import Column, lives_of


def expected_between(data: Data, curve: int, edges: Column) -> Column:
    """The deaths that the background alone would bring."""
    assert data.background is not None
    lives, found = lives_of(data, curve), np.zeros(len(edges) - 1)
    for (life, start, end, _), hazard in data.background.spells(lives):
        found += lived_between(edges, start, end, lives["weight"][life] * hazard)
    return found


def at_deaths(data: Data, curve: int, edges: Column) -> Column:
    """Its hazard for those who die at the end of each interval; 0 where nobody does."""
    lives, found = lives_of(data, curve), np.zeros(len(edges))
    dead = lives["died"] * lives["weight"] > 0
    found[np.searchsorted(edges, lives["exit"][dead])] = lives["background"][dead]
    return found[1:]
