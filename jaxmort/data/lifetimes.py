"""Individual lifetimes, censored and left-truncated."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmort.data import keys as keying
from jaxmort.data import kinds
from jaxmort.data.curves import (
    LIFE,
    Curves,
    Locate,
    grouped_rows,
    numbered_row,
    offsets_from,
    refuse_rows,
)
from jaxmort.data.episodes import SINCE_ENTRY, YEAR, continues
from jaxmort.data.kinds import Kind
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Times this close, relatively, are one time. It allows for a difference of two calendar years.
_ROUNDING = 1e-11
AGE_AT_ENTRY = "age_at_entry"
"""The spare column that keeps it, where lives are observed only from later on."""


class Lifetimes(Curves):
    """Lives observed from age `entry` to age `exit`, where they `died` (1) or were censored (0).

    A row stands for `weight` such lives. The column `upper` is there only if some death is known
    just to lie in `(exit, upper]`; in the other rows it equals `exit`. Each life counts in
    proportion to its `amounts`, if there are any. `born` is its date of birth, in days from 1970.
    After `split`, the rows of one life follow each other, with one number in `life`.
    """

    @property
    def traits(self) -> Kind:
        return kinds.BRACKETED if "upper" in self.columns else kinds.LIFETIMES

    def describe(self) -> str:
        entry, exit, died, weight = (self.columns[n] for n in ("entry", "exit", "died", "weight"))
        last = self.columns.get("upper", exit)
        ages = f", ages {entry.min():g} to {last.max():g}" if len(exit) else ""
        counts = f"{weight @ ~continues(self.columns):.10g} lives, {weight @ died:.10g} deaths"
        counts += f", split into {len(exit):,} rows" * (LIFE in self.columns)
        return f"individual lifetimes ({counts}){' by amounts' * self.by_amounts}{ages}"

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table: the keys, then the data, and any times by which the lives were split."""
        times = (name for name in (YEAR, SINCE_ENTRY) if LIFE in self.columns)
        return (
            super()
            .to_frame()
            .assign(**{n: self.covariates[n] for n in times if n in self.covariates})
        )

    def between(self, youngest: float, oldest: float) -> Self:
        """What was observed from exact age `youngest` to exact age `oldest`.

        A death whose interval reaches past `oldest` becomes a life censored when last seen alive.
        One whose interval starts before `youngest` is left out: it may not have reached that age.
        """
        last_alive, died = self.columns["exit"], self.columns["died"]
        upper = self.columns.get("upper", last_alive)
        entry = np.maximum(self.columns["entry"], youngest)
        exit = np.minimum(last_alive, oldest)
        cut = {"entry": entry, "exit": exit, "died": died * (upper <= oldest)}
        cut["upper"] = np.where(upper <= oldest, upper, exit)
        observed = ~unobserved(**cut)
        if not np.any(observed & (cut["upper"] > 0)):
            raise InputError(
                f"Nobody is observed between ages {youngest:g} and {oldest:g}: the data are "
                f"{self.describe()}. Choose ages in that range."
            )
        straddling = sum((last_alive < end) & (upper > end) for end in (youngest, oldest))
        notes = self.notes
        if np.any(straddling):
            notes += (
                f"{np.count_nonzero(straddling)} row(s) have a death in an interval that crosses "
                f"age {youngest:g} or {oldest:g}. Those deaths are not counted, which understates "
                "mortality there: choose ages at the ends of the intervals.",
            )
        spare = {AGE_AT_ENTRY: self.columns["entry"], **self.covariates}
        whole = replace(self, columns={**self.columns, **cut}, notes=notes, covariates=spare)
        return whole.keep_rows(observed)

    def __post_init__(self) -> None:
        if "upper" in self.columns and not np.any(self.columns["upper"] > self.columns["exit"]):
            exact = {name: column for name, column in self.columns.items() if name != "upper"}
            object.__setattr__(self, "columns", exact)
        super().__post_init__()


def unobserved(
    exit: np.ndarray, entry: Any = 0, upper: np.ndarray | None = None, **_: np.ndarray
) -> Bool[np.ndarray, " rows"]:
    """The rows never at risk. A life that ends at age 0 was at risk then, as nobody came before."""
    end = exit if upper is None else np.where(np.isfinite(upper), upper, exit)
    return (exit < entry * (1 - _ROUNDING)) | ((end <= entry * (1 + _ROUNDING)) & (entry > 0))


def _tied(times: Float[np.ndarray, "roles rows"]) -> Float[np.ndarray, "roles rows"]:
    """The same times, with one value for those that differ only by floating-point rounding."""
    with np.errstate(invalid="ignore", over="ignore"):
        # Round numbers first: they must also tie with the edges of classes and ranges.
        short = np.round(times, 3)
        times = np.where(np.abs(times - short) <= _ROUNDING * times, short, times)
    ordered = np.sort(times[np.isfinite(times)])
    gaps = np.diff(ordered)
    close = np.flatnonzero((gaps > 0) & (gaps <= _ROUNDING * ordered[1:]))
    if not len(close):
        return times
    below, above = ordered[close], ordered[close + 1]
    lowest = np.maximum.accumulate(np.where(below == np.roll(above, 1), 0, below))
    at = np.minimum(np.searchsorted(above, times), len(above) - 1)
    return np.where(above[at] == times, lowest[at], times)


