"""Covariates as a matrix, with a row for each unit: a life, or a curve of a table."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import UNUSED, offsets_from, spans
from jaxmort.data.formula import variables_in
from jaxmort.errors import InputError

_MOST_COLUMNS = 200
_MISSING = ("", ".", "na", "n/a", "#n/a", "nan", "<na>", "null", "missing")


class Column(NamedTuple):
    acts_on: str
    term: str
    name: str


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Fit `i` pools the units `units[offsets[i]:offsets[i + 1]]`."""

    formulas: Mapping[str, str]
    frame: pd.DataFrame
    """Every unit that was read, since a transform such as `center` rests on all."""
    specs: tuple[Any, ...]
    columns: tuple[Column, ...]
    matrix: Float[np.ndarray, "all columns"]
    units: Int[np.ndarray, " units"]
    offsets: Int[np.ndarray, " fits+1"]
    tables: Data | None
    """The curves that are the units, unless lives are."""
    given: Mapping[str, Any] | None = None
    """The covariates at which the fits are evaluated. By default the average unit's."""

    @classmethod
    def of(
        cls,
        formulas: Mapping[str, str],
        frame: pd.DataFrame,
        units: np.ndarray,
        offsets: np.ndarray,
        tables: Data | None,
    ) -> Self:
        specs, columns, parts = [], [], []
        for acts_on, formula in formulas.items():
            variables_in(formula, frame.columns)
            found, spec = _evaluated(formula, frame)
            terms = {at: str(term) for term, own in spec.term_indices.items() for at in own}
            kept = [at for at, name in enumerate(spec.column_names) if terms[at] != "1"]
            prefix = "" if acts_on == "hazard" else f"{acts_on}:"
            columns += [Column(acts_on, terms[at], prefix + spec.column_names[at]) for at in kept]
            specs.append((spec, first := found.shape[1] - len(kept)))
            parts.append(found[:, first:])
        matrix = parts[0] if len(parts) == 1 else np.hstack(parts)
        if len(columns) > _MOST_COLUMNS:
            raise InputError(f"The formula gives {len(columns):,} columns, over 200. Merge levels.")
        for column, bad in zip(columns, np.sum(~np.isfinite(matrix), axis=0), strict=True):
            if bad:
                raise InputError(
                    f"{column.name} is not finite in {bad:,} row(s), as the log of 0 is not. Mend "
                    "those values, or change the formula."
                )
        return cls(formulas, frame, tuple(specs), tuple(columns), matrix, units, offsets, tables)

    def take(self, fits: Int[np.ndarray, " chosen"]) -> Self:
        rows, offsets = spans(self.offsets, fits)
        return replace(self, units=self.units[rows], offsets=offsets)

    def units_of(self, fit: int) -> Int[np.ndarray, " units"]:
        return self.units[self.offsets[fit] : self.offsets[fit + 1]]

    def row_for(self, given: Mapping[str, Any]) -> Float[np.ndarray, " columns"]:
        needed = [
            n for text in self.formulas.values() for n in variables_in(text, self.frame.columns)
        ]
        if not set(needed) <= set(given) <= set(self.frame):
            raise InputError(
                f"Give a value for each of: {', '.join(dict.fromkeys(needed))}; no others."
            )
        row = pd.DataFrame({n: _like(self.frame[n], value) for n, value in given.items()}, [0])
        found = np.hstack([_evaluated(spec, row)[0][0, first:] for spec, first in self.specs])
        if not np.isfinite(found).all():
            raise InputError(f"The formula is not finite at {dict(given)}. Give other values.")
        return found


def _like(column: pd.Series, value: Any) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories.to_numpy()
        try:
            met = keying.matching(
                {str(column.name): levels}, len(levels), {str(column.name): [value]}
            )
        except InputError:
            raise InputError(
                f"The data have no {column.name} = {value}. Choose from: {keying.listing(levels)}."
            ) from None
        return pd.Categorical(levels[met][:1], levels)
    try:
        whole = column.dtype.kind in "iu" and float(value) % 1 == 0
        return np.array([float(value)]).astype(int if whole else float)
    except (TypeError, ValueError):
        raise InputError(f"{column.name} is {value!r}. Give one number.") from None


