"""Limits from sample paths, with little Monte Carlo error even far out in the tails.

A value is nearly linear in the draws, and the distribution of its linear part is known exactly. So
the paths need only show how the value's quantiles run against that part's, which is a smooth curve.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.optimize.elementwise import find_root
from scipy.special import chdtri, ndtr, ndtri

from jaxmort.surfaces.forecasts.draws import Draws
from jaxmort.surfaces.forecasts.predictor import Pulls

Values = Float[np.ndarray, " values"]
Sampled = Float[np.ndarray, "values paths"]
"""The first of each pair of paths, and then the second of each."""
Ends = Float[np.ndarray, "2 values"]

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_CLOSE = 0.9
"""The least correlation with its linear part at which a value gains by it."""
_RANKS_NEARBY, _RANKS_THAT_COUNT = 40, 12
_HALVINGS = 12
_QUOTABLE, _FAR = 0.02, 0.985
MORE_PATHS = ((0.011, 5000), (0.015, 20_000))
"""The Monte Carlo error, as a share of the width, above which a limit is worth so many paths. It is
well below what can be quoted, as the error is itself in doubt."""
_ROUGH = (
    "The Monte Carlo error of a limit, mc_error, is up to {:.0%} of its interval's width. More "
    "--paths (paths=) lessen it."
)


class Linear(NamedTuple):
    """What the draws of one population add to some values, to first order."""

    pulls: Pulls
    by_scenario: Float[np.ndarray, "values scenarios"]
    """Of a lingering shock."""
    draws: Draws


class Control(NamedTuple):
    """The linear part of some values: a mixture of normal distributions."""

    parts: Sequence[Linear]

    def sampled(self) -> Sampled:
        total = np.zeros(1)
        for pulls, by_scenario, draws in self.parts:
            first = np.zeros((len(by_scenario), draws.count))
            for (stream, df), pull in pulls.items():
                first += pull @ draws.normal(stream, pull.shape[1]) * draws.spread(df)
            scenario = draws.scenario(by_scenario.shape[1])
            total = total + np.hstack([first, -first]) + by_scenario[:, scenario]
        return total

    def spreads(self) -> Float[np.ndarray, "values nodes"]:
        """At some true sizes of the noises whose size is in doubt."""
        variance = np.zeros((len(self.parts[0].by_scenario), len(_NODES)))
        for stream, df in {key for part in self.parts for key in part.pulls}:
            own = [(p.pulls[stream, df], p.draws) for p in self.parts if (stream, df) in p.pulls]
            size = 1.0 if df is None else df / chdtri(df, ndtr(_NODES))
            variance += _variance(stream, own)[:, None] * size
        return np.sqrt(variance)

    def centres(self) -> Float[np.ndarray, "values scenarios"]:
        return np.sum(np.broadcast_arrays(*(part.by_scenario for part in self.parts)), axis=0)


def _variance(stream: str, pulls: Sequence[tuple[np.ndarray, Draws]]) -> Values:
    variance = np.zeros(len(pulls[0][0]))
    for one, its_draws in pulls:
        for other, draws in pulls:
            shared = min(one.shape[1], other.shape[1])
            correlation = its_draws.mixture(stream) @ draws.mixture(stream)
            variance += correlation * np.einsum("vk,vk->v", one[:, :shared], other[:, :shared])
    return np.maximum(variance, 0)


def exact_limits(
    centres: Float[np.ndarray, "values scenarios"],
    spreads: Float[np.ndarray, "values nodes"],
    level: float,
) -> Ends:
    """Those of a `Control`."""
    tail, spreads = (1 - level) / 2, np.maximum(np.nan_to_num(spreads), 1e-14)
    weights = _WEIGHTS / _WEIGHTS.sum()

    def lower(centres: np.ndarray) -> Values:
        def miss(limit: Values, at: Int[np.ndarray, " values"]) -> Values:
            below = ndtr((limit[:, None] - centres[at])[..., None] / spreads[at, None])
            return ndtri(np.clip(below.mean(axis=1) @ weights, 1e-300, 1 - 1e-16)) - ndtri(tail)

        least = centres.min(axis=1) + 1.001 * ndtri(tail) * spreads.max(axis=1)
        most = centres.max(axis=1) + 0.999 * ndtri(tail) * spreads.min(axis=1)
        rows = np.arange(len(centres))
        return find_root(miss, (least, most), args=(rows,), tolerances={"fatol": 1e-7}).x

    below = lower(centres)
    return np.array([below, -lower(-centres) if centres.any() else -below])


class Limits(NamedTuple):
    lower: Values
    upper: Values
    mc_error: Values
    """The standard error of the less certain of the two, over seeds."""

    def are_rougher_than(self, share: float) -> Bool[np.ndarray, " values"]:
        return self.mc_error > share * (self.upper - self.lower)

    @classmethod
    def of(
        cls,
        values: Sampled,
        level: float,
        control: Control | None,
        with_error: bool = True,
        shown: Callable[[Ends], Ends] = np.asarray,
    ) -> "Limits":
        """`shown` takes the values to another scale, and is monotonic."""
        close, linear, known = np.zeros(len(values), bool), values[:0], np.empty((2, 0))
        if control:
            close = _correlations(values, linear := control.sampled()) > _CLOSE
            linear = linear[close]
            known = exact_limits(control.centres()[close], control.spreads()[close], level)

        def from_paths(paths: np.ndarray | slice) -> Ends:
            ordered = np.sort(values[:, paths], axis=1)
            ends = _quantiles(ordered, level)
            if close.any():
                against = np.sort(linear[:, paths], axis=1)
                ends[:, close] = [_read_off(ordered[close], against, each) for each in known]
            return np.sort(shown(ends), axis=0)

        lower, upper = from_paths(slice(None))
        if not with_error:
            return cls(lower, upper, np.nan * lower)
        gaps = [from_paths(one) - from_paths(other) for one, other in _halves(values.shape[1])]
        return cls(lower, upper, np.sqrt(np.mean(np.square(gaps), axis=0)).max(axis=0) / 2)


def paths_to_start_with(usual: int, level: float) -> int:
    """So few of the usual paths lie beyond a far limit that they would understate its error."""
    return max(usual, MORE_PATHS[0][1]) if level > _FAR else usual


def notes_on_error(frame: pd.DataFrame) -> list[str]:
    if "mc_error" not in frame:
        return []
    worst = (frame["mc_error"] / (frame["upper"] - frame["lower"]).clip(lower=1e-9)).max()
    return [_ROUGH.format(worst)] if worst > _QUOTABLE else []


@np.errstate(all="ignore")
def _correlations(one: Sampled, other: Sampled) -> Values:
    one, other = (each - each.mean(axis=1, keepdims=True) for each in (one, other))
    return np.sum(one * other, axis=1) / np.sqrt(np.sum(one**2, axis=1) * np.sum(other**2, axis=1))


def _quantiles(ordered: Sampled, level: float) -> Ends:
    """NaN where more paths have no value than the interval leaves out."""
    count = np.sum(~np.isnan(ordered), axis=1)
    rank = np.maximum(np.round((1 - level) / 2 * (count + 1)).astype(int) - 1, 0)
    ends = np.take_along_axis(ordered, np.column_stack([rank, count - 1 - rank]), axis=1).T
    return np.where(count > level * ordered.shape[1], ends, np.nan)


def _read_off(ordered: Sampled, against: Sampled, at: Values) -> Values:
    """A local line through the quantiles of the values, against those of their linear part."""
    count = ordered.shape[1]
    nearby = min(_RANKS_NEARBY, count)
    first = np.clip(np.sum(against < at[:, None], axis=1) - nearby // 2, 0, count - nearby)
    ranks = first[:, None] + np.arange(nearby)
    x = np.take_along_axis(against, ranks, axis=1) - at[:, None]
    y = np.take_along_axis(ordered, ranks, axis=1)
    reach = np.sort(np.abs(x), axis=1)[:, min(_RANKS_THAT_COUNT, nearby) - 1, None]
    weight = np.exp(-((x / np.maximum(reach, 1e-300)) ** 2))
    weight /= weight.sum(axis=1, keepdims=True)
    mean_x, mean_y = (np.sum(weight * each, axis=1, keepdims=True) for each in (x, y))
    spread = np.maximum(np.sum(weight * (x - mean_x) ** 2, axis=1), 1e-300)
    slope = np.sum(weight * (x - mean_x) * (y - mean_y), axis=1) / spread
    return mean_y[:, 0] - slope * mean_x[:, 0]


def _halves(paths: int) -> Iterator[list[Int[np.ndarray, " half"]]]:
    """Some ways to split the paths in two, with each pair kept whole."""
    random, pairs = np.random.default_rng(0), paths // 2
    for _ in range(_HALVINGS):
        yield [np.append(h, h + pairs) for h in np.array_split(random.permutation(pairs), 2)]
