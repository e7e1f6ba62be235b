"""Any function of fitted curves, and its interval by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmort.inference.doubt import Doubt
from jaxmort.inference.evaluator import Evaluator, Measured
from jaxmort.models.base import Model

Values = Float[np.ndarray, "curves values"]

_SLIGHT = 2e-3
BOTH_SMOOTH = 1.1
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

Parts = Sequence[tuple[Measured, Link]]
Quantity = Callable[[Evaluator], Parts]
"""Its parts are joined along the axis of values."""


class Companion(NamedTuple):
    """A smoother fit to the same data."""

    model: Model
    theta: Float[np.ndarray, "curves theta"]
    doubt: Doubt


class Spread(NamedTuple):
    """How uncertain each curve is."""

    doubt: Doubt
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
    parts = quantity(replace(curves, doubt=spread.doubt))
    errors = [_standard_error(*part) for part in parts]
    if spread.companion:
        smoother = quantity(replace(curves, **spread.companion._asdict()))
        errors = [
            _allowing_for(other, *part, se)
            for (other, _), part, se in zip(smoother, parts, errors, strict=True)
        ]
    summaries = [_summary(*part, se, spread.z) for part, se in zip(parts, errors, strict=True)]
    return Summary(*map(np.hstack, zip(*summaries, strict=True)))


def tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]


def _standard_error(part: Measured, link: Link) -> Values:
    """Of the value or its log. One that the data do not identify has none, unless the doubt is
    slight: when infants die within their first year hardly matters to the expectation of life."""
    if part.errors is None:
        return np.full_like(part.value, np.nan)
    variance, drift, unidentified = part.errors
    slight = link.in_logs & (part.value > 0) & (drift < _SLIGHT)
    unknown = (unidentified & ~slight) | np.isnan(part.value)
    return np.sqrt(np.where(unknown, np.nan, variance + slight * drift**2))


def _allowing_for(other: Measured, part: Measured, link: Link, se: Values) -> Values:
    """The larger of the two fits' variances, and the distance between them as a bias."""
    if other.errors is None:
        return se
    in_logs = link.in_logs & (part.value > 0)
    gap = np.where(in_logs, np.log(other.value / part.value), other.value - part.value)
    # The other's variance is of its log if it is positive, even where this value is not.
    only_its_log = link.in_logs & (other.value > 0) & ~in_logs
    variance = other.errors.variance * np.where(only_its_log, other.value**2, 1.0)
    wider = np.sqrt(np.fmax(variance, se**2) + gap**2)
    return np.where(np.isfinite(wider), BOTH_SMOOTH * wider, se)


def _summary(part: Measured, link: Link, se: Values, z: Float[np.ndarray, " curves"]) -> Summary:
    value, margin = part.value, z[:, None] * se
    in_logs, factor = link.in_logs & (value > 0), np.exp(margin)
    below = link.shown(np.where(in_logs, value / factor, value - margin))
    above = link.shown(np.where(in_logs, value * factor, value + margin))
    shown_se = se * np.where(in_logs, value, 1.0) * link.slope(value)
    return Summary(link.shown(value), shown_se, np.minimum(below, above), np.maximum(below, above))
