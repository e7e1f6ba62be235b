"""Weibull lives in litters, and their likelihood in plain NumPy."""

import numpy as np
import pandas as pd
from scipy import optimize, special


def litters(count=120, size=4, variance=0.6, late=True, seed=0):
    random, lives = np.random.default_rng(seed), count * size
    litter, arm = np.repeat(np.arange(count), size), random.integers(2, size=lives)
    entry, risk = random.uniform(30, 60, lives) * late, np.exp(0.7 * arm)
    if variance:
        unseen = np.bincount(litter, risk * (entry / 80) ** 4)
        risk *= random.gamma(1 / variance, variance / (1 + variance * unseen))[litter]
    death = 80 * ((entry / 80) ** 4 + random.exponential(size=lives) / risk) ** 0.25
    end = random.uniform(65, 110, lives)
    frame = {"entry": entry, "exit": np.minimum(death, end), "died": 1 * (death < end)}
    frame |= {"arm": arm, "litter": [f"L{each}" for each in litter]}
    return pd.DataFrame(frame).sample(frac=1, random_state=seed, ignore_index=True)


def by_litter(frame, theta):
    """Each litter's log-likelihood at (ln hazard at 80, power of age, log ratio[, variance])."""
    level, power, ratio, *variance = theta
    risk = np.exp(level + ratio * frame.arm)
    reached, before = (
        risk * 80 * (x / 80) ** (power + 1) / (power + 1) for x in (frame.exit, frame.entry)
    )
    log_mu = frame.died * (np.log(risk) + power * np.log(frame.exit / 80))
    sums = pd.DataFrame({"a": reached, "a0": before, "d": frame.died, "mu": log_mu})
    a, a0, d, mu = sums.groupby(frame.litter).sum().to_numpy().T
    if not variance:
        return mu - a + a0
    (v,) = variance
    rising = special.gammaln(1 / v + d) - special.gammaln(1 / v) + d * np.log(v)
    return mu + rising - (1 / v + d) * np.log1p(v * a) + np.log1p(v * a0) / v


def optimum(frame, frailty):
    start, bounds = [-3, 3, 0.5, 0.5], [(None, None)] * 3 + [(1e-6, 50)]
    size = 3 + frailty
    return optimize.minimize(
        lambda theta: -by_litter(frame, theta).sum(),
        start[:size],
        bounds=bounds[:size],
        jac="3-point",
        tol=1e-14,
    )


def differences(function, theta, step=1e-4):
    """Central ones, with a first axis of `theta`."""
    moves = step * np.eye(len(theta))
    return np.array([function(theta + m) - function(theta - m) for m in moves]) / (2 * step)


def errors(frame, theta):
    """The standard errors from the observed information, and from the sandwich by litter."""

    def scores(at):
        return differences(lambda each: by_litter(frame, each), at)

    bread = np.linalg.inv(-differences(lambda at: scores(at).sum(axis=1), theta))
    sandwich = bread @ scores(theta) @ scores(theta).T @ bread
    return np.sqrt(np.diag(bread)), np.sqrt(np.diag(sandwich))
