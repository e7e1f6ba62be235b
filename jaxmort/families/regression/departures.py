"""Score tests of a fit with covariates, against hazards that depart from it by age.

The ages are cut into pieces with about equal deaths. The test of fit frees the level in each piece.
The test of proportionality also lets a term's log hazard ratio rise or fall along the pieces.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.data import kinds
from jaxmort.engine.blocks import Block
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.layouts.groups import Grouped
from jaxmort.engine.layouts.lifetimes import equal_cuts
from jaxmort.engine.layouts.sample import Masses
from jaxmort.engine.sandwich import Square, variance_of_score
from jaxmort.inference.clustered import unbounded
from jaxmort.models.base import Theta
from jaxmort.models.piecewise import Tilted
from jaxmort.models.regression import Regressed
from jaxmort.objectives.methods import LIKELIHOODS
from jaxmort.objectives.pooled import Lives, Pooled, PooledCells
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

Edges = Float[np.ndarray, " pieces-1"]
Chosen = Bool[np.ndarray, " theta"]

_FEWEST_PIECES, _PIECES = 4, 12
_DEATHS_FOR_A_LEVEL, _DEATHS_FOR_A_SLOPE = 30, 16
"""In each piece. A slope is tested over all the pieces together, so they may be finer."""
_ENOUGH_DEATHS = 10_000
_FLAT = 1e-9
_LEAST_LEFT_OF_LEVELS, _LEAST_LEFT_OF_SLOPES = 0.2, 1e-6
"""The share of a direction's information that must be left once the model has taken its own. Where
the model all but follows the pieces' levels, what is left is too noisy to divide by."""


class Tested(NamedTuple):
    statistic: float
    df: float


_UNTESTED = Tested(np.nan, np.nan)


class Departures(NamedTuple):
    """The likelihood at one fit, in its own parameters, the pieces' levels, and the slopes."""

    gradient: Float[np.ndarray, " theta"]
    information: Square
    penalty: Square
    """Its part of the information."""
    variance: Square | None
    """That of the gradient, where the information does not give it."""
    n_independent: float
    """The clusters behind that variance, or else the lives. Infinite for counts."""
    free: Chosen
    """The fit's own parameters that are inside their bounds."""
    levels: Chosen
    n_pieces: int

    @classmethod
    def of(
        cls, job: Job, block: Block, posed: Posed, theta: np.ndarray, tested: tuple[int, ...] = ()
    ) -> "Departures":
        """`tested` holds the columns of the design that get a slope."""
        model = cast(Regressed, posed.model)
        edges = _edges(job, block, bool(tested))
        n_pieces, size = len(edges) + 1, len(model.names)
        spare = -n_pieces % _PIECES
        # The spare pieces have no width, and lie before the last.
        edges = np.append(edges, np.full(spare, edges[-1] if len(edges) else block.last[0]))
        times = np.linspace(-1, 1, n_pieces)[np.minimum(np.arange(len(edges) + 1), n_pieces - 1)]
        tilted = Tilted(model, edges[None], times[None], model.row, 0 * model.row, size, tested)
        more = (0, len(times) + len(tested))
        extended, cells = np.pad(theta, ((0, 0), more)), cast(PooledCells, posed.cells)
        some, share = (cells, 1.0) if tested else _for_information(cells)
        found = _at_fit((tilted, extended, cells, some), 1, by_group=job.is_robust)
        scores, hessian, penalty = take_rows(found, 0)
        gradient, information = (
            scores.sum(axis=0) + penalty @ extended[0],
            hessian / share + penalty,
        )
        variance, count = None, block.n_obs[0] if job.kind.individual else np.inf
        if job.is_robust:
            grouped = Grouped.of(job, cast(np.ndarray, block.curves)[0])
            variance, count = variance_of_score(scores, grouped), grouped.n_clusters
        free = np.pad(((posed.lower < theta) & (theta < posed.upper))[0], more)
        levels = np.pad(np.ones(len(times), bool), (size, len(tested)))
        return cls(gradient, information, penalty, variance, count, free, levels, n_pieces)

    def of_levels(self) -> Tested:
        return self._tested(self.levels, self.free, _LEAST_LEFT_OF_LEVELS)

    def of_slopes(self, chosen: Bool[np.ndarray, " tested"]) -> Tested:
        """With the levels free, so that a wrong base curve is not blamed on the covariates."""
        slopes = np.pad(chosen, (len(self.free) - len(chosen), 0))
        return self._tested(slopes, self.free | self.levels, _LEAST_LEFT_OF_SLOPES)

    def _tested(self, tested: Chosen, others: Chosen, least: float) -> Tested:
        information = self.information
        if not np.isfinite(information[np.ix_(*[tested | others] * 2)]).all():
            return _UNTESTED
        information = np.nan_to_num(information)
        own, rest = _whitening(information, tested), _whitening(information, others)
        # The directions of the tested terms, less what the other parameters can take up.
        left = own - rest @ (rest.T @ information @ own)
        shares, axes = np.linalg.eigh(left.T @ information @ left)
        directions = left @ axes[:, shares > least]
        if not (df := directions.shape[1]):
            return _UNTESTED
        variance = information if self.variance is None else np.nan_to_num(self.variance)
        score = np.nan_to_num(self.gradient) @ directions
        statistic = score @ np.linalg.pinv(directions.T @ variance @ directions) @ score
        if self.variance is not None:
            statistic = unbounded(statistic, df, self.n_independent)
        else:
            # The lives' own times at risk give the information, so what the other parameters leave
            # of it is too small, as a regression's residual variance is before dividing by n - p.
            spent = rest.shape[1] - np.trace(rest.T @ self.penalty @ rest)
            statistic *= 1 - spent / self.n_independent if spent < self.n_independent else np.nan
        return _UNTESTED if np.isnan(statistic) else Tested(statistic, df)


