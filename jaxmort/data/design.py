"""Covariates as a matrix, with a row for each unit: a life, or a curve of a table."""

import ast
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.clusters import Clustering
from jaxmort.data.curves import spans
from jaxmort.data.formula import Checked, Factor
from jaxmort.data.variables import (
    MOST_COLUMNS,
    is_factor,
    usual_spelling,
    years_of_dates,
)
from jaxmort.errors import InputError

if TYPE_CHECKING:
    from formulaic import ModelSpec

_SIZES = ("degree", "df")


class Column(NamedTuple):
    acts_on: str
    term: str
    name: str


class _Part(NamedTuple):
    formula: Checked
    spec: "ModelSpec"
    first: int
    """Its first column that is not the intercept."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Fit `i` pools the units `units[offsets[i]:offsets[i + 1]]`."""

    formulas: Mapping[str, str]
    frame: pd.DataFrame
    """Every unit that was read, since a transform such as `center` rests on all."""
    parts: tuple[_Part, ...]
    columns: tuple[Column, ...]
    matrix: Float[np.ndarray, "all columns"]
    units: Int[np.ndarray, " units"]
    offsets: Int[np.ndarray, " fits+1"]
    tables: Data | None
    """The curves that are the units, unless lives are."""
    given: Mapping[str, Any] | None = None
    """The covariates at which the fits are evaluated. By default the average unit's."""
    entering: float | None = None
    """The age at which those hold, if the year and the time since entry then move on."""
    given_frailty: float | None = None
    """That at which the fits are evaluated. By default they are the whole population's."""
    clustering: Clustering = field(default_factory=Clustering)

    @classmethod
    def of(
        cls,
        formulas: Mapping[str, str],
        frame: pd.DataFrame,
        units: np.ndarray,
        offsets: np.ndarray,
        tables: Data | None,
    ) -> Self:
        parts, columns, matrices = [], [], []
        for acts_on, text in formulas.items():
            formula = Checked.of(text, frame.columns)
            _check_width(formula, frame)
            found, spec = _evaluated(formula, frame)
            terms = {at: str(term) for term, own in spec.term_indices.items() for at in own}
            kept = [at for at, name in enumerate(spec.column_names) if terms[at] != "1"]
            prefix = "" if acts_on == "hazard" else f"{acts_on}:"
            columns += [
                Column(
                    acts_on, formula.shown(terms[at]), prefix + formula.shown(spec.column_names[at])
                )
                for at in kept
            ]
            parts.append(_Part(formula, spec, first := found.shape[1] - len(kept)))
            matrices.append(found[:, first:])
        matrix = matrices[0] if len(matrices) == 1 else np.hstack(matrices)
        if len(columns) > MOST_COLUMNS:
            raise _too_wide(len(columns))
        for column, bad in zip(columns, np.sum(~np.isfinite(matrix), axis=0), strict=True):
            if bad:
                raise InputError(
                    f"{column.name} is not finite in {bad:,} row(s), as the log of 0 is not. Mend "
                    "those values, or change the formula."
                )
        return cls(formulas, frame, tuple(parts), tuple(columns), matrix, units, offsets, tables)

    def take(self, fits: Int[np.ndarray, " chosen"]) -> Self:
        rows, offsets = spans(self.offsets, fits)
        return replace(self, units=self.units[rows], offsets=offsets)

    def units_of(self, fit: int) -> Int[np.ndarray, " units"]:
        return self.units[self.offsets[fit] : self.offsets[fit + 1]]

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(n for part in self.parts for n in part.formula.names.values()))

    @cached_property
    def numeric(self) -> list[str]:
        """The variables that are no factors."""
        formulas = [part.formula for part in self.parts]
        made = {each.names[alias] for each in formulas for alias in each.made_factors}
        return [n for n in self.variables if n not in made and not is_factor(self.frame[n])]

    @cached_property
    def first_levels(self) -> dict[str, object]:
        return {n: self.frame[n].sort_values().iloc[0] for n in {*self.variables} - {*self.numeric}}

    @property
    def shown(self) -> dict[str, object]:
        """All that was given of whom the fits are evaluated for."""
        entering = {} if self.entering is None else {"age of entry": f"{self.entering:g}"}
        frailty = {} if self.given_frailty is None else {"frailty": f"{self.given_frailty:g}"}
        return {**entering, **(self.given or {}), **frailty}

    @property
    def stated(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.shown.items())

    def row_for(self, given: Mapping[str, Any]) -> Float[np.ndarray, " columns"]:
        if not set(self.variables) <= set(given) <= set(self.frame):
            asked = ", ".join(self.variables) or "frailty"
            raise InputError(f"Give a value for each of: {asked}; no others.")
        (found,) = self.rows_for(pd.DataFrame({n: [value] for n, value in given.items()}, [0]))
        if not np.isfinite(found).all():
            raise InputError(f"The formula is not finite at {dict(given)}. Give other values.")
        return found

    def rows_for(self, units: pd.DataFrame) -> Float[np.ndarray, "units columns"]:
        """For other units than those that were fitted, none of which lacks a variable."""
        if not self.columns:
            return np.empty((len(units), 0))
        alike = pd.DataFrame({name: _like(self.frame[name], units[name]) for name in units})
        evaluated = (_evaluated(part.formula, alike, part.spec)[0] for part in self.parts)
        pairs = zip(evaluated, self.parts, strict=True)
        return np.hstack([matrix[:, part.first :] for matrix, part in pairs])


