"""`graduation_tests`"""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.api.sources import is_fit
from jaxmort.errors import InputError
from jaxmort.inference.graduation import NAMES
from jaxmort.io import read
from jaxmort.lifetable.agreement.outcome import Outcome
from jaxmort.lifetable.agreement.standard import against_standard
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import long_frame

_UNTESTED = Outcome(0, {}, {}, "There is no fit, so there are no tests. Its status says why.")


def graduation_tests(
    data: Any, against: Any = None, *, samples: int = 499, seed: int = 0
) -> pd.DataFrame:
    """The tests of every curve: its keys, `test`, `statistic`, `p`, `p_from` and `n_classes`.

    Args:
        data: what `fit` returns, to test it on its own data; or observed data, with `against`.
        against: a standard: a table, another experience, or a fit to other data. It has one
            curve, or curves that the data's keys tell apart.
        samples: the simulations behind each p-value. With 0, only textbook p-values are given,
            and only where they hold.
        seed: that of the simulations, the same for each curve.
    """
    if not isinstance(samples, Integral) or not (samples == 0 or 19 <= samples <= 100_000):
        raise InputError(f"samples is {samples!r}. Give 0, or a whole number from 19 to 100,000.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number of 0 or more.")
    if is_fit(data) == (against is not None):
        raise InputError(
            "Test either a fit (--model) on its own data, or observed data against a standard "
            "(--against, against=)."
        )
    if against is None:
        curves, outcomes = data.data, _of_fits(data, samples, seed)
    else:
        curves = read(data)
        outcomes = against_standard(curves, against, samples, seed)
    remarks, parts = Remarks(curves.keys), []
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
    return long_frame(
        curves.keys, parts, (*(curves if against is not None else data).notes, *remarks)
    )


def _of_fits(fits: Any, samples: int, seed: int) -> Iterator[Outcome]:
    from jaxmort.lifetable.agreement import counts, lives

    test = lives.tested if fits.data.traits.individual else counts.tested
    for one in fits:
        fitted = one._estimates.fitted[0]
        random = np.random.default_rng(seed)
        yield test(one._job, one._estimates, samples, random) if fitted else _UNTESTED