def _whitening(information: Square, chosen: Chosen) -> Float[np.ndarray, "theta directions"]:
    """Directions among the chosen parameters on which the information is the identity."""
    diagonal = np.diag(information)
    used = chosen & (diagonal > 1e-200)
    scaled = np.eye(len(used))[:, used] / np.sqrt(diagonal[used])
    values, axes = np.linalg.eigh(scaled.T @ information @ scaled)
    return scaled @ (axes[:, values > _FLAT] / np.sqrt(values[values > _FLAT]))


def _edges(job: Job, block: Block, for_slopes: bool) -> Edges:
    cells = take_rows(block.cells, 0)
    edges = np.unique(cells.class_ages[1:][np.diff(cells.group[:-1]) > 0])
    if job.test_cells is not None and len(edges):
        return edges
    if for_slopes or not cells.kind.placed:
        return _edges_by_deaths(block, _DEATHS_FOR_A_SLOPE if for_slopes else _DEATHS_FOR_A_LEVEL)
    # Edges that each followed the deaths would fix the pieces' counts, and the test of the levels
    # would reject too often. So it takes some of those of the pooled lives' own test.
    count = int(np.clip(cells.deaths @ cells.weight / _DEATHS_FOR_A_LEVEL, _FEWEST_PIECES, _PIECES))
    if len(edges) < count:
        return edges
    return edges[np.round(np.arange(1, count) * (len(edges) + 1) / count).astype(int) - 1]


def _edges_by_deaths(block: Block, least: int) -> Edges:
    """Those of pieces with about equal deaths, and at least so many."""
    cells = take_rows(block.cells if block.cells.kind.placed else block.classes, 0)
    (dead,) = np.nonzero(cells.deaths * cells.weight)
    count = int(np.clip(cells.deaths[dead].sum() / least, _FEWEST_PIECES, _PIECES))
    # A life dies at the end of its cell, and the deaths of a class all through it.
    ages = cells.class_ages + cells.span * (1.0 if cells.kind.individual else 0.5)
    return equal_cuts(Masses(ages[dead], cells.deaths[dead]), count)


def _for_information(cells: PooledCells) -> tuple[PooledCells, float]:
    """Very many independent lives show their information in a sample. Also its share of them."""
    some = cells.thinned() if cells.kind == kinds.POOLED_LIVES else None
    if some is None:
        return cells, 1.0
    kept, whole = (cast(Lives, each.parts[0]) for each in (some, cells))
    share = float(np.sum(kept.weight * kept.died) / np.sum(whole.weight * whole.died))
    return (some, share) if share * np.sum(whole.died) > _ENOUGH_DEATHS else (cells, 1.0)


@Kernel
def _at_fit(
    rows: tuple[Tilted, Array, PooledCells, PooledCells], count: Count, *, by_group: bool
) -> tuple[Array, ...]:
    def one(
        model: Tilted, theta: Theta, cells: PooledCells, some: PooledCells
    ) -> tuple[Array, ...]:
        likelihood, root = cast(Pooled, LIKELIHOODS[cells.kind]), model.penalty()
        scores = (likelihood.scores if by_group else likelihood.gradient)(model, theta, cells)
        penalty = jnp.zeros((len(theta),) * 2) if root is None else root.T @ root
        return jnp.atleast_2d(scores), likelihood.hessian(model, theta, some), penalty

    return map_rows(one, rows, count, None)