def _evaluated(formula: Any, frame: pd.DataFrame) -> tuple[np.ndarray, Any]:
    from formulaic import model_matrix
    from formulaic.errors import DataMismatchWarning

    options = {"output": "numpy", "na_action": "ignore"} if isinstance(formula, str) else {}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            found = model_matrix(formula, frame, context={"sqrt": np.sqrt}, **options)
        return np.asarray(found, float), found.model_spec
    except DataMismatchWarning:
        raise InputError(
            f"The data have no such level as in {frame.iloc[0].to_dict()}. Give one that they have."
        ) from None
    except Exception as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The formula cannot be worked out: {reason} Check its terms.") from None


def pooled(
    data: Data, formulas: Mapping[str, str], also: tuple[str, ...] = ()
) -> tuple[Data, Design]:
    """The data with a curve for each fit, and the design. Units that lack a variable of the
    formulas, or of those in `also`, are left out."""
    if not data.traits.counted:
        raise InputError("Covariates need deaths or lifetimes, and these data are rates only.")
    lives, known = data.traits.individual, list(dict.fromkeys([*data.keys, *data.covariates]))
    named = (name for text in (*formulas.values(), *also) for name in variables_in(text, known))
    owner = data.curve_of_row if lives else np.arange(len(data))
    frame = pd.DataFrame(
        {
            name: _variable(
                name, data.keys[name][owner] if name in data.keys else data.covariates[name]
            )
            for name in dict.fromkeys(named)
        },
        range(len(owner)),
        copy=False,
    )
    if (lacking := frame.isna().sum()).any():
        complete = frame.notna().all(axis=1).to_numpy()
        which = ", ".join(f"{name} in {count:,}" for name, count in lacking.items() if count)
        if not complete.any():
            raise InputError(f"Every row lacks a covariate ({which}). Change the formula.")
        data = data.keep_rows(complete) if lives else data.take(np.flatnonzero(complete))
        note = f"{np.sum(~complete):,} row(s) are left out for a missing covariate: {which}."
        return pooled(data.with_notes(note), formulas, also)
    group, keys = keying.group_rows(
        {n: k for n, k in data.keys.items() if n not in frame}, len(data)
    )
    units = np.argsort(group[owner], kind="stable")
    offsets = offsets_from(np.bincount(group[owner], minlength=group.max() + 1))
    design = Design.of(formulas, frame, units, offsets, None if lives else data)
    if not lives:
        return _summed(data, group, keys), design
    columns = data.columns if len(data) == 1 else keying.take(data.columns, units)
    # The formula has now chosen among the spare columns.
    notes = tuple(note for note in data.notes if not note.startswith(UNUSED))
    return type(data)(data.kind, keys, offsets, columns, notes), design


def _variable(name: str, values: np.ndarray) -> Any:
    """Numbers, or a factor whose levels are in alphabetical order."""
    if values.dtype.kind in "biuf":
        return values.astype(int) if values.dtype.kind == "b" else values
    codes, distinct = pd.factorize(values)
    labels = pd.Series([" ".join(str(each).split()) for each in distinct], dtype=object)
    labels = labels.mask(labels.str.lower().isin(_MISSING))
    numbers = pd.to_numeric(labels, errors="coerce")
    if numbers.notna().sum() > max(labels.notna().sum() / 2, 10):
        for text in labels[numbers.isna()].dropna():
            raise InputError(f"The covariate {name} holds numbers, but also '{text}'. Correct it.")
    if numbers.notna().equals(labels.notna()):
        return np.append(numbers.to_numpy(float), np.nan)[codes]
    return pd.Categorical(labels).take(codes, allow_fill=True)


def _summed(data: Data, group: np.ndarray, keys: keying.Keys) -> Data:
    size = "exposure" if data.traits.central else "at_risk"
    cells = pd.DataFrame({n: data.columns[n] for n in ("age", "width", "deaths", size)})
    cells.loc[~(cells[size] > 0) | cells["deaths"].isna(), ["deaths", size]] = 0.0
    sums = cells.groupby([group[data.curve_of_row], "age", "width"]).sum()
    fit, age, width = (sums.index.get_level_values(level).to_numpy() for level in range(3))
    for row in np.flatnonzero((np.diff(fit) == 0) & (age[1:] < (age + width)[:-1] - 1e-9)):
        raise InputError(
            f"The curves that the formula pools have different classes at age {age[row + 1]:g}. "
            "Give them the same classes, or fit younger ages with --ages (ages=)."
        )
    columns = {"age": age, "width": width, **{name: sums[name].to_numpy() for name in sums.columns}}
    offsets = offsets_from(np.bincount(fit, minlength=group.max() + 1))
    return replace(data, keys=keys, offsets=offsets, columns=columns)
