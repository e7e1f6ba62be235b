"""The terms of a sum on one grid, and where each keeps its values in `theta`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg import block_diag

from jaxmort.solve.newton import Rows, Square, Vector
from jaxmort.surfaces.grid import Grid, Plane
from jaxmort.surfaces.likelihood import Pairs, Products

Levels = Float[np.ndarray, " levels"]
"""The ages, times or cohorts at which a term has a value."""
Mask = Bool[np.ndarray, "ages years"]


class Part(NamedTuple):
    """A term, on a grid. See `Term` for the other fields."""

    name: str
    over: str
    known: Float[np.ndarray, "ages #years"]
    """What multiplies it."""
    times: str = ""
    centred: int = 0
    reverts: bool = False
    penalty: Callable[[Levels], Square] | None = None
    """The matrix for the term's values at these levels."""


class Placed(NamedTuple):
    part: Part
    level_of_cell: Plane
    levels: Levels
    entries: slice
    """Those of `theta` that hold its values."""

    def entry_of_cell(self) -> Int[np.ndarray, "ages years"]:
        """A cell whose level has no value gets a neighbour's."""
        position = np.searchsorted(self.levels, self.level_of_cell)
        return self.entries.start + np.minimum(position, len(self.levels) - 1)

    def value_of_cell(self, theta: Vector) -> Plane:
        has_value = np.isin(self.level_of_cell, self.levels)
        return np.where(has_value, theta[self.entry_of_cell()], np.nan)

    def penalty(self) -> Square:
        size = len(self.levels)
        return self.part.penalty(self.levels) if self.part.penalty else np.zeros((size, size))


class Product(NamedTuple):
    """A term with a free multiplier for each age, as Lee and Carter's k(t) has b(x)."""

    term: Placed
    multiplier: Placed


@dataclass(frozen=True)
class Sum:
    """`theta` holds each term's values, and then those of the free multipliers."""

    terms: list[Placed]
    products: list[Product]
    used: Mask
    """The cells that are fitted."""

    @classmethod
    def of(cls, grid: Grid, parts: Sequence[Part], used: Mask) -> "Sum":
        multipliers = [Part(part.times, "age", 0 * part.known) for part in parts if part.times]
        placed, first = [], 0
        for part in (*parts, *multipliers):
            level_of_cell = levels_of_cells(grid, part.over)
            levels = np.unique(level_of_cell[used])
            placed.append(Placed(part, level_of_cell, levels, slice(first, first + len(levels))))
            first += len(levels)
        terms = placed[: len(parts)]
        multiplied = (term for term in terms if term.part.times)
        return cls(terms, list(map(Product, multiplied, placed[len(parts) :])), used)

    @property
    def factors(self) -> list[Placed]:
        """In the order of `theta`."""
        return [*self.terms, *(product.multiplier for product in self.products)]

    @property
    def size(self) -> int:
        return self.factors[-1].entries.stop

    @property
    def has_valley(self) -> bool:
        """With a multiplier that is nearly level, trends over years and cohorts nearly cancel."""
        parts = [term.part for term in self.terms]
        return bool(self.products) and any(p.over == "cohort" and p.centred < 2 for p in parts)

    @property
    def pairs(self) -> Pairs:
        multiplied = (at for at, term in enumerate(self.terms) if term.part.times)
        return tuple((at, len(self.terms) + number) for number, at in enumerate(multiplied))

    def predictor(self) -> Products:
        """For the cells that are used."""
        entries = [factor.entry_of_cell()[self.used] for factor in self.factors]
        known = [
            np.broadcast_to(term.part.known, self.used.shape)[self.used] for term in self.terms
        ]
        return Products(np.array(entries), np.array(known))

    def on_grid(self, theta: Vector) -> Plane:
        """NaN in a cell that needs a level without a value."""
        multipliers = {each.term.part.name: each.multiplier for each in self.products}
        total = np.zeros(self.used.shape)
        for term in self.terms:
            value = np.where(term.part.known != 0, term.value_of_cell(theta) * term.part.known, 0)
            if multiplier := multipliers.get(term.part.name):
                value *= multiplier.value_of_cell(theta)
            total += value
        return total

    def penalty(self) -> Square:
        return block_diag(*(factor.penalty() for factor in self.factors))

    def centring(self) -> Rows:
        """The constraints that hold the terms' first moments at 0."""
        rows = [
            self.row(term, (term.levels - term.levels.mean()) ** power)
            for term in self.terms
            for power in range(min(term.part.centred, len(term.levels)))
        ]
        return np.reshape(rows, (-1, self.size))

    def row(self, factor: Placed, weights: Levels | float) -> Vector:
        """The constraint on a weighted sum of one factor's values."""
        row = np.zeros(self.size)
        row[factor.entries] = weights
        return row

    def with_unit_multipliers(self, theta: Vector) -> Vector:
        """The same surface, with each multiplier adding up to 1."""
        theta = theta.copy()
        for term, multiplier in self.products:
            total = theta[multiplier.entries].sum()
            theta[multiplier.entries] /= total
            theta[term.entries] *= total
        return theta


def levels_of_cells(grid: Grid, over: str) -> Plane:
    if over == "cohort":
        return grid.cohorts(grid.time)
    return np.broadcast_to(grid.age[:, None] if over == "age" else grid.time, grid.deaths.shape)
