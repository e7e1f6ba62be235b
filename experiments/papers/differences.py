"""Ogungbenle and Adeyele: mu from English Life Table 12 by forward differences."""

from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import pandas as pd

import jaxmort as jm
from experiments.papers.rows import Row, compared

_ROUNDING = 5.1e-6
_ZEROS = "the printed value takes the survivors past the table's end as 0; there is no forward one"
_NOT_CENTRAL = "the official table does not use the central formula this near its ends"


def rows(axes: Any) -> Iterator[Row]:
    with (files("jaxmort") / "io/examples/elt12_males.csv").open() as table:
        printed = pd.read_csv(table)
    forward, central = (
        jm.mu_from_lx("example:elt12", printed["age"], formula=formula)["mu"]
        for formula in ("forward", "central")
    )
    for age, value, ours in zip(printed["age"], printed["mu_paper"], forward, strict=True):
        reason = _ZEROS if pd.isna(ours) else "a misprint"
        yield compared("1", f"mu at {age}", value, ours, reason, _ROUNDING)
    for age, value, ours in zip(printed["age"], printed["mu_tabulated"], central, strict=True):
        if pd.notna(value):
            reason = _NOT_CENTRAL if age < 3 or pd.isna(ours) else "a misprint"
            yield compared("1", f"tabulated mu at {age}", value, ours, reason, _ROUNDING)

    old = printed["age"] >= 85
    axes.plot(
        printed["age"][old], printed["mu_tabulated"][old], ".", color="grey", label="tabulated"
    )
    axes.plot(printed["age"][old], jm.mu_from_lx("example:elt12")["mu"][old], label="jaxmort")
    axes.plot(printed["age"][old], printed["mu_paper"][old], "--", label="printed")
    axes.set(title="Differences: English Life Table 12", xlabel="age", ylabel="mu")
