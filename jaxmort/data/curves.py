"""What every container shares: rows stored curve after curve, with one set of keys per curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Bool, Int

from jaxmort.data import keys as keying
from jaxmort.data.background import Background
from jaxmort.data.kinds import Kind
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Locate = Callable[[int], str]
"""Names an input row in a message, such as `deaths.csv, line 12`."""


class Note(str):
    """A note on some of the curves, which a selection keeps only if it `concerns` it."""

    concerns: "Callable[[Curves], object]"

    @classmethod
    def on(cls, concerns: "Callable[[Curves], object]", text: str) -> Self:
        note = cls(text)
        note.concerns = concerns
        return note


ALL_DEATHS = "all_deaths"
"""The column that gives a cause's classes the deaths of all causes. It is not shown."""
LIFE = "life"
"""The column that gives each row of split lifetimes the number of the one it was cut from."""
ONLY_ULTIMATE = "Only ultimate rates are read."
UNUSED = "Columns of numbers that are not used: "


def has_gaps(data: "Curves") -> bool:
    return any(np.isnan(column).any() for column in data.columns.values())


def has_keys(wanted: Mapping[str, object], data: "Curves") -> object:
    """Whether any curve has these keys, as far as it has keys of their names."""
    shared = wanted.keys() & data.keys.keys()
    return np.all([data.keys[name].astype(str) == str(wanted[name]) for name in shared], 0).any()


