"""What `forecast` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import index
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.pictured import Pictured
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.fitting.state import FitState
from jaxmort.inference import payments
from jaxmort.report.digest import Digest
from jaxmort.storage.files import FileName
from jaxmort.surfaces.forecasts.laws import basis_of_law
from jaxmort.surfaces.forecasts.outlook import Basis, Outlook
from jaxmort.surfaces.grid import grouped
from jaxmort.surfaces.state import SurfaceState

_MOST_SHOWN = 12


@dataclass(frozen=True, repr=False)
class Forecast(Pictured):
    """Future mortality: estimates on the central path, and limits from sample paths.

    Every table has the keys and `year` first and `model` and `jump_off` last, and notes in
    `attrs["notes"]`.
    """

    _source: SurfaceState | FitState
    _outlook: Outlook

    @classmethod
    def _of(
        cls,
        source: SurfaceState | FitState,
        horizon: int,
        jump_off: str | None,
        paths: int,
        seed: int,
    ) -> "Forecast":
        basis = basis_of_law(source) if isinstance(source, FitState) else Basis.of(source)
        horizon, paths, seed = (
            index(each) if isinstance(each, np.integer) else each for each in (horizon, paths, seed)
        )
        return cls(source, Outlook(basis, horizon, jump_off or basis.jump_off, paths, seed))

    def __len__(self) -> int:
        return len(self._outlook.basis.fitted)

    def sel(self, /, **where: object) -> "Forecast":
        """The forecasts whose keys match: `sel(sex="female")`."""
        return self._take(
            np.flatnonzero(keying.matching(self._outlook.basis.keys, len(self), where))
        )

    @property
    def data(self) -> Data:
        """The data that were fitted."""
        return self._source.data

    @property
    def jump_off(self) -> str:
        """`"fitted"`, `"actual"` or `"smoothed"`."""
        return self._outlook.jump_off

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return tuple(self._outlook.notes(closed=True))

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each year and fitted `age`, the central rate `mx`, `mx_lower` and `mx_upper`."""
        return self._outlook.rates(level)

    def life_table(self, *, radix: float = 100_000) -> pd.DataFrame:
        """Each year's period table on the central path, to age 110, with the columns of `table`."""
        return self._outlook.tables(radix)

    def life_expectancy(
        self, age: ArrayLike | None = None, *, level: float = 0.95, cohort: bool = False
    ) -> pd.DataFrame:
        """For each year and `age`, by default the youngest: `estimate`, `lower`, `upper`, `basis`.

        A `cohort` is of that age at the start of that year, and is followed beyond the horizon.
        """
        return self._outlook.valued(payments.Payments(), age, level, bool(cohort))

    def annuity(
        self,
        age: ArrayLike | None = None,
        *,
        interest: float,
        term: float | None = None,
        timing: str = "due",
        frequency: int = 1,
        deferred: float = 0.0,
        growth: float = 0.0,
        level: float = 0.95,
        cohort: bool = False,
    ) -> pd.DataFrame:
        """The present value of 1 a year, on the terms of `Fits.annuity`, laid out as
        `life_expectancy` is."""
        paid = payments.annuity(interest, term, timing, frequency, deferred, growth)
        return self._outlook.valued(paid, age, level, bool(cohort))

    def plot(self, kind: str | None = None, *, age: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw fan charts of `"life-expectancy"`, the default where the ages allow, or of
        `"rates"`, at one `age` or several. It returns matplotlib's axes, one for each surface."""
        return self._drawn(self._panels(kind, age), ax)

    def save(self, path: FileName) -> None:
        """Write the fit, its data and the settings to a `.jaxmort` file, for `load`."""
        from jaxmort.storage.saved.api import FORECAST, save
        from jaxmort.storage.saved.surfaces import save_surfaces

        more = {"forecast": {name: getattr(self._outlook, name) for name in FORECAST}}
        if isinstance(self._source, FitState):
            save(self._source, path, more)
        else:
            save_surfaces(self._source, path, more)

    def _with(self, **settings: Any) -> "Forecast":
        return replace(self, _outlook=replace(self._outlook, **settings))

    def _take(self, chosen: Any) -> "Forecast":
        source, old = self._source, self._outlook
        if isinstance(source, FitState):
            source = source[np.concatenate([grouped(source.data)[0][at] for at in chosen])]
        else:
            source = source.take(chosen)
        return self._of(source, old.horizon, old.jump_off, old.paths, old.seed)

    def _panels(self, kind: str | None = None, age: ArrayLike | None = None) -> list[Any]:
        from jaxmort.report.plots.fans import fan_panels

        kind = kind or ("life-expectancy" if self._outlook.closes else "rates")
        return fan_panels([self._take([at])._outlook for at in self._outlook.made], kind, age)

    def _sections(self) -> Iterator[tuple[str, list[Any]]]:
        for at in self._outlook.made:
            one = self._take([at])
            kinds = ["life-expectancy"] * one._outlook.closes + ["rates"]
            yield keying.label(self._outlook.basis.keys, at), [one._panels(k)[0] for k in kinds]

    def _digest(self) -> Digest:
        outlook, keys = self._outlook, list(self._outlook.basis.keys)
        some = self._take(outlook.made[:_MOST_SHOWN])
        if outlook.closes:
            table, what = some.life_expectancy(), "Period life expectancy"
            table = table[[*keys, "year", "age", "estimate", "lower", "upper"]]
        else:
            table, what = some.to_frame().iloc[:, :-2], "The rate at the oldest age"
            table = table[table["age"] == table["age"].max()]
        step = table.groupby(keys).cumcount() if keys else np.arange(len(table))
        table = table[np.isin(step, [0, outlook.horizon // 2 - 1, outlook.horizon - 1])]
        title = (
            f"{outlook.basis.model}: {outlook.horizon} years for {len(self):,} surface(s), from "
            f"the {outlook.jump_off} jump-off"
        )
        shown = f", for the first {len(some)}" * (len(some) < len(outlook.made))
        line = f"{what} with 95% limits from {outlook.paths:,} paths{shown}"
        return Digest(title, line, table, outlook.notes(outlook.closes))
