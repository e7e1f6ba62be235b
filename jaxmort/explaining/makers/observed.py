"""Observed tables, with Chiang's variance shared out among the causes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.curves.from_rates import StepRates, units_of
from jaxmort.curves.from_table import Tables
from jaxmort.curves.steps import Steps
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.explaining.hazards import Error, Hazards, sources_of
from jaxmort.explaining.makers.base import Ages, Chosen, Maker
from jaxmort.lifetable.chiang import ClassDoubt, tables_of
from jaxmort.lifetable.closing import Closed, remark_on
from jaxmort.lifetable.closing_law import Closing
from jaxmort.lifetable.observed import closed_tables
from jaxmort.lifetable.rates import Rates, Remarks, ratio
from jaxmort.lifetable.schedule import Matrix
from jaxmort.lifetable.tabulation import by_age, tabulate


class _Alike(NamedTuple):
    """Tables with the same classes."""

    curves: Int[np.ndarray, " curves"]
    tables: Tables
    shares: Float[np.ndarray, "curves causes classes"]
    doubt: ClassDoubt
    """Of the logs of the central rates."""
    exposure: Matrix


@dataclass(frozen=True)
class ObservedMaker(Maker):
    data: Data
    alike: tuple[_Alike, ...]
    remarks: tuple[str, ...]

    @classmethod
    def of(cls, data: Data, a0: str | float | None, closing: Closing) -> "ObservedMaker":
        data = _by_age_and_cause(data)
        data = (
            data.take(np.flatnonzero(np.diff(data.offsets)))
            if np.any(np.diff(data.offsets) == 0)
            else data
        )
        remarks, alike = Remarks(data.keys), []
        with np.errstate(all="ignore"):
            for rates, table, _ in closed_tables(data, a0, closing, remarks):
                remark_on(table, rates, 0.0, remarks)
                tables, shares = tables_of(rates, table), _shares(data, rates, table)
                exposure = np.where(
                    np.isnan(rates.exposure), rates.at_risk * table.lived, rates.exposure
                )
                alike.append(_Alike(rates.curves, tables, shares, _doubt(rates, table), exposure))
        return cls(data, tuple(alike), tuple(remarks))

    @property
    def keys(self) -> keying.Keys:
        return self.data.keys

    @property
    def notes(self) -> tuple[str, ...]:
        return self.data.notes

    @property
    def notes_on_tables(self) -> tuple[str, ...]:
        return self.remarks

    @property
    def without(self) -> tuple[str, ...]:
        return self.data.without

    @property
    def causes(self) -> np.ndarray | None:
        return np.array([*self.data.by_cause], object) if self.data.by_cause else None

    @property
    def is_exact(self) -> bool:
        return not self.data.traits.counted

    @cached_property
    def sources(self) -> Int[np.ndarray, "curves causes"]:
        data = self.data
        own = data.columns.get("deaths", data.columns["age"])
        found = []
        for label, deaths in (data.by_cause or {None: own}).items():
            keys = {**data.keys, **({} if label is None else {"": np.full(len(data), label)})}
            found.append(sources_of(keys, np.split(deaths, data.offsets[1:-1])))
        return np.column_stack(found)

    @cached_property
    def ages(self) -> list[Ages]:
        edges = [tuple(each.tables.edges.tolist()) for each in self.alike]
        distinct = [Ages(each[0], each[-2], each, None, at) for at, each in enumerate(edges)]
        return [distinct[at] for at in self._places[0].tolist()]

    @cached_property
    def _places(self) -> Int[np.ndarray, "2 curves"]:
        """Each curve's set of like tables, and its row there."""
        places = np.zeros((2, len(self.data)), int)
        for at, each in enumerate(self.alike):
            places[0, each.curves], places[1, each.curves] = at, np.arange(len(each.curves))
        return places

    def hazards(self, curves: Chosen, steps: Steps) -> Hazards:
        sets, rows = self._places[:, curves]
        alike = self.alike[sets[0]]
        q, lived, rate, owner = alike.tables.take(rows).by_step(steps)
        rates, shares = StepRates.of(steps, q, lived, rate), alike.shares[rows][..., owner]
        found = Hazards(rates, shares * rates.dying[:, None], shares)
        if self.is_exact:
            return found
        own, shared = (np.nan_to_num(rates.dying * each[rows][:, owner]) for each in alike.doubt)
        real = owner[steps.width > 0]
        divided = len(np.unique(real)) < len(real)
        in_class = np.eye(alike.tables.q.shape[1])[owner]
        errors = tuple(
            Error(
                self.sources[curves, cause],
                cause,
                (part * shared)[..., None],
                part * own,
                in_class,
                divided,
            )
            for cause, part in enumerate(np.sqrt(np.maximum(shares, 0)).swapaxes(0, 1))
        )
        one_death = ratio(units_of(steps) * (steps.width > 0), alike.exposure[rows][:, owner])
        return found._replace(errors=errors, one_death=np.nan_to_num(one_death))


def _by_age_and_cause(data: Data) -> Data:
    if not data.traits.individual or not data.by_cause:
        return by_age(data, None)

    def deaths(died: np.ndarray) -> np.ndarray:
        own = replace(data, columns={**data.columns, "died": died * data.columns["died"]})
        return tabulate(own).columns["deaths"]

    by_cause = {label: deaths(died) for label, died in data.by_cause.items()}
    return replace(by_age(data, None), by_cause=by_cause)


def _shares(data: Data, rates: Rates, table: Closed) -> Float[np.ndarray, "curves causes classes"]:
    """Of the deaths. Where a class's rate is not its own, they are those of the nearest deaths."""
    count, classes = table.q.shape
    if not data.by_cause:
        return np.ones((count, 1, classes))
    own = data.take(rates.curves)
    amounts = np.zeros((count, len(own.by_cause), classes))
    at = np.searchsorted(rates.age, own.columns["age"] + 1e-9) - 1
    for cause, column in enumerate(own.by_cause.values()):
        np.add.at(amounts[:, cause], (own.curve_of_row, at), np.nan_to_num(column))
    in_tail = (np.arange(classes) >= table.start[:, None])[:, None]
    amounts = np.where(in_tail, np.sum(amounts * in_tail, axis=2, keepdims=True), amounts)
    some_die = amounts.sum(axis=1) > 0
    nearest = np.maximum.accumulate(np.where(some_die, np.arange(classes), -1), axis=1)
    nearest = np.where(nearest < 0, some_die.argmax(axis=1)[:, None], nearest)
    amounts = np.take_along_axis(amounts, nearest[:, None], axis=2)
    return np.nan_to_num(amounts / amounts.sum(axis=1, keepdims=True), nan=1 / amounts.shape[1])


def _doubt(rates: Rates, table: Closed) -> ClassDoubt:
    """From that of the integrated hazards."""
    q = table.q
    factor = -np.log1p(-q) * (1 - q) / q * rates.width / table.lived
    factor = np.where(np.isfinite(factor), factor, 1.0)
    return ClassDoubt(*(each * factor for each in ClassDoubt.of(rates, table)))
