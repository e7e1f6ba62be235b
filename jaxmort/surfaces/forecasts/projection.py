"""One surface's forecast as plain numbers. They are saved, so no later method can change them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.lifetable.schedule import Ages
from jaxmort.surfaces.forecasts.basis import Method
from jaxmort.surfaces.forecasts.closing import Whole
from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.limits import Linear
from jaxmort.surfaces.forecasts.lingering import Lingering
from jaxmort.surfaces.forecasts.predictor import Future, Paths, Predictor, Slopes

LOG_RATES = (-25.0, 1.0)
_SECANT = 1e-4

Remark = tuple[str, float]
"""A note, and the age or year that it names."""


class Projection(NamedTuple):
    years: Int[np.ndarray, " years"]
    """Those that are shown, and then any that their cohorts live through."""
    shown: int
    predictor: Predictor
    modelled: Bool[np.ndarray, " ages"]
    filling: Float[np.ndarray, "ages modelled"]
    """It takes ln m from the ages that the model has to all."""
    offset: Future
    """It is then added, on every path."""
    tables: Whole | None = None
    """On the central path, if the ages reach far enough to close them."""
    remarks: tuple[Remark, ...] = ()
    closing: Remark = ("", 0)
    reliable: bool = True
    lingering: Lingering | None = None
    """Its central path is in `offset` already."""
    q_before: Ages | None = None
    """That of the tables' ages in the year before the first."""

    def log_rates(self, method: Method, years: slice, draws: Draws | None = None) -> Paths:
        found = method.log_rates(self.predictor.paths(years, draws))
        if not self.modelled.all():
            found = self.filling @ found[:, self.modelled]
        found += self.offset[years, :, None]
        if draws and self.lingering:
            excess, _, more = self.lingering
            found[..., 1:] += excess[:, None] * more[years, None, draws.scenario(more.shape[1])]
        # A law may have no valid hazard on a path, which then counts as an extreme one.
        found[np.isnan(found)] = LOG_RATES[0]
        return np.clip(found, *LOG_RATES, out=found)

    def linear(self, method: Method, years: slice, slopes: Slopes, draws: Draws) -> Linear:
        """The linear part of values with these derivatives in ln m."""
        by_scenario = np.zeros((len(slopes), 1))
        if self.lingering:
            by_scenario = slopes @ self.lingering.excess @ self.lingering.more[years]
        if not self.modelled.all():
            slopes = slopes @ self.filling @ np.eye(len(self.modelled))[self.modelled]
        if not method.is_linear:
            slopes = (slopes.swapaxes(0, 1) @ self._secants(method, years)).swapaxes(0, 1)
        return Linear(self.predictor.pulls(years, slopes), by_scenario, draws)

    def _secants(self, method: Method, years: slice) -> Float[np.ndarray, "years ages columns"]:
        """They only steer the sampling, so their rounding does not reach a result."""
        central = self.predictor.paths(years, None)
        moved = central + _SECANT * np.eye(central.shape[1], central.shape[1] + 1, 1)
        found = method.log_rates(moved)
        return np.nan_to_num(found[..., 1:] - found[..., :1]) / _SECANT
