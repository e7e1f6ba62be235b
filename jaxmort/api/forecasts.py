"""What `forecast` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmort.api.measurable import How, Measurable
from jaxmort.api.result import Chosen, Result
from jaxmort.choices import number
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice
from jaxmort.report.digest import Digest
from jaxmort.storage.files import PAGES, FileName, checked_output
from jaxmort.storage.saved.archive import write_result
from jaxmort.surfaces.forecasts.laws import basis_of
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.forecasts.settings import Settings
from jaxmort.surfaces.grid import grouped
from jaxmort.surfaces.shocks import Shocks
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
        settings: Settings,
        jump_off: str | None,
        shocks: Mapping[str, Shocks] | None = None,
    ) -> "Forecast":
        basis = basis_of(source, shocks=shocks, skip_shocks=settings.shock_half_life is not None)
        if basis.is_of_format_2:
            settings = settings._replace(plain_limits=True, adds_paths=False)
        settings = settings.changed(jump_off=jump_off or basis.jump_off)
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

    @property
    def basis(self) -> str:
        """What the forecast rests on, in one line. It is also the first note of every table."""
        return self._outlook.statement

    def life_table(
        self,
        *,
        ages: tuple[float, float] | None = None,
        classes: ClassChoice = None,
        radix: float = 100_000,
        cohort: int | None = None,
    ) -> pd.DataFrame:
        """The period table of each year, to 110, with the options of `table`.

        Args:
            cohort: a year of birth, for that generation's table: age x in the year `cohort` + x,
                from the first year of the forecast on.
        """
        if cohort is not None and (isinstance(cohort, bool) or number("cohort", cohort) % 1):
            raise InputError(f"cohort is {cohort!r}. Give a year of birth, such as 1960.")
        return self._outlook.tables(ages, classes, radix, None if cohort is None else int(cohort))

    def improvements(self) -> pd.DataFrame:
        """The forecast as a scale, which `project` takes: the keys, `year`, each single `age`,
        and the `improvement`, which is 1 - q(year) / q(year - 1)."""
        return self._outlook.improvements()

    def paths(self) -> Float[np.ndarray, "paths years ages"]:
        """One population's sample paths of m, at the years and ages of `to_frame`. The second half
        mirrors the first about the central path."""
        self._outlook.basis.check()
        if len(self) > 1:
            raise InputError(
                f"This holds {len(self):,} populations, and paths are of one. Select it first, as "
                f"in sel({keying.label(self._keys, 0)})."
            )
        return self._outlook.surface(0).paths()

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each year and fitted `age`, the central rate `mx`, `mx_lower` and `mx_upper`."""
        return self._outlook.rates(level)

    def plot(self, kind: str | None = None, *, age: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw fan charts of `"life-expectancy"`, the default where the ages allow, of
        `"cohort-expectancy"` or of `"rates"`, at one `age` or several; or a heat map of past and
        future `"improvement"`. It returns matplotlib's axes, one for each surface."""
        return self._drawn(self._panels(kind, age), ax)

    def report(self, path: FileName) -> None:
        """Write one HTML page with the basis, the fit, past and future improvements, period and
        cohort expectancies, and a back-test of the last ten years. It works offline."""
        from jaxmort.api.review import Backtest, sections_of, tables_of
        from jaxmort.report.page.pictures import MOST_SECTIONS, write_pictured

        checked_output(path, PAGES)
        self._outlook.basis.check()
        # One more than are drawn, so that the page says that there are others.
        some = self[self._outlook.made[: MOST_SECTIONS + 1]]
        outlook, tested = some._outlook, Backtest.of(some._source, some._outlook)
        sections, tables = sections_of(outlook, tested), tables_of(outlook, tested)
        write_pictured(self._digest(), sections, path, tables)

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
        """It is projected again only if more changes than its paths."""
        outlook, settings = self._outlook, self._outlook.settings.changed(**changed)
        if settings.projects_like(outlook.settings):
            return Forecast(self._source, replace(outlook, settings=settings))
        if outlook.basis.is_scaled:
            raise InputError(
                "This forecast follows a given scale, so only its paths and seed can change. Run "
                "`jaxmort project` again."
            )
        return Forecast._of(self._source, settings, settings.jump_off)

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

    def _digest(self) -> Digest:
        outlook, keys = self._outlook, list(self._keys)
        horizon, paths = outlook.settings.horizon, outlook.settings.paths
        title = f"{outlook.basis.model}: {horizon} years for {len(self):,} surface(s)"
        if not outlook.made:
            table = pd.DataFrame({**self._keys, "status": self._statuses()})
            return Digest(title, "", table, outlook.notes())
        first = [at for at in outlook.made if len(outlook.surface(at).years)][:_MOST_SHOWN]
        some = [self[at].sel(year=_first_middle_last(outlook.surface(at).years)) for at in first]
        if outlook.closes:
            table = pd.concat(one.life_expectancy() for one in some)
            table = table[[*keys, "year", "age", "estimate", "lower", "upper", "mc_error"]]
            what = "Period life expectancy"
        else:
            table = pd.concat(one.to_frame() for one in some).iloc[:, :-2]
            table, what = table[table["age"] == table["age"].max()], "The rate at the oldest age"
        shown = f", for the first {len(some)}" * (len(some) < len(outlook.made))
        limits = f" with 95% limits from {paths:,} paths" + " or more" * outlook.settings.adds_paths
        limits += ", and their Monte Carlo error" * outlook.closes
        if outlook.basis.is_scaled:
            table, limits = table.drop(columns="mc_error"), " with 95% limits"
        if table[table.columns[-1]].isna().all():
            table, limits = table.dropna(axis=1, how="all"), ""
        basis, *notes = outlook.notes(outlook.closes)
        return Digest(title, what + limits + shown, table, notes, basis)


def _first_middle_last(years: np.ndarray) -> list[int]:
    return np.unique(years[[0, len(years) // 2 - 1, -1]]).tolist()
