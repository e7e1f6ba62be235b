"""Whether a forecast is one that a population could follow."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxmort.lifetable.schedule import Matrix, survivors
from jaxmort.surfaces.fitted import Fitted
from jaxmort.surfaces.forecasts.closing import Whole
from jaxmort.surfaces.forecasts.predictor import Future
from jaxmort.surfaces.grid import ByAge, Grid
from jaxmort.surfaces.level import Level


@dataclass(frozen=True)
class Tolerance:
    """In years of life expectancy: so many at once, and so many more for each year ahead."""

    fall: tuple[float, float] = (3.0, 0.08)
    rise: tuple[float, float] = (3.0, 0.25)
    """For a population that has long gained faster, its own pace is allowed."""
    margin: tuple[float, float] = (4.0, 0.2)
    """Between the estimate and either 95% limit."""
    years_to_show_a_pace: int = 20
    stray_pace: float = 0.02
    """In ln m, a year."""


TOLERATED = Tolerance()

_REMEDY = "Do not use it: fit more years, or use 'trend'."
_LEAPS = (
    "By the last year the forecast moves life expectancy by {:+.1f} years, which is not credible. "
    "The model's terms may not suit these ages, or may not cancel. " + _REMEDY
)
_VAGUE = (
    "In the last year a 95% limit of life expectancy is {:.0f} years from the estimate: the data "
    "do not tell this model's trend. " + _REMEDY
)
_STRAYS = (
    "The forecast's yearly improvement is over 2 points from that of the last 30 years, as when "
    "cohort and period terms do not cancel. Distrust it: use 'trend', or check it by a backtest."
)


def first_and_last_rates(grid: Grid, central: ByAge) -> Float[np.ndarray, "2 ages"]:
    """Observed ln m, 30 years back and now. Each pools three years."""
    (seen,) = np.nonzero(grid.seen)
    recent = seen[grid.time[seen] >= grid.time[seen[-1]] - 30]
    ends = [recent[:3], recent[-3:]]
    deaths, exposure = (np.array([each[:, at].sum(1) for at in ends]) for each in grid[4:6])
    return np.where(exposure > 0, np.log((deaths + 0.01) / np.maximum(exposure, 1e-300)), central)


def why_not_credible(
    fit: Fitted,
    past: Whole,
    future: Whole,
    horizon: int,
    deviations: Float[np.ndarray, "ages paths"],
) -> str:
    """Empty if it is. `past` has the `first_and_last_rates`, and the paths are of the last year."""
    then, now = _expectancy(past.q, past.lived)
    q, lived = future.q[horizon - 1], future.lived[horizon - 1]
    change = _expectancy(q[None], lived[None])[0] - now
    years = min(np.ptp(fit.grid.time[fit.grid.seen]), 30)
    own_pace = (now - then) / years if years >= TOLERATED.years_to_show_a_pace else 0.0

    def allowed(at_once: float, yearly: float, pace: float = 0.0) -> float:
        return at_once + horizon * max(yearly, pace)

    if not -allowed(*TOLERATED.fall) <= change <= allowed(*TOLERATED.rise, 1.5 * own_pace):
        return _LEAPS.format(change)
    factors = np.exp(deviations[future.source].T * future.follows[horizon - 1])
    on_paths = 1 - (1 - q) ** factors
    expectancies = _expectancy(on_paths, 1 - on_paths / 2)
    margin = np.abs(np.quantile(expectancies[1:], [0.025, 0.975]) - expectancies[0]).max()
    # The paths of a smooth surface wander only as far as its own past did.
    return _VAGUE.format(margin) if margin > allowed(*TOLERATED.margin) and not fit.smooth else ""


def doubt_on_pace(fit: Fitted, central: Future) -> str:
    level = Level.of(fit.grid)
    since = min(np.searchsorted(level.time, level.time[-1] - 30), len(level.time) - 2)
    past_pace = (level.value[-1] - level.value[since]) / (level.time[-1] - level.time[since])
    pace = level.share @ (central[-1] - central[0]) / (len(central) - 1)
    return _STRAYS if not fit.smooth and abs(pace - past_pace) > TOLERATED.stray_pace else ""


def _expectancy(q: Matrix, lived: Matrix) -> Float[np.ndarray, " tables"]:
    return np.sum(survivors(q) * lived, axis=1)
