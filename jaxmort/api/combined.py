"""`combined`, and what it returns for results."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.curves import FittedCurves
from jaxmort.api.forecasts import OverYears
from jaxmort.api.measurable import How, Measurable
from jaxmort.api.result import Chosen, Result, Sections
from jaxmort.api.tracers import refusing_tracers
from jaxmort.choices import check_choice
from jaxmort.curves.steps import checked_ages
from jaxmort.data import keys as keying
from jaxmort.data.all_causes import summed
from jaxmort.data.causes import CAUSE, Causes
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.explaining import sums
from jaxmort.explaining.makers.base import Maker
from jaxmort.inference.questions import Question
from jaxmort.io import read
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.report.digest import Digest
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import write_result

if TYPE_CHECKING:
    from jaxmort.report.plots.canvas import Panel

_USUAL = How(0.95, "auto", False)
_MOST_SHOWN = _PANELS_IN_A_SECTION = 12


@refusing_tracers
@dataclass(frozen=True, repr=False, eq=False)
class Combined(Result, Measurable):
    """The hazards of fits, posteriors, surfaces or forecasts, summed over causes.

    It has an entry for each combination of the other keys, with the worst `status` of its causes.
    """

    _source: FittedCurves | OverYears
    _causes: Causes

    def __len__(self) -> int:
        return len(self._causes.members)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._maker(_USUAL).notes

    def sel(self, /, **where: object) -> "Combined":
        """The entries whose keys match, or some of a forecast's years."""
        source = self._source.sel(**where)
        left_out = self._causes.labels[~self._causes.kept]
        return combined_result(
            source, self._causes.name, left_out[np.isin(left_out, source._keys[self._causes.name])]
        )

    def to_frame(self) -> pd.DataFrame:
        """The life tables."""
        return self.life_table()

    def hazard(self, ages: ArrayLike) -> Any:
        """The force of mortality at exact ages. A forecast's has a row for each year."""
        return self._shaped(sums.at_ages(self._maker(_USUAL), checked_ages(ages)).mu, ages)

    def survival(self, ages: ArrayLike, *, since: float = 0.0) -> Any:
        """The probability of living from age `since` to each age."""
        flat = np.append(checked_ages(ages, since), since)
        return self._shaped(sums.at_ages(self._maker(_USUAL), flat).survival[:, :-1], ages)

    def save(self, path: FileName) -> None:
        """Write it, with the result for each cause, to a `.jaxmort` file."""
        (manifest, arrays), causes = self._source._encoded(), self._causes
        write_result(
            path, manifest | {"combined": {"over": causes.name, "without": causes.without}}, arrays
        )

    @property
    def _is_fitted(self) -> bool:  # type: ignore[override]
        return self._source._is_fitted

    @property
    def _has_cohorts(self) -> bool:  # type: ignore[override]
        return self._source._has_cohorts

    def _shaped(self, values: np.ndarray, ages: ArrayLike) -> Any:
        values = values.reshape(len(values), *np.shape(ages))
        return values if len(values) > len(self) else self._each(values)

    def _maker(self, how: How, summed: Causes | None = None) -> Maker:
        return self._source._maker(how, self._causes)

    def _measured(self, question: Question, age: ArrayLike | None, how: How) -> pd.DataFrame:
        return sums.measured(self._maker(how), question, age, how.level)

    def _life_table(
        self, ages: tuple[float, float] | None, classes: ClassChoice, radix: float
    ) -> pd.DataFrame:
        return sums.life_tables(self._maker(_USUAL), ages, classes, radix)

    @property
    def _keys(self) -> keying.Keys:
        return self._causes.keys

    def _take(self, chosen: Chosen) -> "Combined":
        causes = self._causes
        places = np.column_stack([causes.members, causes.totals])[chosen]
        moved = np.where(places >= 0, np.cumsum(places >= 0).reshape(places.shape) - 1, -1)
        own = causes._replace(
            keys=keying.take(causes.keys, chosen), members=moved[:, :-1], totals=moved[:, -1]
        )
        return Combined(self._source[places[places >= 0]], own)

    @cached_property
    def _worst(self) -> np.ndarray:
        """Each entry's cause with the worst status. One of which nobody died does no harm."""
        members = self._causes.members[:, self._causes.kept]
        ranks = np.array([Status[name] for name in self._source._statuses()])[members]
        harmless = (members < 0) | (ranks == Status.no_deaths)
        worst = np.where(harmless, max(Status) + 1 + (members < 0), ranks).argmin(axis=1)
        return members[np.arange(len(members)), worst]

    def _statuses(self) -> np.ndarray:
        return np.asarray(self._source._statuses())[self._worst]

    def _messages(self) -> list[str]:
        messages, name = self._source._messages(), self._causes.name
        labels = self._source._keys[name]
        return [f"{name}={labels[at]}: {messages[at]}" * bool(messages[at]) for at in self._worst]

    def _panels(self, kind: str | None = None) -> Sequence["Panel"]:
        from jaxmort.report.plots.causes import hazard_panels

        check_choice("plot", kind or "hazard", ["hazard"])
        return hazard_panels(self._maker(_USUAL), list(self._keys))

    def _sections(self) -> Sections:
        for first in range(0, len(self), _PANELS_IN_A_SECTION):
            yield "Hazards", self[first : first + _PANELS_IN_A_SECTION]._panels()

    def _digest(self) -> Digest:
        causes, some = self._causes, self[:_MOST_SHOWN]
        kept = keying.listing(causes.labels[causes.kept])
        title = f"{len(self):,} sum(s) over {causes.name}: {kept}"
        line = "Life expectancy with 95% limits"
        if len(some) < len(self):
            line += f", for the first {len(some)}"
        remarks = [*self._labelled_messages(), *self.notes]
        return Digest(title, line, some.life_expectancy(), remarks)


def combined(x: object, over: str = CAUSE, *, without: object = None) -> Any:
    """Add up the hazards of the causes of death: all of them, or all but some.

    Args:
        x: observed data, as `read` returns or takes them; fits, a posterior, surfaces or a
            forecast.
        over: the key of the causes. A curve of all causes, such as `All causes` or `Total`, is
            not counted twice.
        without: one or several causes to leave out.

    Returns:
        For observed data, data without that key, which can be measured or fitted as any others.
        For a result, one with the measures, `life_table`, `hazard` and `survival`. Both remember
        their causes, so that `contrast` knows what two of them share.
    """
    if isinstance(x, FittedCurves | OverYears):
        return combined_result(x, over, without)
    if isinstance(x, Result):
        raise InputError("This has no curves by cause to add up. Give data, fits or a forecast.")
    data = read(x)
    return summed(data, Causes.of(data.keys, len(data), over, without))


def combined_result(source: FittedCurves | OverYears, over: str, without: object) -> Combined:
    causes = Causes.of(source._keys, len(source), over, without)
    if not causes.kept.any():
        raise InputError(f"That leaves out every {causes.name}. Keep at least one.")
    return Combined(source, causes)
