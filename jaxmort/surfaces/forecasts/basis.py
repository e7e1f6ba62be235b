"""What a forecast starts from."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.errors import NothingFittedError
from jaxmort.old_age import RULE, RULE_OF_FORMAT_2, Rule
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.improvement import by_improvement
from jaxmort.surfaces.forecasts.indexes import by_indexes
from jaxmort.surfaces.forecasts.predictor import Paths, Predictor, Times
from jaxmort.surfaces.likelihood import rates_of
from jaxmort.surfaces.state import SurfaceState

SCALE = "scale"


class Method(NamedTuple):
    """How one surface is carried on."""

    predictor: Callable[[Times], Predictor]
    log_rates: Callable[[Paths], Paths]
    """From paths of the predictor to ln m at the ages of the grid. It is NaN at any age of which
    the model says nothing."""
    is_linear: bool = False
    """Whether the predictor is ln m itself."""


class Basis(NamedTuple):
    keys: keying.Keys
    model: str
    formula: str
    fitted: tuple[Fitted, ...]
    methods: tuple[Method | None, ...]
    """None for a surface that has no forecast."""
    notes: tuple[str, ...]
    jump_off: str = "fitted"
    device: str = "auto"
    old_age: Rule = RULE

    @classmethod
    def of(cls, state: SurfaceState) -> "Basis":
        methods = tuple(_method(fit, state.old_age) if fit.series else None for fit in state.fitted)
        named = state.keys, state.model, state.formula
        settings = state.jump_off, state.device, state.old_age
        return cls(*named, state.fitted, methods, state.notes, *settings)

    @property
    def is_scaled(self) -> bool:
        """Whether it is a table for one year, which a given scale carries on."""
        return self.model == SCALE

    @property
    def is_of_format_2(self) -> bool:
        return self.old_age == RULE_OF_FORMAT_2

    def take(self, chosen: np.ndarray) -> "Basis":
        return self._replace(
            keys=keying.take(self.keys, chosen),
            fitted=tuple(self.fitted[at] for at in chosen),
            methods=tuple(self.methods[at] for at in chosen),
        )

    def check(self) -> None:
        if not any(self.methods):
            raise NothingFittedError(f"Nothing can be forecast. {self.fitted[0].message}")


def _method(fit: Fitted, old_age: Rule) -> Method:
    smooth = partial(by_improvement, as_in_format_2=old_age == RULE_OF_FORMAT_2)
    predictor = partial(smooth, fit) if fit.smooth else partial(by_indexes, fit)
    return Method(predictor, partial(_through_link, fit), fit.link == "log")


def _through_link(fit: Fitted, eta: Paths) -> Paths:
    if fit.link == "log":
        return eta
    return np.log(rates_of(np.maximum(eta, -50), fit.grid.width[:, None], fit.link))
