"""What is shown of the fits of models that borrow from other curves."""

from collections.abc import Mapping
from typing import cast

from jaxmort.engine.display import Display, Messages, tests_named
from jaxmort.engine.estimates import Estimates
from jaxmort.families.penalised import PenalisedDisplay
from jaxmort.models.relational import Brass, Topals

_UNLIKE = (
    "The curve is unlike its library, so little was borrowed from it. Check the data and the unit "
    "of age, or give a library of like curves with --library (library=)."
)
_USUAL = (
    "The standard is a recent low-mortality curve from the Human Mortality Database. --standard "
    "(standard=) takes your own."
)


class OnStandardDisplay(Display):
    @property
    def notes(self) -> tuple[str, ...]:
        return () if cast(Topals | Brass, self.job.model).standard else (_USUAL,)


class _BrokenLineDisplay(PenalisedDisplay):
    @property
    def tests(self) -> Mapping[str, str]:
        return tests_named("pearson")


class LearnedDisplay(_BrokenLineDisplay):
    def remarks(self, estimates: Estimates) -> Messages:
        return super().remarks(estimates) | {_UNLIKE: estimates.columns["unlike_library"] > 0.5}


class TopalsDisplay(OnStandardDisplay, _BrokenLineDisplay):
    def drawn_over_years(self, estimates: Estimates) -> dict[str, list[str]]:
        return {}
