"""The likelihood of a surface, and its derivatives, for either form of predictor."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import expit, gammaln, xlogy

from jaxmort.models.base import AnyArray, Theta
from jaxmort.runtime.kernel import Count, Kernel, map_rows
from jaxmort.solve.newton import Local, Problem, Rows, Square, Vector
from jaxmort.surfaces.grid import Grid, Plane

PerCell = Float[AnyArray, "*cells"]
Pairs = tuple[tuple[int, int], ...]
"""Positions among the factors: each term that has a free multiplier, and that multiplier."""


class Counts(NamedTuple):
    deaths: PerCell
    size: PerCell
    """The exposure under the log link, and the number at risk under the logit."""
    weight: PerCell
    offset: PerCell

    @classmethod
    def of(cls, grid: Grid, link: str, offset: Plane | float = 0.0) -> "Counts":
        size, weight = grid.exposure, grid.weight
        if link == "logit":
            # `rates_of` undoes this, so central rates come back as they were at any age.
            size = np.maximum(size / grid.width[:, None] + grid.deaths / 2, grid.deaths)
            weight = weight * np.isfinite(grid.width)[:, None]
        return cls(grid.deaths, size, weight, np.nan_to_num(offset) + 0 * size)

    def crude(self, link: str) -> np.ndarray:
        """A predictor near the data, from which to start."""
        others = self.size - self.deaths + 0.5 if link == "logit" else self.size
        return np.log((self.deaths + 0.5) / np.where(self.size > 0, others, 1))

    def loss(self, eta: Array, link: str) -> Array:
        """Half of each cell's deviance."""
        log_share = jnp.log(jnp.where(self.deaths > 0, self.deaths / self.size, 1))
        if link == "log":
            return self.deaths * (log_share - eta - 1) + self.size * jnp.exp(eta)
        spared = self.size - self.deaths
        best = self.deaths * log_share + spared * jnp.log(
            jnp.where(spared > 0, spared / self.size, 1)
        )
        return best - self.deaths * eta + self.size * jnp.logaddexp(0, eta)


class Products(NamedTuple):
    """In each cell, a sum of terms. Each is a known number times one entry of `theta`, or two."""

    entries: Int[AnyArray, "factors cells"]
    known: Float[AnyArray, "terms cells"]

    def of_cell(self, factors: Array, known: Array, pairs: Pairs) -> Array:
        terms = [factors[at] * known[at] for at in range(len(known))]
        for term, other in pairs:
            terms[term] *= factors[other]
        return jnp.asarray(sum(terms))

    def eta(self, theta: Theta, pairs: Pairs) -> Array:
        return self.of_cell(theta[self.entries], jnp.asarray(self.known), pairs)

    def curvatures(
        self, theta: Theta, slope: Array, bend: Array, pairs: Pairs
    ) -> tuple[Array, Array]:
        """The information, and what the Hessian adds to it. A cell reads only a few parameters, so
        it is differentiated in those, and the results are scattered."""

        def gathered(each: Array, rows: np.ndarray, columns: np.ndarray) -> Array:
            at = self.entries[rows] * len(theta) + self.entries[columns]
            half = jnp.zeros(theta.size**2).at[at.ravel()].add(each.ravel())
            return half.reshape(len(theta), -1) + half.reshape(len(theta), -1).T

        def local(derivative: Callable[..., Callable[..., Array]]) -> Array:
            one = derivative(lambda factors, known: self.of_cell(factors, known, pairs))
            return jax.vmap(one, 1, -1)(theta[self.entries], self.known)

        first, (rows, columns) = local(jax.grad), np.triu_indices(len(self.entries))
        twice = np.where(rows == columns, 0.5, 1.0)[:, None]
        information = gathered(first[rows] * first[columns] * bend[None] * twice, rows, columns)
        if not pairs:
            return information, jnp.zeros(())
        rows, columns = np.array(pairs).T
        return information, gathered(local(jax.hessian)[rows, columns] * slope[None], rows, columns)


class Tensor(NamedTuple):
    """Coefficients on the products of a basis in age and one in time."""

    by_age: Float[AnyArray, "ages a"]
    by_year: Float[AnyArray, "years b"]

    def eta(self, theta: Theta, pairs: Pairs) -> Array:
        rows, columns = self.by_age.shape[1], self.by_year.shape[1]
        return self.by_age @ theta[: rows * columns].reshape(rows, columns) @ self.by_year.T

    def curvatures(
        self, theta: Theta, slope: Array, bend: Array, pairs: Pairs
    ) -> tuple[Array, Array]:
        age, year = (basis[:, :, None] * basis[:, None] for basis in self)
        summed = jnp.einsum("xac,xt,tbd->abcd", age, bend, year)
        return summed.reshape(len(theta), len(theta)), jnp.zeros(())


