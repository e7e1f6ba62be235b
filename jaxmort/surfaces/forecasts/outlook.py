"""The projected years of all the surfaces, as tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.choices import check_level
from jaxmort.data import keys as keying
from jaxmort.engine.frames import keyed_frame
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.inference.questions import Question
from jaxmort.lifetable.classes import ClassChoice, check_radix, checked_range
from jaxmort.lifetable.rates import Remarks
from jaxmort.runtime.blas import blas_on_one_thread
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.runtime.executables import in_full
from jaxmort.surfaces.forecasts.basis import Basis
from jaxmort.surfaces.forecasts.limits import notes_on_error
from jaxmort.surfaces.forecasts.projecting import of_future, of_past
from jaxmort.surfaces.forecasts.projection import Projection
from jaxmort.surfaces.forecasts.settings import Settings
from jaxmort.surfaces.forecasts.statement import statement
from jaxmort.surfaces.forecasts.surface import Columns, Surface


@dataclass(frozen=True)
class Outlook:
    basis: Basis
    settings: Settings
    projections: tuple[Projection | None, ...]
    only_years: tuple[int, ...] | None = None
    """Those that were selected, if not all."""

    @classmethod
    def of_future(cls, basis: Basis, settings: Settings) -> "Outlook":
        basis.check()
        with blas_on_one_thread():
            return cls(basis, settings, of_future(basis, settings))

    @classmethod
    def of_past(cls, basis: Basis) -> "Outlook":
        """The fitted years, with limits from the errors of the parameters."""
        projections = tuple(of_past(basis, at) for at in range(len(basis.fitted)))
        return cls(
            basis, Settings(0, plain_limits=basis.is_of_format_2, adds_paths=False), projections
        )

    def take(self, chosen: np.ndarray) -> "Outlook":
        projections = tuple(self.projections[at] for at in chosen)
        return Outlook(self.basis.take(chosen), self.settings, projections, self.only_years)

    def surface(self, at: int) -> Surface:
        """One of those that were `made`."""
        method, projection = self.basis.methods[at], self.projections[at]
        assert method and projection
        shown = self.settings, self.only_years, self.basis.is_scaled
        return Surface(self.basis.fitted[at], method, projection, *shown)

    def in_years(self, wanted: object) -> "Outlook":
        surfaces = [self.surface(at) for at in self.made]
        years = np.unique([year for each in surfaces for year in each.years])
        chosen = years[keying.matching({"year": years}, len(years), {"year": wanted})]
        return replace(self, only_years=tuple(chosen.tolist()))

    @property
    def statement(self) -> str:
        """The basis of a forecast, in one line."""
        return statement(self.basis, self.settings, self.made)

    @property
    def made(self) -> list[int]:
        return [at for at, projection in enumerate(self.projections) if projection]

    @property
    def closes(self) -> bool:
        """Whether every surface reaches ages from which a life table can be closed."""
        return all(each.tables for each in self.projections if each)

    def notes(self, closed: bool = False) -> list[str]:
        remarks, closing = Remarks(self.basis.keys), Remarks(self.basis.keys)
        for at, projection in enumerate(self.projections):
            own = np.array([at])
            if projection is None:
                remarks.add(f"There is no forecast. {self.basis.fitted[at].message}", own, 0)
                continue
            for text, age in projection.remarks:
                remarks.add(text, own, age)
            if closed and projection.closing[0]:
                closing.add(projection.closing[0], own, projection.closing[1])
        stated = [self.statement] if self.settings.horizon else []
        return [*stated, *self.basis.notes, *remarks, *closing]

    def statuses(self) -> list[Status]:
        return [
            fit.status if not each or each.reliable else min(fit.status, Status.unreliable)
            for fit, each in zip(self.basis.fitted, self.projections, strict=True)
        ]

    def messages(self) -> list[str]:
        """For each surface, its own notes."""
        return [
            " ".join(text.replace("{age}", f"{age:g}") for text, age in projection.remarks)
            if projection
            else fit.message
            for fit, projection in zip(self.basis.fitted, self.projections, strict=True)
        ]

    def rates(self, level: float) -> pd.DataFrame:
        check_level(level)
        return self._frame(lambda surface: surface.rates(level), closed=False)

    def improvements(self) -> pd.DataFrame:
        frame = self._frame(Surface.improvements, closed=True).drop(columns=["model", "jump_off"])
        return frame.dropna(subset="improvement", ignore_index=True)

    def tables(
        self,
        ages: tuple[float, float] | None,
        classes: ClassChoice,
        radix: float,
        born: int | None = None,
    ) -> pd.DataFrame:
        """Those of the years, or of the cohort that was `born` in one."""
        check_radix(radix)
        how = checked_range(ages), classes, radix
        if born is None:
            return self._frame(lambda surface: surface.period_tables(*how), closed=True)
        return self._frame(lambda surface: surface.cohort_table(born, *how), closed=True)

    def measured(
        self, question: Question, age: ArrayLike | None, level: float, cohort: bool
    ) -> pd.DataFrame:
        check_level(level)
        with running_on(if_present(self.basis.device), large=False), in_full():
            frame = self._frame(lambda each: each.measured(question, age, level, cohort), True)
        if question.if_empty and len(empty := frame["age"][frame["estimate"].isna()]):
            frame.attrs["notes"].append(question.if_empty.format(age=f"{empty.min():g}"))
        frame.attrs["notes"] += notes_on_error(frame)
        return frame

    def _frame(self, rows: Callable[[Surface], Columns], closed: bool) -> pd.DataFrame:
        if not self.made:
            raise InputError(f"No surface here has rates. {self.basis.fitted[0].message}")
        parts, shown = [], [at for at in self.made if len(self.surface(at).wanted)]
        for surface in map(self.surface, shown):
            with blas_on_one_thread():
                columns = rows(surface)
            flat = (each.ravel() for each in np.broadcast_arrays(*columns.values()))
            parts.append(pd.DataFrame(dict(zip(columns, flat, strict=True))))
        whole = pd.concat(parts).assign(model=self.basis.model, jump_off=self.settings.jump_off)
        owners = np.repeat(shown, list(map(len, parts)))
        frame = keyed_frame(
            self.basis.keys, owners, {str(n): each.to_numpy() for n, each in whole.items()}
        )
        frame.attrs["notes"] = self.notes(closed)
        return frame
