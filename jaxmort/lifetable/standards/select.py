"""Select rates, which hold for the first years after a life's entry."""

from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Int

from jaxmort.data import Data, build_table
from jaxmort.data import keys as keying
from jaxmort.lifetable.standards.rates import PerUnit, StandardRates

_OF_SELECTION = ("issue_age", "duration")


def parted(standard: Data, data: Data) -> Data:
    """A table with a curve for each age at issue or duration, as ultimate rates with their
    `select_rates`; unless the data have that key themselves."""
    named = [name for name in _OF_SELECTION if name in standard.keys and name not in data.keys]
    if not named or not data.traits.individual or len(set(standard.keys[named[0]])) == 1:
        return standard
    labels = [str(label).removesuffix("+") for label in standard.keys[named[0]].tolist()]
    number = np.array(
        [float(each) if each.replace(".", "").isdecimal() else np.nan for each in labels]
    )
    others = {n: key for n, key in standard.keys.items() if n not in (*_OF_SELECTION, "table")}
    is_select, curve = np.isfinite(number), standard.curve_of_row
    since = standard.columns["age"] - number[curve] if named[0] == "issue_age" else number[curve]
    (rows,) = np.nonzero(is_select[curve])
    keys = {**keying.take(others, curve[rows]), "duration": since[rows] - np.nanmin(since)}
    columns = keying.take(standard.columns, rows)
    select = build_table(columns["age"], columns, width=1.0, keys=keys)

    ultimate, standard = np.flatnonzero(~is_select), replace(standard, keys=others)
    if not len(ultimate) and named[0] == "duration":
        ultimate = np.flatnonzero(number == number.max())
    if len(ultimate):
        return replace(standard.take(ultimate), select_rates=select)
    # No rate holds after the select period.
    firsts = np.unique(keying.group_rows(others, len(standard))[0], return_index=True)[1]
    blank = standard.take(firsts)
    unknown = {n: np.nan * each for n, each in blank.columns.items() if n not in ("age", "width")}
    return replace(blank, columns={**blank.columns, **unknown}, select_rates=select)


def by_duration(standard: Data, curve: int) -> dict[int, StandardRates]:
    """Those that go with one ultimate curve."""
    if (select := standard.select_rates) is None:
        return {}
    own = np.ones(len(select), bool)
    for name in select.keys.keys() & standard.keys.keys():
        own &= select.keys[name].astype(str) == str(standard.keys[name][curve])
    durations, chosen = select.keys["duration"], np.flatnonzero(own).tolist()
    return {int(durations[at]): StandardRates.of_table(cast(Data, select), at) for at in chosen}


def select_hazards(
    rates: dict[int, StandardRates], selected_at: PerUnit, duration: Int[np.ndarray, " units"]
) -> PerUnit:
    """In each whole year after selection at an age last birthday. NaN where there is none."""
    found, age = np.full(len(duration), np.nan), np.floor(selected_at + 1e-6) + duration
    for years in rates.keys() & np.unique(duration).tolist():
        (own,) = np.nonzero(duration == years)
        found[own] = rates[years].hazard_at(0 * own, age[own])
    return found