def build_lifetimes(
    exit: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    died: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    amounts: ArrayLike | None = None,
    born: ArrayLike | None = None,
    covariates: Mapping[str, np.ndarray] | None = None,
    keys: keying.Keys | None = None,
    curve: Int[np.ndarray, " rows"] | None = None,
    locate: Locate = numbered_row,
) -> Lifetimes:
    """Check lifetimes and sort them into curves. By default all enter at 0 and are seen to die.

    A finite `upper` above `exit` puts a death in `(exit, upper]`. Without `died`, a row whose
    `upper` is NaN or infinite is censored at `exit`.
    A row whose exit is not after its entry is left out, with a note, unless both are 0.
    Times that differ only by floating-point rounding become equal.
    """
    if died is None and upper is not None:
        died = np.isfinite(np.asarray(upper, dtype=float))
    given = {"entry": (entry, 0), "exit": (exit, 0), "died": (died, 1), "weight": (weight, 1)}
    given["upper"] = (upper, 0)
    given |= {n: (a, 0) for n, a in (("amounts", amounts), ("born", born)) if a is not None}
    columns = {
        name: np.full(np.shape(exit), default, float) if value is None else np.asarray(value, float)
        for name, (value, default) in given.items()
    }
    owner, curve_keys = grouped_rows(keys, curve, columns, locate)

    def refuse(bad: np.ndarray, name: str, remedy: str) -> None:
        refuse_rows(bad, locate, lambda row: f"{name} is {columns[name][row]:g}. {remedy}")

    for name in filter(columns.__contains__, ("entry", "exit", "weight", "amounts")):
        bad = ~np.isfinite(columns[name]) | (columns[name] < 0)
        refuse(bad, name, "Give a finite number of 0 or more, or remove the row.")
    refuse(~np.isin(columns["died"], (0, 1)), "died", "Write 1 for a death and 0 otherwise.")
    roles = ("entry", "exit") if upper is None else ("entry", "exit", "upper")
    columns.update(zip(roles, _tied(np.stack([columns[role] for role in roles])), strict=True))
    exits, ends, dead = columns["exit"], columns[roles[-1]], columns["died"] == 1
    refuse(ends < exits, "upper", "An interval cannot end before it starts at exit: correct it.")
    contradicts = np.where(dead, np.isinf(ends), np.isfinite(ends) & (ends > exits))
    refuse(contradicts, "upper", "Give a finite end for a death, and none for a censored life.")
    columns["upper"] = np.where(np.isfinite(ends), ends, exits)

    empty = unobserved(**columns)
    if np.all(empty | (columns["upper"] == 0)):
        raise InputError(
            f"{locate(0)} and every other row: exit is not after entry. Exit must be the age at "
            "leaving, not the time spent under observation."
        )
    order = np.argsort(owner, kind="stable")
    offsets = offsets_from(np.bincount(owner))
    notes = _unobserved_note(np.flatnonzero(empty), locate)
    notes += doubts_on_weights(columns["weight"], exits)
    spare = keying.take(covariates or {}, order)
    lives = Lifetimes("lifetimes", curve_keys, offsets, keying.take(columns, order), notes, spare)
    return lives.keep_rows(~empty[order])


def doubts_on_weights(weight: np.ndarray, exit: np.ndarray) -> tuple[str, ...]:
    """Rows that count many lives have rounded ages, and so are few or share their exits."""
    if not len(weight) or weight.min() == weight.max():
        return ()
    many = weight.mean() > 10 and len(exit) > 150 and len(np.unique(exit)) > 150
    if not many and not np.any(weight % 1):
        return ()
    return (
        f"The weights do not look like numbers of lives, but are taken as {weight.sum():,.0f} of "
        "them. If they are pensions, sums assured or sampling weights, every interval and test is "
        "wrong: name the column with --amounts (amounts=), and not --weight.",
    )


def effective_amounts(weight: np.ndarray, amounts: np.ndarray) -> Float[np.ndarray, " rows"]:
    """One curve's amounts, scaled so that they add up to Kish's effective number of lives. A row
    that goes on with another's life has a `weight` of 0 here."""
    squares = weight @ amounts**2
    return amounts * (weight @ amounts / squares if squares else 0.0)


def lived_between(
    edges: np.ndarray, entry: np.ndarray, exit: np.ndarray, weight: np.ndarray
) -> Float[np.ndarray, " edges-1"]:
    """The weighted time at risk between finite edges."""
    entry, exit = (np.clip(age, edges[0], edges[-1]) for age in (entry, exit))
    size, lived = len(edges), np.zeros(len(edges))
    whole = np.zeros(size)
    # Whole classes from that of entry up to that of exit, then the parts at both ends.
    for age, sign in ((exit, 1), (entry, -1)):
        within = np.searchsorted(edges, age, side="right") - 1
        whole -= sign * np.bincount(within, weight, size)
        lived += sign * np.bincount(within, weight * (age - edges[within]), size)
    return np.maximum(np.cumsum(whole)[:-1] * np.diff(edges) + lived[:-1], 0)


def _unobserved_note(rows: np.ndarray, locate: Locate, most: int = 20) -> tuple[str, ...]:
    if not len(rows):
        return ()
    more = f" and {len(rows) - most} more" if len(rows) > most else ""
    places = "; ".join(locate(int(row)) for row in rows[:most])
    return (
        f"{len(rows)} row(s) are left out, since exit is not after entry: {places}{more}. "
        "Correct the ages to use them.",
    )
