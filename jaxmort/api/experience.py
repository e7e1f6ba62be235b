"""An experience study, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxmort.choices import check_level
from jaxmort.errors import InputError
from jaxmort.fitting.sources import state_or_data
from jaxmort.io import read
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.lifetable.experience import COLUMNS, experience_cells, summed


@dataclass(frozen=True, repr=False)
class Experience:
    """Actual over expected deaths. `write` puts all its `tables` in one workbook."""

    _cells: pd.DataFrame
    _level: float
    notes: tuple[str, ...]
    """What was assumed or left out."""

    @property
    def _groupings(self) -> list[str]:
        return ["age", *(name for name in self._cells.columns if name not in COLUMNS)]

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
        return summed(self._cells, names, self._level)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By name: the `total`, one `by` age and each key, and `all` of those together."""
        each = {f"by {name}": self.to_frame(name) for name in self._groupings}
        return {"total": self.to_frame([]), **each, "all": self.to_frame()}

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the ratios and their intervals, in a panel for age and for each key."""
        from jaxmort.report.plots.canvas import drawn

        return drawn(self._panels(), ax)

    def _panels(self) -> list[Any]:
        from jaxmort.report.plots.experience import ratio_panels

        return ratio_panels({name: self.to_frame(name) for name in self._groupings})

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
        standard: a table or a fit, with one curve or with curves that the data's keys tell apart.
        classes: the age bands: a width, or the ages at which they start.
        level: that of the intervals.

    Returns:
        An `Experience`.
    """
    check_level(level)
    cells, notes = experience_cells(read(data), state_or_data(standard), classes)
    return Experience(cells, level, tuple(notes))
