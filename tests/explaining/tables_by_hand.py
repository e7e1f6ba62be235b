"""Life tables, Horiuchi's method and data by cause, written out in NumPy."""

import numpy as np
import pandas as pd

import jaxmort as jm

DANES = jm.read("example:denmark")
MEN, WOMEN = (DANES.sel(sex=sex, year=2012) for sex in ("male", "female"))
CAUSES = ("cancer", "heart", "other")


def rates_of(data):
    return data.columns["deaths"] / data.columns["exposure"]


def expectancy(m):
    """Single years along the last axis, with deaths at mid-year and an open last class."""
    alive = np.cumprod(1 - m[..., :-1] / (1 + m[..., :-1] / 2), axis=-1)
    return 0.5 + alive.sum(axis=-1) + alive[..., -1] * (1 / m[..., -1] - 0.5)


def horiuchi(measure, a, b, steps=60):
    """For rates of any shape. `measure` takes a batch of them."""
    halves = np.diag((b - a).ravel() / steps / 2).reshape(-1, *a.shape)
    lines = (a + (step + 0.5) / steps * (b - a) for step in range(steps))
    return sum(measure(m + halves) - measure(m - halves) for m in lines).reshape(a.shape)


def by_cause(data, seed=0):
    """A frame in which the deaths are shared at random among invented causes."""
    cells = data.to_frame()
    weights = np.exp(-(((cells["age"].to_numpy()[:, None] - [60, 95, 20]) / 40) ** 2))
    shares = weights / weights.sum(axis=1, keepdims=True)
    deaths = np.random.default_rng(seed).multinomial(cells["deaths"].astype(int), shares)
    parts = [
        cells.assign(cause=name, deaths=each) for name, each in zip(CAUSES, deaths.T, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)
