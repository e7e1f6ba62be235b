"""An experience study, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxmort.api.result import Chosen, Result, Sections
from jaxmort.choices import check_choice, check_level
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.fitting.sources import state_or_data
from jaxmort.io import read
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.lifetable.expected import experience_cells
from jaxmort.lifetable.experience import Study, summed
from jaxmort.storage.files import FileName

if TYPE_CHECKING:
    from jaxmort.report.digest import Digest
    from jaxmort.report.plots.canvas import Panel

_NONE_EXPECTED = "The standard expects no deaths here, so there is no ratio."


@dataclass(frozen=True, repr=False, eq=False)
class Experience(Result):
    """Actual over expected deaths. `write` puts all its `tables` in one workbook.

    It has an entry for each combination of the keys, whose `status` is `converged` if it has a
    ratio, and otherwise `no_data`.
    """

    _study: Study

    def __len__(self) -> int:
        return int(self._study.groups[0].max()) + 1

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._study.notes

    def to_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The sums for each value of `by`: any of `"age"` and the keys, by default all together.

        Returns:
            Those, `basis` (`lives` or `amounts`), `exposure`, `actual`, `expected`, and their
            `ratio` with its `lower` and `upper` limit.
        """
        names = self._groupings if by is None else [by] if isinstance(by, str) else list(by)
        for name in set(names) - set(self._groupings):
            raise InputError(
                f"The study has no '{name}'. Choose from: {', '.join(self._groupings)}."
            )
        return summed(self._study.cells, names, self._study.level)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By name: the `total`, one `by` age and each key, and `all` of those together."""
        each = {f"by {name}": self.to_frame(name) for name in self._groupings}
        return {"total": self.to_frame([]), **each, "all": self.to_frame()}

    def plot(self, kind: str = "ratios", *, ax: Any = None) -> Any:
        """Draw the ratios and their intervals, in a panel for age and for each key."""
        return self._drawn(self._panels(kind), ax)

    def save(self, path: FileName) -> None:
        """Write the sums, but not the lives, to a `.jaxmort` file, which `load` reads back."""
        from jaxmort.storage.saved.experience import save_study

        save_study(self._study, path)

    @property
    def _groupings(self) -> list[str]:
        return ["age", *self._keys]

    @property
    def _keys(self) -> keying.Keys:
        return self._study.groups[1]

    def _take(self, chosen: Chosen) -> "Experience":
        return Experience(self._study.take(chosen))

    def _statuses(self) -> np.ndarray:
        return np.where(self._study.expected() > 0, "converged", "no_data")

    def _messages(self) -> np.ndarray:
        return np.where(self._study.expected() > 0, "", _NONE_EXPECTED)

    def _panels(self, kind: str | None = None) -> list["Panel"]:
        from jaxmort.report.plots.experience import ratio_panels

        check_choice("plot", kind or "ratios", ["ratios"])
        return ratio_panels({name: self.to_frame(name) for name in self._groupings})

    def _digest(self) -> "Digest":
        from jaxmort.report.digest import Digest

        parts = [self.to_frame([]).assign(by="total", value="")]
        for name in self._groupings:
            frame = self.to_frame(name)
            labels = [_number(each) if name == "age" else str(each) for each in frame.pop(name)]
            parts.append(frame.assign(by=name, value=labels))
        table = pd.concat(parts, ignore_index=True)
        line = f"With {100 * self._study.level:g}% limits"
        shown = table[["by", "value", *table.columns[:-2]]]
        return Digest("Actual over expected deaths", line, shown, self.notes)

    def _sections(self) -> Sections:
        yield "Ratios", self._panels()

    def __repr__(self) -> str:
        shown = [
            f"Actual over expected, {name}\n"
            + frame.to_string(index=False, max_rows=40, float_format=_number)
            for name, frame in self.tables.items()
            if name != "all"
        ]
        return "\n\n".join([*shown, *(f"Note: {note}" for note in self.notes)])


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 or value % 1 == 0 else f"{value:.4g}"


def experience(
    data: object, standard: object, *, classes: ClassChoice = 5, level: float = 0.95
) -> Experience:
    """Set the deaths in the data beside those that a standard expects.

    Args:
        data: lifetimes or deaths with exposures, as `read` returns or takes them. Their keys, and
            the calendar year of dated lives, each get a table.
        standard: a table or a fit, with one curve or with curves that the data's keys or spare
            columns tell apart. Each life has its own covariates, and its own select rates.
        classes: the age bands: a width, or the ages at which they start.
        level: that of the intervals.

    Returns:
        An `Experience`.
    """
    check_level(level)
    cells, notes = experience_cells(read(data), state_or_data(standard), classes)
    return Experience(Study(cells, level, tuple(notes)))
