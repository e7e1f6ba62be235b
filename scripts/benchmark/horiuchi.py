"""Horiuchi's decomposition of e0 by finite differences, as it is usually written in NumPy."""

import numpy as np

STEPS = 20


def expectancy(m: np.ndarray) -> np.ndarray:
    """Of single years along the last axis, with deaths at mid-year and an open last class."""
    q = np.minimum(m[..., :-1] / (1 + m[..., :-1] / 2), 1)
    alive = np.cumprod(1 - q, axis=-1)
    return 0.5 + alive.sum(axis=-1) + alive[..., -1] * (1 / m[..., -1] - 0.5)


def one_rate_at_a_time(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    change, parts = (b - a) / STEPS, np.zeros(len(a))
    for step in range(STEPS):
        rates = a + (step + 0.5) * change
        for age, half in enumerate(np.diag(change / 2)):
            parts[age] += expectancy(rates + half) - expectancy(rates - half)
    return parts


def all_rates_at_once(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    halves = np.diag((b - a) / STEPS / 2)
    lines = (a + (step + 0.5) / STEPS * (b - a) for step in range(STEPS))
    return np.sum([expectancy(rates + halves) - expectancy(rates - halves) for rates in lines], 0)