def _like(column: pd.Series, values: pd.Series) -> np.ndarray | pd.Categorical:
    """The values as numbers, or with the column's levels."""
    if is_factor(column):
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        own = np.array([_level_of(column, value) for value in distinct])
        return pd.Categorical.from_codes(own[codes], column.cat.categories)
    if not pd.api.types.is_numeric_dtype(values) and years_of_dates(values).notna().all():
        values = years_of_dates(values)
    try:
        numbers = values.to_numpy(float)
    except (TypeError, ValueError):
        raise InputError(f"{column.name} is {values.iloc[0]!r}. Give one number.") from None
    whole = column.dtype.kind in "iu" and np.all(numbers == np.floor(numbers))
    return numbers.astype(np.int64) if whole else numbers


def _level_of(column: pd.Series, value: object) -> int:
    levels = column.cat.categories.to_numpy()
    for spelt in (str, usual_spelling):
        if spelt(value) in (spellings := list(map(spelt, levels))):
            return spellings.index(spelt(value))
    raise InputError(
        f"The data have no {column.name} = {value}. Choose from: {keying.listing(levels)}."
    )


def _evaluated(
    formula: Checked, frame: pd.DataFrame, spec: "ModelSpec | str | None" = None
) -> tuple[np.ndarray, "ModelSpec"]:
    from formulaic import model_matrix
    from formulaic.errors import DataMismatchWarning

    # Whole numbers would overflow in a power. Only a factor needs them, for its labels.
    columns = {alias: frame[name] for alias, name in formula.names.items()}
    for alias in columns.keys() - formula.made_factors:
        columns[alias] = columns[alias] if is_factor(columns[alias]) else 1.0 * columns[alias]
    aliased, spec = pd.DataFrame(columns, frame.index, copy=False), spec or formula.text
    options = {"output": "numpy", "na_action": "ignore"} if isinstance(spec, str) else {}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            found = model_matrix(spec, aliased, context={"sqrt": np.sqrt}, **options)
        return np.asarray(found, float), found.model_spec
    except DataMismatchWarning:
        raise InputError(
            f"The data have no such level as in {frame.iloc[0].to_dict()}. Give one that they have."
        ) from None
    except Exception as error:
        reason = formula.shown(str(error).splitlines()[0])
        raise InputError(f"The formula cannot be worked out: {reason} Check its terms.") from None


def _check_width(formula: Checked, frame: pd.DataFrame) -> None:
    """Refuse too many columns before any is made."""

    def least_columns(factor: Factor) -> int:
        for call in factor.calls("poly", "bs", "cr"):
            sizes = [*call.args[1:2], *(k.value for k in call.keywords if k.arg in _SIZES)]
            asked = [each.value for each in sizes if isinstance(each, ast.Constant)]
            return int(max((n for n in asked if isinstance(n, int)), default=1))
        columns = [frame[formula.names[alias]] for alias in factor.columns]
        if factors := list(filter(is_factor, columns)):
            compares = factor.code and any(
                isinstance(n, ast.Compare) for n in ast.walk(factor.code)
            )
            return 1 if compares else len(factors[0].cat.categories) - 1
        for call in (each for each in factor.calls("C") if each.args):
            values = _evaluated(formula, frame, f"0 + I({ast.unparse(call.args[0])})")[0]
            return len(np.unique(values)) - 1
        return 1

    least = sum(math.prod(map(least_columns, term)) for term in formula.terms if term)
    if least > MOST_COLUMNS:
        raise _too_wide(least)


def _too_wide(columns: int) -> InputError:
    return InputError(
        f"The formula gives {columns:,} columns or more, and the limit is {MOST_COLUMNS}. Merge "
        "levels, lower the degree, or write dates like 2015-07-02. To fit each level on its own, "
        "name it in --by (by=)."
    )