def numbered_row(row: int) -> str:
    return f"row {row + 1}"


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """Curve `i` owns the rows `offsets[i]:offsets[i + 1]` of every column."""

    kind: str
    keys: keying.Keys
    offsets: Int[np.ndarray, " curves+1"]
    columns: Mapping[str, np.ndarray]
    notes: tuple[str, ...] = ()
    """What was assumed or left out on the way in, for the user to read."""
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The spare columns of lifetimes, which a formula may name."""
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """In order, for each key or spare column that a data frame had as a category."""
    select_rates: "Curves | None" = None
    """Those that a standard table has beside these ultimate ones: curves by attained age, with
    the same keys and `duration`, the whole years since selection."""
    by_cause: Mapping[Any, np.ndarray] = field(default_factory=dict)
    """For a sum over causes, what each gave to every row: deaths, or a hazard."""
    without: tuple[str, ...] = ()
    """The causes that such a sum leaves out."""
    background: Background | None = None
    """For lives that are to be fitted in excess of a known hazard."""

    def __post_init__(self) -> None:
        for part in ("keys", "columns", "covariates", "by_cause"):
            arrays = {name: _read_only(array) for name, array in getattr(self, part).items()}
            object.__setattr__(self, part, MappingProxyType(arrays))
        object.__setattr__(self, "offsets", _read_only(self.offsets))

    def __reduce__(self) -> tuple[object, ...]:
        # Mapping proxies do not pickle.
        state = (self.kind, dict(self.keys), self.offsets, dict(self.columns), self.notes)
        more = (dict(self.covariates), self.levels, self.select_rates, dict(self.by_cause))
        return type(self), (*state, *more, self.without, self.background)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}: {len(self)} curve(s) of {self.describe()}"]
        lines += [f"  {name}: {keying.listing(column)}" for name, column in self.keys.items()]
        return "\n".join(lines + [f"  Note: {note}" for note in self.notes])

    @property
    def traits(self) -> Kind:
        """What follows from `kind` and the columns."""
        raise NotImplementedError

    @property
    def by_amounts(self) -> bool:
        """Whether lives are weighted by something other than their number."""
        return "amounts" in self.columns

    @property
    def has_background(self) -> bool:
        return "background" in self.columns

    def describe(self) -> str:
        """The kind of data and the ages covered, in a phrase."""
        raise NotImplementedError

    def sel(self, /, **where: object) -> Self:
        """The curves whose keys match: `sel(sex="female", year="1990-2000")`."""
        return self.take(np.flatnonzero(keying.matching(self.keys, len(self), where)))

    def take(self, curves: Int[np.ndarray, " chosen"]) -> Self:
        """The curves at these positions."""
        if len(curves) == len(self) == 1 and curves[0] == 0:
            return self
        taken = self.with_rows(*spans(self.offsets, curves), keying.take(self.keys, curves))
        notes = tuple(n for n in self.notes if not isinstance(n, Note) or n.concerns(taken))
        return taken if len(notes) == len(self.notes) else replace(taken, notes=notes)

    def keep_rows(self, keep: Bool[np.ndarray, " rows"]) -> Self:
        """The same curves with only these rows. A curve may end up empty."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return self.with_rows(rows, np.searchsorted(rows, self.offsets), self.keys)

    def with_rows(self, rows: np.ndarray, offsets: np.ndarray, keys: keying.Keys) -> Self:
        parts = ("columns", "covariates", "by_cause")
        by_row: dict[str, Any] = {part: keying.take(getattr(self, part), rows) for part in parts}
        return replace(self, keys=keys, offsets=offsets, **by_row)

    def with_notes(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    @property
    def curve_of_row(self) -> Int[np.ndarray, " rows"]:
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table: the keys, then the data."""
        import pandas as pd

        shown = {name: column for name, column in self.columns.items() if name != ALL_DEATHS}
        return pd.DataFrame({**keying.take(self.keys, self.curve_of_row), **shown})


def offsets_from(counts: np.ndarray) -> Int[np.ndarray, " curves+1"]:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def owners(offsets: np.ndarray, rows: np.ndarray | int) -> np.ndarray:
    """The curve of each of a few rows, without the pass over all that `curve_of_row` makes."""
    return np.searchsorted(offsets, rows, side="right") - 1


def spans(offsets: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that these curves own, and their offsets among those."""
    counts = offsets[chosen + 1] - offsets[chosen]
    new = offsets_from(counts)
    return np.arange(new[-1]) + np.repeat(offsets[chosen] - new[:-1], counts), new


def refuse_rows(bad: Bool[np.ndarray, " rows"], locate: Locate, why: Callable[[int], str]) -> None:
    """Raise if any row is bad. `why` gives the fault and its remedy for one row."""
    rows = np.flatnonzero(bad)
    if len(rows):
        others = "; ".join(locate(int(row)) for row in rows[1:6])
        more = f" and {len(rows) - 6} more" if len(rows) > 6 else ""
        also = f" The same holds for {others}{more}." if others else ""
        raise InputError(f"{locate(int(rows[0]))}: {why(int(rows[0]))}{also}")


def missing_key(name: str) -> Callable[[int], str]:
    return lambda _: f"the key '{name}' is missing. Fill it in, or remove the row."


def grouped_rows(
    given: keying.Keys | None,
    curve: Int[np.ndarray, " rows"] | None,
    columns: Mapping[str, np.ndarray],
    locate: Locate,
) -> tuple[Int[np.ndarray, " rows"], keying.Keys]:
    """Each row's curve, and the curves' keys. Without `curve`, keys have one entry per row."""
    keys = {name: np.asarray(column) for name, column in (given or {}).items()}
    by_row = {**keys, **columns} if curve is None else columns
    shapes = {name: column.shape for name, column in by_row.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise InputError(f"Every column needs one entry per row, but their shapes are {shapes}.")
    if not len(next(iter(columns.values()))):
        raise InputError("There are no rows of data. Check the input.")
    for name, column in keys.items():
        if name in columns:
            raise InputError(f"'{name}' cannot be both a key and a data column. Rename the key.")
        if column.dtype.kind == "f":
            missing = np.isnan(column) if curve is None else np.isnan(column)[curve]
            refuse_rows(missing, locate, missing_key(name))
    n_rows = len(next(iter(columns.values())))
    return keying.group_rows(keys, n_rows) if curve is None else (curve, keys)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def age_range(ages: tuple[float, float]) -> tuple[float, float]:
    try:
        youngest, oldest = (float(age) for age in ([] if isinstance(ages, str) else ages))
    except (TypeError, ValueError):
        raise InputError(
            f"ages is {ages!r}. Give the youngest and oldest, as in (0, 100)."
        ) from None
    return youngest, oldest
