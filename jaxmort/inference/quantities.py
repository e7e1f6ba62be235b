"""Any function of fitted curves, and its interval by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.inference.evaluator import Evaluator, Sloped
from jaxmort.inference.information import Inverse
from jaxmort.models.base import Model

Values = Float[np.ndarray, "curves values"]

_SLIGHT = 2e-3
_BOTH_SMOOTH = 1.1
"""For the bias that a fit and its companion share. It is set by coverage on real curves."""


class Link(NamedTuple):
    """An interval is symmetric in a value or in its log, and is then mapped to what is shown."""

    in_logs: bool
    shown: Callable[[Values], Values] = np.asarray
    slope: Callable[[Values], Values] = np.ones_like
    """The size of the derivative of `shown`."""


PLAIN, POSITIVE = Link(False), Link(True)
SURVIVAL = Link(True, lambda integral: np.exp(-integral), lambda integral: np.exp(-integral))
DISTRIBUTION = SURVIVAL._replace(shown=lambda integral: -np.expm1(-integral))

Quantity = Callable[[Evaluator], Sequence[tuple[Sloped, Link]]]
"""Its parts are joined along the axis of values."""


class Companion(NamedTuple):
    """A smoother fit to the same data."""

    model: Model
    theta: Float[np.ndarray, "curves theta"]
    covariance: Float[np.ndarray, "curves theta theta"]


class Spread(NamedTuple):
    """How uncertain each curve is."""

    covariance: Float[np.ndarray, "curves theta theta"]
    inverse: Inverse
    z: Float[np.ndarray, " curves"]
    """The half-width of an interval, in standard errors."""
    companion: Companion | None = None


class Summary(NamedTuple):
    estimate: Values
    se: Values
    lower: Values
    upper: Values


def shown_values(quantity: Quantity, curves: Evaluator) -> Values:
    return np.hstack([link.shown(part.value) for part, link in quantity(curves)])


def by_delta_method(quantity: Quantity, curves: Evaluator, spread: Spread) -> Summary:
    """A value that the data do not identify has no interval, unless the doubt is slight: when
    infants die within their first year hardly matters to the expectation of life."""
    parts, own, companion = [], quantity(curves), spread.companion
    others = companion and quantity(replace(curves, model=companion.model, theta=companion.theta))
    for index, ((value, slopes), link) in enumerate(own):
        in_logs = link.in_logs & (value > 0)
        size = np.where(in_logs, value, 1.0)
        slopes = slopes / size[..., None]
        variance = _variance(slopes, spread.covariance)
        drift = spread.inverse.drift(slopes)
        slight = in_logs & (drift < _SLIGHT)
        unknown = (spread.inverse.unidentified(slopes) & ~slight) | np.isnan(value)
        se = np.sqrt(np.where(unknown, np.nan, variance + slight * drift**2))
        if companion and others:
            # The larger of the two fits' variances, and the distance between them as a bias.
            other, slopes = others[index][0]
            gap = np.where(in_logs, np.log(other / size), other - value)
            slopes = slopes / np.where(in_logs, other, 1.0)[..., None]
            wider = np.sqrt(np.fmax(_variance(slopes, companion.covariance), se**2) + gap**2)
            se = np.where(np.isfinite(wider), _BOTH_SMOOTH * wider, se)
        margins = (side * spread.z[:, None] * se for side in (-1, 1))
        ends = [link.shown(np.where(in_logs, value * np.exp(by), value + by)) for by in margins]
        se *= size * link.slope(value)
        parts.append((link.shown(value), se, np.minimum(*ends), np.maximum(*ends)))
    return Summary(*map(np.hstack, zip(*parts, strict=True)))


def _variance(slopes: np.ndarray, covariance: np.ndarray) -> Values:
    return np.maximum(np.sum(slopes @ covariance * slopes, axis=2), 0)


def tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]
