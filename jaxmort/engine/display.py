"""How the fits of a family are shown. The defaults suit plain, named parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.status import ALL_AT_BOUND, SOME_UNIDENTIFIED

Messages = dict[str, Bool[np.ndarray, " curves"]]
"""Texts, with the curves to which each applies."""

_TESTS = {"chi2": "Modified chi-square", "pearson": "Pearson", "dn": "Dzhaparidze-Nikulin"}


def tests_named(*columns: str) -> Mapping[str, str]:
    return {column: _TESTS[column] for column in columns}


@dataclass(frozen=True)
class Display:
    job: Job

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    def notes_on(self, estimates: Estimates) -> tuple[str, ...]:
        """Those that only the results can show to apply."""
        return ()

    @property
    def tests(self) -> Mapping[str, str]:
        """The names of the distinct tests, by result column."""
        return _TESTS

    @property
    def level(self) -> float:
        """That at which the test of fit rejects."""
        return 0.05

    @property
    def criterion(self) -> str | None:
        """The column of the trace by which the size of the model was chosen, if it was."""
        return None

    @property
    def fixed(self) -> Mapping[str, object]:
        """The values of the reported parameters that are not estimated."""
        return self.job.fix

    def parameters(self, estimates: Estimates) -> dict[str, int]:
        """The position of each parameter that is reported."""
        return {name: index for index, name in enumerate(estimates.model.names)}

    def columns(self, estimates: Estimates) -> Mapping[str, object]:
        """Its own result columns, but for the numbers that `estimates.columns` holds."""
        return {}

    def remarks(self, estimates: Estimates) -> Messages:
        return {}

    def doubts(self, estimates: Estimates) -> Messages:
        """Why optima need care. A parameter on a bound leaves a sound curve, unless all are."""
        free = (estimates.lower < estimates.upper) & ~estimates.at_bound
        return {
            SOME_UNIDENTIFIED: np.any(estimates.unidentified, axis=1),
            ALL_AT_BOUND: estimates.at_bound.any(axis=1) & ~free.any(axis=1),
        }

    def doubtful(self, estimates: Estimates) -> Bool[np.ndarray, " curves"]:
        return np.any(list(self.doubts(estimates).values()), axis=0)

    def drawn_over_years(self, estimates: Estimates) -> dict[str, list[str]]:
        """Panels by title, each of some result columns, if the parameters alone mean nothing."""
        return {}
