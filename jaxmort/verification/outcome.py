"""What a verification returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd


class Measured(NamedTuple):
    """One check at one point. A NaN error is a failure."""

    check: str
    at: str
    error: float
    tolerance: float


COLUMNS = ("model", "method", "data", *Measured._fields)


@dataclass(frozen=True, repr=False)
class Verification:
    """The checks that were run. It is true only if all of them passed."""

    _rows: tuple[tuple[object, ...], ...]
    notes: tuple[str, ...]
    """What could not be checked, and why."""

    @property
    def passed(self) -> bool:
        return bool(self._rows) and bool(self.to_frame()["passed"].all())

    def to_frame(self) -> pd.DataFrame:
        """One row for each model, curve, check and point."""
        frame = pd.DataFrame(list(self._rows), columns=list(COLUMNS))
        return frame.assign(passed=frame["error"] <= frame["tolerance"])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        frame = self.to_frame()
        frame["share"] = (frame["error"] / frame["tolerance"]).astype(float).fillna(np.inf)
        by_check = frame.groupby("check", sort=False)
        worst = frame.loc[by_check["share"].idxmax()].assign(runs=by_check.size().to_numpy())
        failed = frame[~frame["passed"]]
        parts = ["The worst case of each check:", _table(worst, ("check", "runs"), ("model", "at"))]
        if len(failed):
            worst = failed.loc[failed.groupby(list(COLUMNS[:4]), sort=False)["share"].idxmax()]
            parts += ["", "Failures:", _table(worst, ("check",), (*COLUMNS[:3], "at"))]
        verdict = f"{len(failed):,} FAILED" if len(failed) else "all passed"
        summary = f"{len(frame):,} checks of {frame['model'].nunique()} model(s): {verdict}."
        return "\n".join([*parts, "", *(f"Note: {note}" for note in self.notes), summary])


def _table(frame: pd.DataFrame, before: Iterable[str], after: Iterable[str]) -> str:
    shown = frame.assign(
        error=frame["error"].map("{:.1e}".format),
        tolerance=frame["tolerance"].map("{:.1e}".format),
        result=np.where(frame["passed"], "ok", "FAILED"),
    )
    columns = [
        [name, *map(str, shown[name])] for name in (*before, "error", "tolerance", "result", *after)
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
