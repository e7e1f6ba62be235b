"""Present values as plain sums."""

import numpy as np
import pandas as pd

SPOT = pd.Series({1: 0.01, 5: 0.045, 12.5: 0.02, 30: 0.035})


def discount(time):
    """Geometric between the terms, and at the last spot rate after them."""
    terms, rates = SPOT.index.to_numpy(), SPOT.to_numpy()
    logs = np.interp(time, [0, *terms], [0, *(-terms * np.log1p(rates))])
    return np.where(time < terms[-1], np.exp(logs), (1 + rates[-1]) ** -time)


def survival_of(q):
    """With each year's deaths spread evenly, and none left after the last."""
    alive = np.cumprod([1, *(1 - np.asarray(q))])
    return lambda time: np.interp(time, np.arange(len(alive)), alive, right=0)


def paid(chance, frequency=1, first=0.0, years=80, growth=0.0):
    count = np.arange(years * frequency)
    time = first + count / frequency
    return np.sum((1 + growth) ** (count // frequency) * discount(time) * chance(time)) / frequency


def flowing(chance, years=80):
    return paid(chance, 2000, 1 / 4000, years)
