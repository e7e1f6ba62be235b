"""What `contrast`, `decompose` and `incidence` return."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from jaxmort.api.result import Chosen, Result, Sections
from jaxmort.data import keys as keying
from jaxmort.explaining.findings import Findings
from jaxmort.report.digest import Digest
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import write_result
from jaxmort.storage.saved.findings import encode_findings

if TYPE_CHECKING:
    from jaxmort.report.plots.canvas import Panel

_NO_VALUE = "There is no value, as a curve has no fit or lacks a rate. See the notes."
_PANELS_IN_A_SECTION = 12


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    """It has an entry for each combination of the keys."""

    _findings: Findings

    def __len__(self) -> int:
        return int(self._findings.entries[0].max()) + 1

    @property
    def notes(self) -> tuple[str, ...]:
        return self._findings.notes

    def to_frame(self) -> pd.DataFrame:
        frame = self._findings.frame.copy()
        frame.attrs["notes"] = list(self.notes)
        return frame

    def save(self, path: FileName) -> None:
        write_result(path, *encode_findings(self._findings))

    @property
    def _keys(self) -> keying.Keys:
        return self._findings.entries[1]

    def _take(self, chosen: Chosen) -> "Explanation":
        return Explanation(self._findings.take(chosen))

    def _have_values(self) -> np.ndarray:
        return np.bincount(self._findings.entries[0], self._findings.frame["estimate"].notna()) > 0

    def _statuses(self) -> np.ndarray:
        return np.where(self._have_values(), "converged", "no_data")

    def _messages(self) -> np.ndarray:
        return np.where(self._have_values(), "", _NO_VALUE)

    def _panels(self, kind: str | None = None) -> Sequence["Panel"]:
        from jaxmort.report.plots.findings import findings_panels

        return findings_panels(self._findings, kind)

    def _digest(self) -> Digest:
        frame, subject = self._findings.frame, self._findings.subject
        return Digest(subject.title, f"With {100 * subject.level:g}% limits", frame, self.notes)

    def _sections(self) -> Sections:
        at_once = len(self) if self._findings.subject.is_one_number else _PANELS_IN_A_SECTION
        for first in range(0, len(self), at_once):
            some = self[first : first + at_once]
            yield (
                (f"From {keying.label(some._keys, 0)}" if len(some) < len(self) else "Plots"),
                some._panels(),
            )


class Explained(pd.DataFrame):
    """A data frame that can also be drawn, reported and saved. What pandas derives from it is a
    plain one."""

    _metadata: ClassVar[list[str]] = ["_findings"]
    _findings: Findings

    @classmethod
    def _of(cls, findings: Findings) -> "Explained":
        found = cls(findings.frame)
        found._findings, found.attrs["notes"] = findings, list(findings.notes)
        return found

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._findings.notes

    @property
    def status(self) -> Any:
        """For each combination of the keys: `converged` if it has a value, or else `no_data`."""
        return self._result.status

    @property
    def message(self) -> Any:
        """For each, why it has none; or an empty text."""
        return self._result.message

    def to_frame(self) -> pd.DataFrame:
        """A plain copy."""
        return self._result.to_frame()

    def sel(self, /, **where: object) -> "Explained":
        """The rows whose keys match: `sel(sex="female", year="1990-2000")`."""
        return self._of(self._result.sel(**where)._findings)

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw on matplotlib axes, new ones by default, and return them.

        Args:
            kind: for a contrast `"years"`, the default if it has any, or `"ranked"`. A
                decomposition has `"bars"`, and incidences are `"stacked"`.
        """
        return self._result._drawn(self._result._panels(kind), ax)

    def report(self, path: FileName) -> None:
        """Write one HTML page with the table and the plots. It works offline."""
        self._result.report(path)

    def save(self, path: FileName) -> None:
        """Write it to a `.jaxmort` file, which `load` reads back."""
        self._result.save(path)

    @property
    def _result(self) -> Explanation:
        return Explanation(replace(self._findings, frame=pd.DataFrame(self)))
