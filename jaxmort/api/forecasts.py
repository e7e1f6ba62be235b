"""What `forecast` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.measurable import How, Measurable
from jaxmort.api.result import Chosen, Result, Sections
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.fitting.state import FitState
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.report.digest import Digest
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import write_result
from jaxmort.surfaces.forecasts.laws import basis_of
from jaxmort.surfaces.forecasts.outlook import Outlook, Settings
from jaxmort.surfaces.grid import grouped
from jaxmort.surfaces.state import SurfaceState

if TYPE_CHECKING:
    from jaxmort.data.causes import Causes
    from jaxmort.explaining.makers.base import Maker
    from jaxmort.report.plots.canvas import Panel
    from jaxmort.storage.saved.archive import Encoded

_MOST_SHOWN = 12


class OverYears(Result, Measurable):
    """What surfaces and forecasts share: a table for each year, and a fit for each population."""

    @property
    def data(self) -> Data:
        raise NotImplementedError

    @property
    def _years(self) -> Outlook:
        raise NotImplementedError

    def _encoded(self) -> "Encoded":
        raise NotImplementedError

    def _maker(self, how: How, summed: "Causes | None" = None) -> "Maker":
        from jaxmort.explaining.makers.projected import ProjectedMaker

        how.refuse_uncertainty("from sample paths")
        if not self._has_cohorts:
            how.refuse_cohort()
        return ProjectedMaker(self._years, self.data, how.cohort, summed)

    def _measured(self, question: Question, age: ArrayLike | None, how: How) -> pd.DataFrame:
        how.refuse_uncertainty("from sample paths")
        return self._years.measured(question, age, how.level, bool(how.cohort))

    def _life_table(
        self, ages: tuple[float, float] | None, classes: ClassChoice, radix: float
    ) -> pd.DataFrame:
        return self._years.tables(ages, classes, radix)


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(OverYears):
    """Future mortality: estimates on the central path, and limits from sample paths.

    It has an entry for each population, whose `status` is that of its fit, or `unreliable` if no
    population could follow the forecast. Every table has the keys and `year` first and `model` and
    `jump_off` last, and notes in `attrs["notes"]`.
    """

    _source: SurfaceState | FitState
    _outlook: Outlook

    _has_cohorts = True

    @classmethod
    def _of(
        cls,
        source: SurfaceState | FitState,
        horizon: int,
        jump_off: str | None,
        paths: int,
        seed: int,
    ) -> "Forecast":
        basis = basis_of(source)
        horizon, paths, seed = (
            index(each) if isinstance(each, np.integer) else each for each in (horizon, paths, seed)
        )
        settings = Settings(horizon, jump_off or basis.jump_off, paths, seed)
        return cls(source, Outlook.of_future(basis, settings))

    def __len__(self) -> int:
        return len(self._outlook.projections)

    @property
    def data(self) -> Data:
        """The data that were fitted."""
        return self._source.data

    @property
    def jump_off(self) -> str:
        """`"fitted"`, `"actual"` or `"smoothed"`."""
        return self._outlook.settings.jump_off

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return tuple(self._outlook.notes(closed=True))

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each year and fitted `age`, the central rate `mx`, `mx_lower` and `mx_upper`."""
        return self._outlook.rates(level)

    def plot(self, kind: str | None = None, *, age: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw fan charts of `"life-expectancy"`, the default where the ages allow, or of
        `"rates"`, at one `age` or several. It returns matplotlib's axes, one for each surface."""
        return self._drawn(self._panels(kind, age), ax)

    def save(self, path: FileName) -> None:
        """Write the projection as numbers, with its fit and data, to a `.jaxmort` file."""
        write_result(path, *self._encoded())

    def sel(self, /, **where: object) -> "Forecast":
        """The populations whose keys match, and any of the forecast's years: `sel(year=2050)`."""
        if (years := where.pop("year", None)) is None:
            return super().sel(**where)
        return Forecast(self._source, self._outlook.in_years(years)).sel(**where)

    def _encoded(self) -> "Encoded":
        from jaxmort.storage.saved.api import encode_forecast

        return encode_forecast(self._source, self._outlook)

    def _with(self, **changed: Any) -> "Forecast":
        settings = self._outlook.settings._replace(**changed)
        return Forecast(self._source, self._outlook.with_settings(settings))

    @property
    def _years(self) -> Outlook:
        return self._outlook

    @property
    def _keys(self) -> keying.Keys:
        return self._outlook.basis.keys

    def _take(self, chosen: Chosen) -> "Forecast":
        source = self._source
        if isinstance(source, FitState):
            members = grouped(source.data)[0]
            source = source[np.concatenate([members[at] for at in chosen])]
        else:
            source = source.take(chosen)
        return Forecast(source, self._outlook.take(chosen))

    def _statuses(self) -> list[str]:
        return [status.name for status in self._outlook.statuses()]

    def _messages(self) -> list[str]:
        return self._outlook.messages()

    def _panels(self, kind: str | None = None, age: ArrayLike | None = None) -> Sequence["Panel"]:
        from jaxmort.report.plots.fans import fan_panels

        self._outlook.basis.check()
        kind = kind or ("life-expectancy" if self._outlook.closes else "rates")
        return fan_panels([self[at]._outlook for at in self._outlook.made], kind, age)

    def _sections(self) -> Sections:
        for one in (self[at] for at in self._outlook.made):
            kinds = ["life-expectancy"] * one._outlook.closes + ["rates"]
            yield keying.label(one._keys, 0), [one._panels(kind)[0] for kind in kinds]

    def _digest(self) -> Digest:
        outlook, keys = self._outlook, list(self._keys)
        horizon, jump_off, paths, _ = outlook.settings
        title = (
            f"{outlook.basis.model}: {horizon} years for {len(self):,} surface(s), from "
            f"the {jump_off} jump-off"
        )
        if not outlook.made:
            table = pd.DataFrame({**self._keys, "status": self._statuses()})
            return Digest(title, "", table, outlook.notes())
        some = self[outlook.made[:_MOST_SHOWN]]
        if outlook.closes:
            table, what = some.life_expectancy(), "Period life expectancy"
            table = table[[*keys, "year", "age", "estimate", "lower", "upper"]]
        else:
            table, what = some.to_frame().iloc[:, :-2], "The rate at the oldest age"
            table = table[table["age"] == table["age"].max()]
        step = table.groupby(keys).cumcount() if keys else np.arange(len(table))
        count = len(outlook.only_years or range(horizon))
        table = table[np.isin(step, [0, count // 2 - 1, count - 1])]
        shown = f", for the first {len(some)}" * (len(some) < len(outlook.made))
        line = f"{what} with 95% limits from {paths:,} paths{shown}"
        return Digest(title, line, table, outlook.notes(outlook.closes))
