"""How often each statistic rejects Gompertz's law at 5%: when it is true, and when Makeham's is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import jaxmort as jm
from experiments.harness import mean_with_error

STATISTICS = {"Pearson": "pearson", "modified": "chi2", "Dzhaparidze-Nikulin": "dn"}
_LEVEL, _SLOPE = 3e-5, 0.1
_BACKGROUNDS = {"size": 0.0, "power": 8e-4}
_CELLS = (4, 8, 20, None)


def rows(random: np.random.Generator, quick: bool) -> Iterator[dict[str, Any]]:
    designs = [("counts", deaths, _counts, 2000) for deaths in (100, 1000, 10_000)]
    designs += [("lifetimes", deaths, _lifetimes, 1000) for deaths in (100, 400)]
    for kind, deaths, draw, samples in designs[1:2] if quick else designs:
        for question, background in _BACKGROUNDS.items():
            data = draw(random, 200 if quick else samples, deaths, background)
            for cells in _CELLS:
                found = jm.fit(data, "gompertz", cells=cells).to_frame()
                for statistic, column in STATISTICS.items():
                    # A fit gives no p-value for Pearson's on lifetimes, for the reason seen here.
                    both = found[[column, f"{column}_df"]].astype(float).to_numpy()
                    tested = stats.chi2.sf(*both[both[:, 1] > 0].T)
                    yield {
                        "data": kind,
                        "deaths": deaths,
                        "cells": str(cells or "default"),
                        "question": question,
                        "statistic": statistic,
                        "samples": len(tested),
                        **mean_with_error("rejected", tested < 0.05),
                    }


def _cumulative_hazard(ages: np.ndarray, background: float) -> np.ndarray:
    return background * ages + _LEVEL * np.expm1(_SLOPE * ages) / _SLOPE


def _counts(random: np.random.Generator, samples: int, deaths: int, background: float) -> Any:
    """Poisson deaths at ages 30 to 89, in a stationary population."""
    integral = _cumulative_hazard(np.arange(30.0, 91), background)
    rates, alive = np.diff(integral), np.exp(-integral[:-1])
    exposure = deaths * alive / (alive @ rates)
    drawn = random.poisson(exposure * rates, (samples, len(rates)))
    return jm.from_arrays(np.arange(30, 90), deaths=drawn, exposure=exposure)


def _lifetimes(random: np.random.Generator, samples: int, deaths: int, background: float) -> Any:
    ages = np.linspace(0, 130, 13_001)
    spent = random.exponential(size=(samples, deaths))
    return jm.from_arrays(exit=np.interp(spent, _cumulative_hazard(ages, background), ages))
