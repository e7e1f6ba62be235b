"""Individual lifetimes, censored and left-truncated."""

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data import keys as keying
from jaxmort.data.curves import (
    Curves,
    Locate,
    checked_keys,
    numbered_row,
    offsets_from,
    refuse_rows,
)
from jaxmort.errors import InputError


class Lifetimes(Curves):
    """Lives observed from age `entry` to age `exit`, where they `died` (1) or were censored (0).

    A row stands for `weight` such lives.
    """

    def describe(self) -> str:
        entry, exit, died, weight = (self.columns[n] for n in ("entry", "exit", "died", "weight"))
        ages = f", ages {entry.min():g} to {exit.max():g}" if len(exit) else ""
        return (
            f"individual lifetimes ({weight.sum():.10g} lives, {weight @ died:.10g} deaths){ages}"
        )

    def between(self, youngest: float, oldest: float) -> Self:
        """What was observed from exact age `youngest` to exact age `oldest`."""
        entry = np.maximum(self.columns["entry"], youngest)
        exit = np.minimum(self.columns["exit"], oldest)
        if not np.any(exit > entry):
            raise InputError(
                f"Nobody is observed between ages {youngest:g} and {oldest:g}: the data are "
                f"{self.describe()}. Choose ages in that range."
            )
        died = self.columns["died"] * (self.columns["exit"] <= oldest)
        columns = {**self.columns, "entry": entry, "exit": exit, "died": died}
        return replace(self, columns=columns).keep_rows(exit > entry)


def build_lifetimes(
    exit: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    died: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    keys: keying.Keys | None = None,
    locate: Locate = numbered_row,
) -> Lifetimes:
    """Check lifetimes and sort them into curves. By default all enter at 0 and are seen to die.

    A row whose exit is not after its entry has no time at risk. It is left out, and a note names it.
    """
    exits = np.asarray(exit, dtype=float)
    given = {"entry": (entry, 0), "exit": (exit, 0), "died": (died, 1), "weight": (weight, 1)}
    columns = {
        name: np.full(exits.shape, default, float) if value is None else np.asarray(value, float)
        for name, (value, default) in given.items()
    }
    row_keys = checked_keys(keys, columns, locate)

    def refuse(bad: np.ndarray, name: str, remedy: str) -> None:
        refuse_rows(bad, locate, lambda row: f"{name} is {columns[name][row]:g}. {remedy}")

    for name in ("entry", "exit", "weight"):
        bad = ~np.isfinite(columns[name]) | (columns[name] < 0)
        refuse(bad, name, "Give a finite number of 0 or more, or remove the row.")
    refuse(~np.isin(columns["died"], (0, 1)), "died", "Write 1 for a death, 0 for a censored life.")

    unobserved = columns["exit"] <= columns["entry"]
    if unobserved.all():
        raise InputError(
            f"{locate(0)} and every other row: exit is not after entry. Exit must be the age at "
            "leaving, not the time spent under observation."
        )
    curve, curve_keys = keying.group_rows(row_keys, len(exits))
    order = np.argsort(curve, kind="stable")
    offsets = offsets_from(np.bincount(curve))
    notes = _unobserved_note(np.flatnonzero(unobserved), locate)
    lifetimes = Lifetimes("lifetimes", curve_keys, offsets, keying.take(columns, order), notes)
    return lifetimes.keep_rows(~unobserved[order])


def _unobserved_note(rows: np.ndarray, locate: Locate, most: int = 20) -> tuple[str, ...]:
    if not len(rows):
        return ()
    more = f" and {len(rows) - most} more" if len(rows) > most else ""
    places = "; ".join(locate(int(row)) for row in rows[:most])
    return (
        f"{len(rows)} row(s) are left out, since exit is not after entry: {places}{more}. "
        "Correct the ages to use them.",
    )
