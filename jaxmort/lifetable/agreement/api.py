"""The graduation tests of every curve, as a table."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.inference.graduation import NAMES
from jaxmort.lifetable.agreement.outcome import Outcome
from jaxmort.lifetable.agreement.standard import against_standard
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import long_frame
from jaxmort.lifetable.standards.matching import Standard

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

_UNTESTED = Outcome(0, {}, {}, "There is no fit, so there are no tests. Its status says why.")
_DEPENDENT = (
    "These tests take the deaths as independent, so with clusters there are no p-values. For "
    "lifetimes, the fit's own chi-square allows for the clusters."
)


def tests_frame(
    data: "FitState | Data", against: "FitState | Data | None", samples: int, seed: int
) -> pd.DataFrame:
    if not isinstance(samples, Integral) or not (samples == 0 or 19 <= samples <= 100_000):
        raise InputError(f"samples is {samples!r}. Give 0, or a whole number from 19 to 100,000.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number of 0 or more.")
    notes = list(data.notes)
    if isinstance(data, Data) and against is not None:
        keys, outcomes = data.keys, against_standard(data, against, samples, seed)
        by_keys = replace(data, covariates={})
        notes += Standard(against).notes(by_keys, by_unit=True)
    elif not isinstance(data, Data) and against is None:
        keys, outcomes = data.data.keys, _of_fits(data, samples, seed)
    else:
        raise InputError(
            "Test either a fit (--model) on its own data, or observed data against a standard "
            "(--against, against=)."
        )
    remarks, parts = Remarks(keys), []
    for curve, outcome in enumerate(outcomes):
        p, how = zip(*(outcome.p.get(name, (np.nan, "")) for name in NAMES), strict=True)
        columns = {
            "test": np.array(NAMES),
            "statistic": np.array([outcome.statistics.get(name, np.nan) for name in NAMES]),
            "p": np.array(p),
            "p_from": np.where(np.isnan(p), "", how),
            "n_classes": np.array(outcome.n_classes),
        }
        parts.append((np.array([curve]), columns))
        if outcome.note:
            remarks.add(outcome.note, np.array([curve]), 0)
    return long_frame(keys, parts, (*notes, *remarks))


def _of_fits(fits: "FitState", samples: int, seed: int) -> Iterator[Outcome]:
    from jaxmort.lifetable.agreement import counts, lives

    test = lives.tested if fits.data.traits.individual else counts.tested
    fits.job.refuse_background("The graduation tests")
    for one in fits:
        fitted = one.estimates.fitted[0]
        random = np.random.default_rng(seed)
        if fitted and fits.job.clustering.independent:
            yield test(one.job, one.estimates, 0, random)._replace(p={}, note=_DEPENDENT)
        else:
            yield test(one.job, one.estimates, samples, random) if fitted else _UNTESTED