@Kernel
def _derivatives(
    rows: tuple[Products | Tensor, Counts, Array, Array], count: Count, link: str, pairs: Pairs
) -> tuple[Array, ...]:
    def one(
        predictor: Products | Tensor, counts: Counts, theta: Theta, about: Array
    ) -> tuple[Array, ...]:
        eta, pull = jax.vjp(lambda at: predictor.eta(at, pairs) + counts.offset, theta)
        centre = jnp.where(jnp.isnan(about), eta, about)
        # A cell without weight may have any predictor.
        centre = jnp.where(counts.weight > 0, centre, 0.0)
        total = jax.value_and_grad(lambda at: jnp.sum(counts.weight * counts.loss(at, link)))
        (value, slope), (_, bend) = jax.jvp(total, (centre,), (jnp.ones_like(centre),))
        slope += bend * (eta - centre)
        return value, *pull(slope), *predictor.curvatures(theta, slope, bend, pairs), eta

    return map_rows(one, rows, count, None)


def problem_of(
    predictor: Products | Tensor,
    counts: Counts,
    link: str,
    penalty: Square,
    constraints: Callable[[Vector], Rows] | None = None,
    pairs: Pairs = (),
) -> Problem:
    """Minus the log-likelihood, plus half of theta' penalty theta."""
    size, cells, shaping = len(penalty), len(counts.size), np.zeros(len(penalty), bool)
    room, spare = size, 0
    if isinstance(predictor, Products):
        shaping[predictor.entries[len(predictor.known) :]] = True
        # Few shapes, so that other ages and years rarely need compiling.
        room, spare = -(-size // 64) * 64, -cells % (1 << max(cells.bit_length() - 2, 10))
        predictor = Products(*(np.pad(each, ((0, 0), (0, spare))) for each in predictor))
        counts = Counts(*(np.pad(each, (0, spare)) for each in counts))
    counts = counts._replace(size=np.where(counts.weight > 0, counts.size, counts.deaths + 1))
    data, penalised = jax.tree.map(lambda each: each[None], (predictor, counts)), penalty.any()

    def at(theta: Vector, about: np.ndarray | None) -> Local:
        padded, centre = np.zeros((1, room)), np.full((1, *counts.size.shape), np.nan)
        padded[0, :size], centre[0, :cells] = theta, np.nan if about is None else about
        found = _derivatives((*data, padded, centre), 1, link=link, pairs=pairs)
        value, gradient, information, rest, eta = (each[0] for each in found)
        gradient, information = gradient[:size], information[:size, :size]
        if penalised:
            value, gradient = value + theta @ penalty @ theta / 2, gradient + penalty @ theta
            information = information + penalty
        hessian = information + rest[:size, :size] if pairs else information
        return Local(float(value), gradient, hessian, information, eta[:cells])

    return Problem(at, constraints or (lambda _: np.zeros((0, size))), shaping)


def rates_of(eta: np.ndarray, width: np.ndarray, link: str) -> np.ndarray:
    """Central rates. `width` is that of the classes, and broadcasts with the predictor."""
    if link == "log":
        return np.exp(np.minimum(eta, 50))
    return (q := expit(eta)) / (1 - q / 2) / np.where(np.isinf(width), np.nan, width)


def cell_by_cell(grid: Grid, link: str, eta: Plane) -> tuple[Plane, Plane, Plane]:
    """The expected deaths, the deviance and the log-likelihood."""
    deaths, size = map(np.asarray, Counts.of(grid, link)[:2])
    with np.errstate(all="ignore"):
        expected = size * (np.exp(eta) if link == "log" else expit(eta))

        def loglik(mean: Plane) -> Plane:
            found = xlogy(deaths, mean) - gammaln(deaths + 1)
            if link == "log":
                return found - mean
            found += gammaln(size + 1) - gammaln(size - deaths + 1) - xlogy(size, size)
            return found + xlogy(size - deaths, size - mean)

        return expected, np.maximum(2 * (loglik(deaths) - loglik(expected)), 0), loglik(expected)
