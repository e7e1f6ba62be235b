"""Which of a standard's curves is each unit's own. A unit is a life, or a curve of counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import ONLY_ULTIMATE
from jaxmort.data.variables import usual_spelling, variables_of
from jaxmort.errors import InputError
from jaxmort.io.labels.headings import key_name, sex_of_label
from jaxmort.io.sheets import Coded
from jaxmort.lifetable.schedule import Ages
from jaxmort.lifetable.standards.rates import StandardRates, Which
from jaxmort.lifetable.standards.select import by_duration, parted
from jaxmort.lifetable.tabulation import tabulate

if TYPE_CHECKING:
    from jaxmort.data.design import Design
    from jaxmort.fitting.state import FitState

_CURVES_AT_ONCE = 512


class Match(NamedTuple):
    units: Int[np.ndarray, " units"]
    which: Which
    rates: StandardRates
    select: dict[int, StandardRates]


@dataclass(frozen=True)
class Standard:
    source: "FitState | Data"
    flag: str = "--standard-where"
    """That which chooses among its curves."""

    @classmethod
    def for_data(cls, source: "FitState | Data", data: Data) -> "Standard":
        if not isinstance(source, Data):
            return cls(source)
        return cls(parted(tabulate(source) if source.traits.individual else source, data))

    @property
    def keys(self) -> keying.Keys:
        return self.source.keys if isinstance(self.source, Data) else self.source.data.keys

    @property
    def variables(self) -> list[str]:
        """The keys and covariates on which its rates depend."""
        design = None if isinstance(self.source, Data) else self.source.job.design
        return [*self._telling, *(design.variables if design and not design.shown else ())]

    @property
    def _telling(self) -> list[str]:
        return [name for name, key in self.keys.items() if len(set(key.tolist())) > 1]

    @property
    def is_select(self) -> bool:
        return isinstance(self.source, Data) and self.source.select_rates is not None

    def matches(self, data: Data, edges: Ages) -> Iterator[Match]:
        """A fit's rates lie between these edges."""
        count = len(data.columns["exit"]) if data.traits.individual else len(data)
        known = {name: own for name in self._telling if (own := attribute(data, name)) is not None}
        partners = keying.partners(known, count, self.keys, self.flag)
        for partner in np.unique(partners).tolist():
            (units,) = np.nonzero(partners == partner)
            if isinstance(self.source, Data):
                rates = StandardRates.of_table(self.source, partner)
                yield Match(units, 0 * units, rates, by_duration(self.source, partner))
            elif design := self.design_for(data):
                yield from _with_own_covariates(self.source[partner], design, data, units, edges)
            else:
                yield Match(
                    units, 0 * units, StandardRates.of_fits(self.source[partner], edges), {}
                )

    def notes(self, data: Data, as_select: bool = False, by_unit: bool = False) -> list[str]:
        """Its own, and those on how it suits the data."""
        from_own_rows = by_unit and self.design_for(data) is not None
        stale = [ONLY_ULTIMATE] * as_select + [
            "Curves, tables and measures are for"
        ] * from_own_rows
        own = [n for n in self.source.notes if n not in data.notes and not n.startswith((*stale,))]
        notes = [f"Of the standard: {note}" for note in own]
        if not isinstance(self.source, Data) and not self.source.usable.all():
            notes.append("The standard holds a fit that is not usable. See its status and message.")
        if from_own_rows:
            notes.append("The standard is taken at the covariates of each life, or of each curve.")
        sexes, own_sex = set(map(usual_spelling, self.keys.get("sex", ()))), attribute(data, "sex")
        theirs = set() if own_sex is None else set(map(usual_spelling, set(own_sex.tolist())))
        if sexes in ({"male"}, {"female"}) and (others := theirs - sexes):
            notes.append(
                f"The standard is for sex={min(sexes)} alone, but is also applied to "
                f"{', '.join(sorted(others))}. Give a standard for each sex, or choose the data's "
                "with --where (sel in Python)."
            )
        return notes

    def design_for(self, data: Data) -> "Design | None":
        """That of a fit whose covariates the data have too, unless some were given."""
        design = None if isinstance(self.source, Data) else self.source.job.design
        if not design or not design.columns or design.shown:
            return None
        return design if set(design.variables) <= {*data.keys, *data.covariates} else None


def attribute(data: Data, name: str) -> np.ndarray | None:
    """For each unit: the key of this name, or a spare column that would be one."""
    if name in data.keys:
        return data.keys[name][data.curve_of_row] if data.traits.individual else data.keys[name]
    for column in (
        c for n, c in data.covariates.items() if key_name(n).casefold() == name.casefold()
    ):
        coded = Coded.of(column)
        labels = (
            [sex_of_label(each) or each for each in coded.labels] if name == "sex" else coded.labels
        )
        return np.array(labels, object)[coded.codes]
    return None


def _with_own_covariates(
    fit: "FitState", design: "Design", data: Data, units: np.ndarray, edges: Ages
) -> Iterator[Match]:
    frame = variables_of(data, design.variables).iloc[units]
    rows, complete = np.full((len(units), len(design.columns)), np.nan), frame.notna().all(axis=1)
    try:
        rows[complete] = design.rows_for(frame[complete]) if complete.any() else np.nan
    except InputError as error:
        raise InputError(f"The standard was fitted to other covariates. {error}") from None
    # A unit that lacks a covariate gets no rate.
    rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, np.inf)
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    order = np.argsort(which := which.ravel(), kind="stable")
    for first in range(0, len(distinct), _CURVES_AT_ONCE):
        some = distinct[first : first + _CURVES_AT_ONCE]
        estimates = fit.estimates.at_rows(np.where(np.isinf(some), np.nan, some))
        rates = StandardRates.of_fits(replace(fit, estimates=estimates, _kept={}), edges)
        own = order[slice(*np.searchsorted(which[order], [first, first + len(some)]))]
        yield Match(units[own], which[own] - first, rates, {})
